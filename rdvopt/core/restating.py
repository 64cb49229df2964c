"""Working out again what a result states of an answer, and comparing.

A field is vouched for in one of two ways: `Model.annotate` gives it again, or the model's check
depends on it. So a model lists none of its fields here, and a new one is covered as it is added.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from rdvopt.core.candidates import every_check
from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.model import _DEFAULT_SOLVERS as METHODS
from rdvopt.core.model import Model
from rdvopt.core.result_format import leaves, place_of_detail, plain
from rdvopt.core.trajectory import Array, Trajectory

#: What a model's code raises on an answer that is not of its shape.
DAMAGE = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError)
#: Numbers and labels, by their place in the file.
Figures = dict[str, Any]

#: Figures within this fraction, or this much in km, s and kg, are the same.
_SAME, _NOTHING = 1e-8, 1e-9
#: The same, for a check's value over its scale.
_SAME_MEASURE = 1e-6
#: Another machine rounds otherwise, and a miss or the earlier of two equal peaks may be all
#: rounding. So a figure that differs is worked out from copies of the answer that are shaken by
#: this fraction, and may be as far from one of those as so many times their usual spacing.
_SHAKE, _SPACINGS = 1e-11, 50
_SHAKEN_FIGURES, _SHAKEN_FLIGHTS = 32, 8


def has_built_in_answers(model: Model) -> bool:
    """Whether our own code finds and checks its answers, so that they hold nothing unknown."""
    classes = type(model).__mro__
    own = [vars(cls) for cls in classes if not cls.__module__.startswith("rdvopt.")]
    is_derived = any(cls.__module__.startswith("rdvopt.models.") for cls in classes)
    return is_derived and not any(name in each for each in own for name in ("check", *METHODS))


@contextmanager
def naming_damage(model: Model) -> Iterator[None]:
    """About the showing of an answer, which an edited file may have left in no shape for it."""
    try:
        yield
    except DAMAGE as error:
        if isinstance(error, InputError) or not has_built_in_answers(model):
            raise
        raise InputError(
            f"the answer cannot be shown ({type(error).__name__}: {error!s:.200}); if its file was "
            "edited, `rdvopt check` says what is wrong"
        ) from error


def figure_errors(
    model: Model, answer: Trajectory, true: Mapping[str, Any], is_whole: bool
) -> list[Check]:
    """A failed check for each stated figure that is not the `true` one of `Model.annotate`.

    With `is_whole`, also for each that is left out.
    """
    stated = _figures({key: answer.details.get(key) for key in true})
    trials = _trials(lambda each: _figures(model.annotate(each)), answer, _SHAKEN_FIGURES)
    return list(_errors(stated, _figures(true), trials, {}, is_whole).values())


def stored_check_errors(
    model: Model, answer: Trajectory, stored: Sequence[Check]
) -> dict[str, Check]:
    """By its name, why each stored check that is not what is measured now is not."""
    by_name, measured = {check.name: check for check in stored}, every_check(model, answer)

    def as_stored(checks: Sequence[Check]) -> Figures:
        # Which leg's miss is the worst may be chance, and each leg has a limit of its own.
        ranked = sorted(checks, key=lambda c: (-_apart(c, by_name.get(c.name) or c), c.excess))
        return _parts({check.name: check for check in ranked})

    trials = _trials(lambda each: as_stored(every_check(model, each)), answer, _SHAKEN_FLIGHTS)
    slack = {_place(c.name, "value"): _SAME_MEASURE * (c.scale or abs(c.limit)) for c in measured}
    errors = _errors(_parts(by_name), as_stored(measured), trials, slack, is_whole=False)
    names, made = [check.name for check in stored], {check.name for check in measured}
    found = {}
    for name in names:
        if name not in made or names.count(name) > 1:
            found[name] = _false(f"the stored check '{name}' is none that is made, or is repeated")
        elif own := [errors[key] for key in _parts({name: by_name[name]}) if key in errors]:
            found[name] = own[0]
    if made - by_name.keys():
        # A run checks an answer before it is annotated, and a check may depend on that.
        derived = model.annotate(answer).keys()
        bare = {key: value for key, value in answer.details.items() if key not in derived}
        with suppress(*DAMAGE):
            for check in every_check(model, replace(answer, details=bare)):
                if check.name not in by_name:
                    found[check.name] = _false(f"the check '{check.name}' is not stored")
    return found


def layout_checks(model: Model, answer: Trajectory) -> Iterator[Check]:
    """What the file format promises of a built-in model's events."""
    samples = answer.samples
    is_numbered = answer.vehicles or (samples and samples.vehicle is not None)
    if is_numbered and not model._is_fleet:
        yield _false("a vehicle is numbered outside a fleet")
    for part in ("impulses", "encounters"):
        events = getattr(answer, part)
        for vehicle in {event.vehicle for event in events}:
            times = [event.t for event in events if event.vehicle == vehicle]
            # A leg may leave at the instant that the last arrives, and each rounds its own dates.
            if not np.allclose(times, sorted(times), rtol=1e-12, atol=0.0):
                yield _false(f"the {part} are not in the order of time")


