"""What is refused, or worth a warning, in following bodies up to a horizon."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from rdvopt.catalogues.plausibility import implausible
from rdvopt.core.dates import format_date
from rdvopt.core.errors import InputError, warn
from rdvopt.core.parallel import ordered_map
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import spoken, written_time
from rdvopt.dynamics.conics import Conic, above_ground
from rdvopt.dynamics.neglected import closest_pass, effect_of_j2, third_body_share
from rdvopt.dynamics.sgp4_elements import reentry_message
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.propagator import CLOSE, meeting_times, near_pairs
from rdvopt.mission.scenario import OrbitalScenario

#: Revolutions of one body within the horizon: ten years in low Earth orbit are 58,000.
MAX_REVOLUTIONS = 100_000
#: Of the centre's gravity. The Moon's path about the Earth stays under it, and a halo about a
#: libration point of the Sun and the Earth does not.
_THIRD_BODY = 0.025
#: The share of the gap between close bodies by which a table may leave a coast.
_DRIFT = 0.1
_LISTED, _SAMPLES = 8, 33
Bodies = Mapping[str, Orbit]
#: For a body and the horizon: the times between which its place matters, and how to end sooner.
Followed = Callable[[Orbit, float], tuple[tuple[float, float], str]]


def faults(
    scenario: OrbitalScenario, horizon: float, bodies: Bodies, followed: Followed
) -> Iterator[str]:
    """Gives the warnings, and yields what would make an answer wrong.

    `bodies` are keyed by their roles, which serve as names for those that have none.
    """
    named = {body.label(role): body for role, body in bodies.items()}
    yield from _setting_faults(scenario, horizon, named)
    lasting = {}
    for role, body in bodies.items():
        _require_followable(scenario, horizon, role, body)
        if not body.has_ephemeris:
            yield from _surface_faults(scenario, role, body, *followed(body, horizon))
            _require_integrable(scenario, horizon, role, body)
            if scenario.propagator.motion_name(body) == "integrated":
                lasting[role] = body
    if scenario.forces.unmodelled and scenario.propagator.follows(bodies.values(), horizon):
        ends = ordered_map(lambda body: scenario.states(body, [0.0, horizon]), lasting.values())
        for (role, body), states in zip(lasting.items(), ends, strict=True):
            if not np.isfinite(states).all():
                _require_only_left(scenario, horizon, role, body)
    yield from _table_faults(scenario, horizon, named)


def _setting_faults(scenario: OrbitalScenario, horizon: float, named: Bodies) -> Iterator[str]:
    if scenario.center.body == "sun" and any(
        known_name(body) == "moon" for body in (*named.values(), *scenario.bodies().values())
    ):
        yield (
            "about the Sun, a flight to, from or past the Moon would leave out the gravity of the "
            'Earth; use the planet "earth", and plan the part near the Moon with center = "earth"'
        )
    for name, body in named.items():
        if body.ephemeris:
            scenario.propagator.table(body).require_span(name, horizon)
    for name, body in named.items():
        if not body.mean_elements or (start := scenario.epoch) is None:
            continue
        if (date := body.mean_elements.reentry(start + horizon / DAY)) is not None:
            when = "before the scenario's epoch" if date <= start else "within the horizon"
            yield f"{reentry_message(name, date)}, {when}; move the dates, or leave the body out"
    states = {
        name: np.array(body.ephemeris[0].states[0])
        if body.ephemeris
        else np.concatenate(body.state_at_epoch(scenario.mu))
        for name, body in named.items()
        if not body.planet and body.longitude is None
    }
    rows, names = np.array(list(states.values())).reshape(-1, 6), list(states)
    if found := implausible(rows, scenario.center.body, names.__getitem__):
        if found.is_astray and not scenario.states_dynamics:
            yield f'{found.message}, or state dynamics = "two-body" to leave other bodies out'
        else:
            warn(found.message)


def follow_close_passes(scenario: OrbitalScenario, horizon: float, bodies: Bodies) -> None:
    """Have each body that passes a planet integrated through the pass, and say so."""
    named = {body.label(role): body.without_hold() for role, body in bodies.items()}
    if passes := close_passes(scenario, horizon, named):
        scenario.propagator.perturb(named[name] for name in passes)
        more = f"; and {len(passes) - _LISTED:,} more" if len(passes) > _LISTED else ""
        warn(
            f"{'; '.join([*passes.values()][:_LISTED])}{more}. Such a body is integrated through "
            "the pass, under the pull of third bodies, which magnifies any error in its elements; "
            'state dynamics = "two-body" to keep its conic'
        )


def close_passes(scenario: OrbitalScenario, horizon: float, bodies: Bodies) -> dict[str, str]:
    """By name and in words, the strongest first: the passes that the bodies' conics leave out."""
    is_settled = scenario.states_dynamics or scenario.forces.is_full
    if is_settled or scenario.epoch is None or not math.isfinite(horizon):
        return {}
    start, findings = float(scenario.epoch), []
    for name, body in bodies.items():
        if body.has_ephemeris or body.longitude is not None or body.motion or not body.is_placed:
            continue
        state = tuple(np.concatenate(body.state_at_epoch(scenario.mu)).tolist())
        own = start + body.epoch / DAY
        span = min(own, start), max(own, start + horizon / DAY)
        found = closest_pass(state, own, scenario.center.body or "", *span, scenario.ephemeris)
        if found and found.planet != name.lower():
            text = (
                f"{name} passes {float(f'{found.distance:.3g}'):,.0f} km from "
                f"{spoken(found.planet)} on {format_date(found.date)[:10]}, which changes its "
                f"velocity by about {found.delta_v:.2g} km/s"
            )
            findings.append((-found.delta_v, name, text))
    return {name: text for _, name, text in sorted(findings)}


