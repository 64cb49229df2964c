"""Pontryagin's conditions as a formulation, with each kind of start for them."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rdvopt.astro.low_thrust.conditions import (
    AT_LAUNCH,
    DATE,
    KAPPA,
    LAUNCH_BALL,
    LEAVING,
    NU,
    PER_FLYBY,
    overturn,
    shoot,
)
from rdvopt.astro.low_thrust.extremal import LOG_COLUMNS
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.low_thrust.cylinder import THETA
from rdvopt.models.low_thrust.guesses import in_order
from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.sketch import Sketch
from rdvopt.models.low_thrust.survey import Survey

_NO_LOG = np.empty((0, LOG_COLUMNS))
_MOST_SAMPLES = 200_000
_PLAIN_STARTS = 100


def necessary_conditions(survey: Survey, run: Run) -> RootFinding:
    scaled = survey.scaled
    size = AT_LAUNCH + PER_FLYBY * len(scaled.windows)
    lower = -np.ones(size)
    lower[[0, AT_LAUNCH - 1]] = lower[AT_LAUNCH + NU :: PER_FLYBY] = 0.0  # signs that are known
    box = BlackBox(
        lower=lower,
        upper=np.ones(size),
        fitness=lambda points: np.array([_merit(scaled, x) for x in _from_box(survey, points)]),
        decode=lambda _: None,
    )
    return RootFinding(
        residual=partial(residual, scaled, blend=1.0),
        homotopy=partial(residual, scaled),
        starts=(_from_box(survey, box.sample(1, run.rng))[0] for _ in range(_PLAIN_STARTS)),
        search=(box, lambda point: _from_box(survey, point[None])[0]),
        direct=partial(_direct_starts, survey, run),
        decode=partial(decode, scaled),
    )


def _shot(scaled: Scaled, x: Array, blend: float, log: Array) -> tuple[Array, float, Array]:
    """The residuals, the final mass, and where each leg ends in the log."""
    out, ends = np.empty(len(x)), np.empty(len(scaled.windows) + 1, dtype=np.int64)
    mass = shoot(np.array(x), float(blend), scaled.course, out, log, ends, scaled.spacing)
    return out if mass > 0 else np.full(len(x), math.nan), mass, ends


def residual(scaled: Scaled, x: Array, blend: float) -> Array:
    return _shot(scaled, x, blend, _NO_LOG)[0]


def _merit(scaled: Scaled, x: Array) -> float:
    """The cost plus the residual, which the paper's swarm minimises."""
    errors, mass, _ = _shot(scaled, x, 0.0, _NO_LOG)
    return 1.0 - mass + float(errors @ errors)


def decode(scaled: Scaled, x: Array) -> Trajectory | None:
    log = np.empty((_MOST_SAMPLES, LOG_COLUMNS))
    _, mass, ends = _shot(scaled, x, 1.0, log)
    return scaled.trajectory(np.split(log, ends)[:-1], "indirect") if mass > 0 else None


def _on_sphere(scaled: Scaled, rows: Array, launch: Array) -> Array:
    """Normalise each row's multipliers (eq. 51), and turn its lambda_v into the launch vector.

    `launch` is the excess velocity over the most allowed.
    """
    place = np.arange(rows.shape[1]) - AT_LAUNCH
    multipliers = (place < 0) | (place % PER_FLYBY < LEAVING)
    rows[:, multipliers] /= np.linalg.norm(rows[:, multipliers], axis=1, keepdims=True)
    if scaled.course.launch_speed:
        whole = np.linalg.norm(launch, axis=-1, keepdims=True) > 0.999
        rows[:, 4:7] = whole * rows[:, 4:7] - LAUNCH_BALL * launch
    return rows


def _from_box(survey: Survey, points: Array) -> Array:
    scaled, rows = survey.scaled, np.array(points)
    earliest, latest = scaled.windows.T
    if len(survey.estimates):
        unknown = [flyby.window is None for flyby in scaled.model.flybys]
        reach = np.where(unknown, 0.5 * scaled.periods.min(), np.inf)
        earliest = np.maximum(survey.estimates[0] - reach, earliest)
        latest = np.minimum(survey.estimates[0] + reach, latest)
    dates = rows[:, AT_LAUNCH + DATE :: PER_FLYBY]
    dates[:] = in_order(scaled, earliest + (dates + 1) / 2 * (latest - earliest))
    # The speed at which a flyby gives most (eq. 52), if that is not near the planet's own.
    speeds = np.minimum(np.sqrt(scaled.grips), 0.75 * (math.tau / scaled.periods) ** (1 / 3))
    for axis in range(LEAVING, DATE):
        rows[:, AT_LAUNCH + axis :: PER_FLYBY] *= speeds
    primer = np.linalg.norm(rows[:, 4:7], axis=1, keepdims=True)
    return _on_sphere(scaled, rows, -rows[:, 4:7] / np.maximum(primer, 1e-12))


def from_sketch(scaled: Scaled, sketch: Sketch) -> Array:
    """The shooting unknowns that a direct solution's multipliers stand for."""
    axes = [scaled.cylinder.directions(leg.states[0, THETA]) for leg in sketch.legs]
    costates = np.array([leg.costate for leg in sketch.legs])
    flybys = np.empty((len(sketch.legs) - 1, PER_FLYBY))
    for k, row in enumerate(flybys):
        arriving, leaving = sketch.arriving[k] @ axes[k + 1], sketch.leaving[k] @ axes[k + 1]
        gradient = overturn(tuple(arriving), tuple(leaving), scaled.grips[k])[2]
        basis = np.nan_to_num([leaving / (np.linalg.norm(leaving) or 1.0), np.negative(gradient)])
        row[:KAPPA], row[LEAVING:DATE], row[DATE] = (
            costates[k + 1, :3],
            leaving,
            sketch.dates[k + 1],
        )
        row[[KAPPA, NU]] = np.linalg.lstsq(basis.T, costates[k + 1, 3:6])[0]
    return _on_sphere(
        scaled, np.array([[1.0, *costates[0], *flybys.flat]]), sketch.launch @ axes[0]
    )[0]


def _direct_starts(survey: Survey, run: Run, solve: Callable[[Nlp], None]) -> Iterator[Array]:
    for nlp in survey.programs(run):
        solve(nlp)
    for lead in survey.leads:
        known = list(run.candidates)
        yield from_sketch(survey.scaled, lead.energy)
        if run.candidates != known:
            survey.followed.append(lead)
