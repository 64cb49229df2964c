"""Starts for shooting to a date: from a direct solution's multipliers, or drawn from a box."""

import math

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.direct.mesh import THETA, MeshFlight, directions, in_order
from rdvopt.transfers.low_thrust.endpoints import Endpoints, open_ends, timed_end
from rdvopt.transfers.low_thrust.indirect.boundaries import (
    DATE,
    KAPPA,
    LEAVING,
    NU,
    PER_FLYBY,
    excess_turn,
    launch_vector,
)
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, ThrustConditions
from rdvopt.transfers.low_thrust.kernels.extremal import MASS
from rdvopt.transfers.low_thrust.problem import ThrustProblem


def dated_conditions(problem: ThrustProblem) -> ThrustConditions:
    """With every open end free, and measured from the longest flight."""
    free, dates = open_ends(problem), (problem.start.earliest, problem.goal.latest)
    released = tuple(name for name in free if name not in timed_end(problem))
    ends = Endpoints(*problem.dates_within(*dates), 0.0, 0.0)
    return ThrustConditions(problem, ends, free, released, by_angle=False)


def from_multipliers(conditions: ThrustConditions, flight: MeshFlight) -> Array:
    """The unknowns that a direct solution stands for."""
    axes = [directions(leg.states[0, THETA]) for leg in flight.legs]
    costates = np.array([leg.costate for leg in flight.legs])
    flybys = np.empty((len(flight.legs) - 1, PER_FLYBY))
    for k, (row, planet) in enumerate(zip(flybys, conditions.problem.flybys, strict=True)):
        arriving, leaving = flight.arriving[k] @ axes[k + 1], flight.leaving[k] @ axes[k + 1]
        with np.errstate(all="ignore"):
            gradient = excess_turn(arriving, leaving, planet.circular_speed)[2]
            basis = np.nan_to_num([leaving / np.linalg.norm(leaving), -gradient])
        row[:KAPPA], row[LEAVING:DATE] = costates[k + 1, :3], leaving
        row[[KAPPA, NU]] = np.linalg.lstsq(basis.T, costates[k + 1, 3:6])[0]
        row[DATE] = flight.dates[k + 1]
    angles = flight.legs[0].states[0, THETA], flight.legs[-1].states[-1, THETA]
    ends = Endpoints(flight.dates[0], flight.dates[-1], *angles)
    x = np.array([1.0, *costates[0], *flybys.flat, *conditions.offsets(ends)])
    return _on_sphere(conditions, x, flight.end_excesses[0] @ axes[0])


def _on_sphere(conditions: ThrustConditions, x: Array, launch: Array) -> Array:
    """Normalise the multipliers (eq. 51), and turn lambda_v into the launch vector.

    `launch` is the excess velocity over its scale.
    """
    x[conditions.multipliers] /= np.linalg.norm(x[conditions.multipliers])
    if (start := conditions.problem.start).excess.scale and not conditions.by_angle:
        x[4:7] = launch_vector(x, start, start.excess.scale * launch)
    return x


class StartBox:
    """The paper's search for starts: multipliers on a sphere, and dates in their windows."""

    def __init__(
        self, conditions: ThrustConditions, epsilon: float, dates: Array | None = None
    ) -> None:
        """`dates` are likely ones for every body, near which to look."""
        self.conditions, self.epsilon, bodies = conditions, epsilon, conditions.problem.stops
        self._earliest, self._latest = np.array([(b.earliest, b.latest) for b in bodies]).T
        if dates is not None:
            reach = 0.5 * min(body.period for body in conditions.problem.flybys)
            wide = (self._latest - self._earliest > 0.9 * conditions.problem.longest) * 1.0
            self._earliest = np.where(
                wide, np.maximum(dates - reach, self._earliest), self._earliest
            )
            self._latest = np.where(wide, np.minimum(dates + reach, self._latest), self._latest)
        lower, self._last = -np.ones(conditions.size), conditions.size - len(conditions.free)
        # The signs that are known.
        lower[[0, AT_LAUNCH - 1]] = lower[AT_LAUNCH + NU : self._last : PER_FLYBY] = 0.0
        self.box = BlackBox(
            lower=lower,
            upper=np.ones(conditions.size),
            fitness=lambda points: np.array([self._merit(self.start(x)) for x in points]),
            decode=lambda _: None,
        )

    def start(self, point: Array) -> Array:
        conditions, x = self.conditions, np.array(point)
        problem, flybys = conditions.problem, x[AT_LAUNCH : self._last].reshape(-1, PER_FLYBY)
        shares = dict(zip(conditions.free, x[self._last :], strict=True))
        if conditions.by_angle:
            x[self._last :] = 0.0
        else:
            drawn = np.array([shares.get("launch", 0), *flybys[:, DATE], shares.get("arrival", 0)])
            dates = self._earliest + (drawn + 1) / 2 * (self._latest - self._earliest)
            launch, *flybys[:, DATE], arrival = in_order(problem, dates)
            angles = (math.pi * shares.get(name, 0.0) for name in ("first_angle", "last_angle"))
            x[self._last :] = conditions.offsets(Endpoints(launch, arrival, *angles))
        for row, planet in zip(flybys, problem.flybys, strict=True):
            # The speed at which a flyby gives most (eq. 52), if that is not near the planet's own.
            row[LEAVING:DATE] *= min(planet.circular_speed, 0.75 * planet.mean_motion ** (1 / 3))
        return _on_sphere(conditions, x, -x[4:7] / max(float(np.linalg.norm(x[4:7])), 1e-12))

    def _merit(self, x: Array) -> float:
        """The cost plus the residual, which the paper's swarm minimises."""
        shot = self.conditions.shoot(x, self.epsilon)
        return 1.0 - shot.last[MASS] + float(shot.residual @ shot.residual)