def _require_followable(scenario: OrbitalScenario, horizon: float, name: str, body: Orbit) -> None:
    try:
        motion = scenario.propagator.motion_name(body)
        scenario.propagator.motion(body)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if body.manoeuvre is not None and body.manoeuvre <= (horizon or math.inf):
        raise InputError(
            f"{body.label(name)} manoeuvres on "
            f"{written_time(body.manoeuvre, scenario.center, scenario.epoch)}, which is not flown; "
            "end the horizon before that, give an OEM, or delete the OPM's MAN_ lines"
        )
    if motion in ("ephemeris", "sgp4", "perturbed"):
        scenario.states(body, [0.0, horizon])
    if not body.is_placed and motion != "integrated":
        raise InputError(
            f"{name}: an orbit with no anomaly moves as a spacecraft would, and takes no motion"
        )


def _require_integrable(scenario: OrbitalScenario, horizon: float, name: str, body: Orbit) -> None:
    period = scenario.period(body)
    is_coasting = scenario.propagator.motion_name(body) == "integrated"
    if (revolutions := horizon / period) > MAX_REVOLUTIONS:
        raise InputError(
            f"horizon: {name} makes {revolutions:.3g} revolutions in it, and the limit is "
            f"{MAX_REVOLUTIONS:,}; shorten the horizon"
        )
    revolutions = abs(body.epoch) / period
    if is_coasting and not scenario.propagator.is_conic(body) and revolutions > MAX_REVOLUTIONS:
        raise InputError(
            f"{name} makes {revolutions:.3g} revolutions between its epoch and t = 0, and "
            f'{MAX_REVOLUTIONS:,} are integrated at most; try motion = "secular"'
        )


def _require_only_left(scenario: OrbitalScenario, horizon: float, name: str, body: Orbit) -> None:
    """Of a body that does not last. In air, one that is only left need last until it may be."""
    propagator, forces = scenario.propagator, scenario.forces
    if len(forces.named) < len(forces.perturbations):
        cause = "a force fails or is not finite on the way, or the body falls into the centre"
    else:
        last = propagator.last_departure(body, horizon)
        if last > scenario.earliest_burn(body) and body not in scenario.bodies().values():
            return
        cause = (
            f"it comes down soon after {written_time(last, scenario.center, scenario.epoch)}; end "
            'the horizon sooner, give it its own `area` and `mass`, or state dynamics = "j2"'
        )
    raise InputError(f"{name} cannot be followed to the horizon under {forces.names}: {cause}")


def _surface_faults(
    scenario: OrbitalScenario, name: str, body: Orbit, span: tuple[float, float], cure: str
) -> Iterator[str]:
    """Why a body cannot be followed from its epoch through a span of time, if it goes underground.

    A body that is underground at its epoch is an error.
    """
    center, km = scenario.center, f" {scenario.unit('km')}".rstrip()
    r, v = scenario.propagator.reference_state(body)
    surface, conic = (center.radius or 0.0) * (1 - 1e-9), Conic.through(r, v, center.mu)
    if (radius := math.hypot(*r)) < surface:
        hint = "; `a` is a radius, not an altitude" if conic.inverse_axis * surface > 1 else ""
        raise InputError(
            f"{name} is inside the central body, {radius:g}{km} from its centre against a "
            f"radius of {center.radius:g}{km}{hint}"
        )
    if (periapsis := conic.periapsis) >= surface * (1 - 1e-6):
        return
    rises, lands = (body.epoch + t for t in above_ground(r, v, center.mu, surface))
    if span[0] >= rises and span[1] <= lands:
        return
    what = f"the periapsis of {name}, {periapsis:g}{km}, is inside the central body"
    if span[1] > lands:
        when = written_time(lands, center, scenario.epoch)
        way = cure if lands > span[0] else "give a state from which it stays above ground"
        yield f"{what}, and it lands at {when}; {way}"
    else:
        when = written_time(rises, center, scenario.epoch)
        yield f"{what}, and it is underground until {when}; put t = 0 after that"