def unmeasured(
    model: Model, answer: Trajectory, measured: Sequence[Check], derived: Collection[str]
) -> list[str]:
    """The places of what an answer states, but nothing works out again and no check depends on."""

    def findings(each: Trajectory, checks: Sequence[Check]) -> list[Any]:
        return [model.objective(each), *((check.name, check.value) for check in checks)]

    def is_noticed(altered: Trajectory) -> bool:
        try:
            return findings(altered, every_check(model, altered)) != before
        except DAMAGE:
            return True

    before = findings(answer, measured)
    places = [place for place, each in _altered(answer, derived) if not is_noticed(each)]
    other = replace(answer, objective=2 * answer.objective + 1)
    if model.objective(other) != before[0]:  # the model takes the solver's word for it
        before[0] = model.objective(other)
        places += [] if is_noticed(other) else ["objective"]
    return places


def _altered(answer: Trajectory, derived: Collection[str]) -> Iterator[tuple[str, Trajectory]]:
    """The answer with each part that not every answer has changed or left out, in turn."""
    for key in answer.details:
        if key not in derived:
            rest = {name: value for name, value in answer.details.items() if name != key}
            yield place_of_detail(key), replace(answer, details=rest)
    if answer.samples:
        yield "samples", replace(answer, samples=None)
    for part in ("impulses", "encounters"):
        events = list(getattr(answer, part))
        changes: dict[str, Any] = {part: ()} if events else {}
        for k, event in enumerate(events):
            for name in ("periapsis", "v_infinity", "v_out"):
                if (value := getattr(event, name, None)) is not None:
                    other = replace(event, **{name: 1.001 * np.asarray(value)[()] + 1e-3})
                    changes[f"{part}[{k}].{name}"] = [*events[:k], other, *events[k + 1 :]]
        yield from ((place, replace(answer, **{part: new})) for place, new in changes.items())


def _figures(details: Mapping[str, Any]) -> Figures:
    return dict(leaves({place_of_detail(key): plain(value) for key, value in details.items()}))


def _parts(checks: Mapping[str, Check]) -> Figures:
    return {
        _place(name, part): plain(value)
        for name, check in checks.items()
        for part, value in vars(check).items()
    }


def _place(name: str, part: str) -> str:
    return f"{part} of the check '{name}'"


def _false(finding: str) -> Check:
    return Check(finding, 1.0, 0.0)


def _apart(one: Check, other: Check) -> float:
    limits = 0.0 if one.limit == other.limit else abs(one.limit - other.limit)
    return limits + abs((one.scale or 0.0) - (other.scale or 0.0))


def _errors(
    stated: Figures,
    true: Figures,
    trials: Iterator[Figures],
    slack: Mapping[str, float],
    is_whole: bool,
) -> dict[str, Check]:
    def differs(place: str, figures: Figures, spread: float = 0.0) -> bool:
        given, value = stated.get(place), figures.get(place)
        if not (_is_number(given) and _is_number(value)):
            return bool(given != value or type(given) is not type(value))
        return not abs(given - value) <= allowed(place) + spread

    def allowed(place: str) -> float:
        return float(_SAME * abs(stated[place]) + _NOTHING + slack.get(place, 0.0))

    places = [place for place in (true | stated if is_whole else stated) if differs(place, true)]
    tried = [true]
    while places and (trial := next(trials, None)) is not None:
        tried.append(trial)
        places = [place for place in places if differs(place, trial)]
    errors = {}
    for place in places:
        given, value = stated.get(place), true.get(place)
        spread = _SPACINGS * _spacing([each.get(place) for each in tried])
        if not all(differs(place, each, spread) for each in tried):
            continue
        if _is_number(given) and _is_number(value):
            name = f"error in the stated {place}"
            errors[place] = Check(name, abs(given - value), allowed(place) + spread)
        else:
            said, due = ("left out" if x is None else f"{x!r:.40}" for x in (given, value))
            errors[place] = _false(f"{place} is {said}, and should be {due}")
    return errors


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _spacing(values: Sequence[Any]) -> float:
    """The median gap between neighbours: a figure with two possible values has none."""
    gaps = np.diff(sorted(filter(_is_number, values)))
    return float(np.median(gaps)) if len(gaps) else 0.0


def _trials(
    restate: Callable[[Trajectory], Figures], answer: Trajectory, count: int
) -> Iterator[Figures]:
    rng = np.random.default_rng(0)
    for _ in range(count):
        with suppress(*DAMAGE):  # a model may insist on exact values
            yield restate(_shaken(answer, rng))


def _shaken(answer: Trajectory, rng: np.random.Generator) -> Trajectory:
    """Times stay as they are, since events are told apart by them."""

    def shake(values: Array, least: float = 0.0) -> Array:
        return np.asarray(
            values + (_SHAKE * np.abs(values) + least) * rng.normal(size=values.shape)
        )

    burns = [replace(b, r=shake(b.r), dv=shake(b.dv, _SHAKE)) for b in answer.impulses]
    met = [e if e.v_out is None else replace(e, v_out=shake(e.v_out)) for e in answer.encounters]
    if samples := answer.samples:
        samples = replace(samples, r=shake(samples.r), v=shake(samples.v), mass=shake(samples.mass))
    return replace(answer, impulses=burns, encounters=met, samples=samples)