def _table_faults(scenario: OrbitalScenario, horizon: float, bodies: Bodies) -> Iterator[str]:
    """A lone table may be of a body under thrust, so a stated `dynamics` accepts it."""
    small = {name: b for name, b in bodies.items() if b.is_placed and not known_name(b)}
    tables = {name: body for name, body in small.items() if body.ephemeris}
    if not tables or not horizon:
        return
    times = (np.arange(_SAMPLES) + 0.5) * horizon / _SAMPLES
    center, is_dated = scenario.center, scenario.epoch is not None
    shares = {
        name: third_body_share(scenario.propagator.motion(body), times, center, is_dated)
        for name, body in tables.items()
    }
    pulled = [name for name, share in shares.items() if share > _THIRD_BODY]
    if len(pulled) > scenario.states_dynamics:
        yield (
            f"the accelerations in the table of {' and of '.join(pulled[:2])} differ from the "
            f"gravity of {scenario.center.spoken} by {shares[pulled[0]]:.0%} of it, as near "
            f'another planet or on a halo orbit, so dynamics = "{scenario.dynamics}" cannot hold a '
            "spacecraft there" + "; if it is under thrust, state `dynamics`" * (len(pulled) == 1)
        )
    yield from _drifting_tables(scenario, horizon, small, times)


def _drifting_tables(
    scenario: OrbitalScenario, horizon: float, bodies: Bodies, times: Array
) -> Iterator[str]:
    """In words: the tables of close bodies that leave a coast by much of the gap between them."""
    names, listed, km = list(bodies), list(bodies.values()), f" {scenario.unit('km')}".rstrip()
    is_ideal = scenario.states_dynamics and scenario.forces.is_keplerian
    t = max(meeting_times(listed[0], horizon))
    states = np.vstack([scenario.states(body, t) for body in listed])

    def drift(k: int) -> float:
        if not listed[k].ephemeris:
            return 0.0
        coast = scenario.forces.coast(states[k, :3], states[k, 3:], t)(times)
        # The median again: a burn late in the horizon is the body's own.
        return float(
            np.median(np.linalg.norm((coast - scenario.states(listed[k], times))[:, :3], axis=1))
        )

    for pair in near_pairs(states, CLOSE):
        gap = float(np.linalg.norm(np.subtract(*states[list(pair), :3])))
        allowed = max(_DRIFT * gap, scenario.forces.allowed_miss(*states[pair[0]].reshape(2, 3))[0])
        drifts = sorted((drift(k), names[k]) for k in pair)
        if drifts[0 if is_ideal else 1][0] > allowed:
            (_, other), (most, name) = drifts
            yield (
                f"{name} is {gap:.3g}{km} from {other}, and its table leaves a coast in dynamics = "
                f'"{scenario.dynamics}" by {most:.3g}{km}, so a plan would rest on forces that the '
                'spacecraft does not feel; beside each `file`, motion = "integrated" moves the '
                "body as the spacecraft moves"
            )


def warn_of_j2(scenario: OrbitalScenario, horizon: float, bodies: Bodies, takes_j2: bool) -> None:
    """If the centre has J2 which the scenario leaves out, without saying that it means to."""
    center, forces = scenario.center, scenario.forces
    if (
        center.oblateness == forces.oblateness
        or forces.is_full
        or scenario.states_dynamics
        or horizon == math.inf
    ):
        return
    coasting = {
        name: (*body.state_at_epoch(center.mu), body.epoch)
        for name, body in bodies.items()
        if scenario.propagator.motion_name(body) == "integrated"
    }
    if coasting and (effect := effect_of_j2(center, forces.pole, horizon, coasting)):
        cure = 'set dynamics = "j2", or' if takes_j2 else "this flight has no J2, so"
        warn(f'motion is two-body, but {effect}; {cure} state dynamics = "two-body" to accept that')


def coarse_stretch(mission: OrbitalScenario, answer: Trajectory) -> str | None:
    """The first stretch of a table that is too coarse where its body is met or left, in words."""
    findings = (
        mission.propagator.table(body).too_coarse(name, t)
        for name, body, t in _uses(mission, answer)
        if body.ephemeris
    )
    return next(filter(None, findings), None)


def _uses(mission: OrbitalScenario, answer: Trajectory) -> Iterator[tuple[str, Orbit, float]]:
    bodies = mission.bodies()
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    for vehicle in vehicles:
        own = answer.of_vehicle(vehicle)
        moves = [burn.t for burn in own.impulses] + (own.samples.t.tolist() if own.samples else [])
        moves += [met.t for met in own.encounters if met.v_out is not None]
        if (start := mission.start_of(vehicle)) and moves:
            yield start.label("the chaser"), start, min(moves)
        for met in own.encounters:
            if body := bodies.get(met.body):
                yield met.body, body, met.t
                if met.v_out is None and (later := [t for t in moves if t > met.t]):
                    yield met.body, body, min(later)
