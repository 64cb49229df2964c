"""A model of one's own, as a Pyomo NLP: a Clohessy-Wiltshire approach around a keep-out zone."""

from typing import Annotated

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rdvopt

BURNS, LOOKS = 4, 16  # each coast is cut into LOOKS steps


class Approach(rdvopt.Model):
    period: rdvopt.Duration
    duration: rdvopt.Duration
    behind: Annotated[float, rdvopt.Unit("m")]  # it starts at rest here, along the track
    ahead: Annotated[float, rdvopt.Unit("m")]  # and ends at rest here
    keep_out: Annotated[float, rdvopt.Unit("m")]
    max_burn: Annotated[float, rdvopt.Unit("m/s")]  # radially, and along the track

    def dynamics(self) -> tuple[np.ndarray, float]:
        n = 2 * np.pi / self.period
        rates = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [3 * n * n, 0, 0, 2 * n], [0, 0, -2 * n, 0]])
        return rates, self.duration / (BURNS - 1) / LOOKS

    def nlp(self, run: rdvopt.Run) -> rdvopt.Nlp:
        m, (rates, dt) = pyo.ConcreteModel(), self.dynamics()
        step = expm(rates * dt)
        m.dv = pyo.Var(range(BURNS), [0, 1], bounds=(-self.max_burn, self.max_burn))
        m.rules, state = pyo.ConstraintList(), np.array([0, -self.behind, 0, 0], dtype=object)
        for k in range(BURNS):
            kicked = state + np.array([0, 0, m.dv[k, 0], m.dv[k, 1]], dtype=object)
            for look in range((LOOKS + 1) * (k < BURNS - 1)):
                state = np.linalg.matrix_power(step, look) @ kicked
                # The squared distance over a step is a cubic, which stays above its Bezier points.
                square, slope = state[:2] @ state[:2], 2 * state[:2] @ state[2:]
                for side in [-1] * (look > 0) + [1] * (look < LOOKS):
                    m.rules.add((square + side * slope * dt / 3) / self.keep_out**2 >= 1)
        for reached, wanted in zip(kicked, [0, self.ahead, 0, 0], strict=True):
            m.rules.add(reached == wanted)
        sizes = [pyo.sqrt(m.dv[k, 0] ** 2 + m.dv[k, 1] ** 2 + 1e-12) for k in range(BURNS)]
        m.fuel = pyo.Objective(expr=sum(sizes))
        starts = [{v.name: run.rng.uniform(*v.bounds) for v in m.dv.values()} for _ in range(20)]
        return rdvopt.Nlp(model=m, starts=starts, decode=self.decode)

    def decode(self, m: pyo.ConcreteModel) -> rdvopt.Trajectory:
        dv = np.reshape([v.value for v in m.dv.values()], (BURNS, 2))
        return rdvopt.Trajectory(details={"dv": dv.tolist()})

    def objective(self, trajectory: rdvopt.Trajectory) -> float:
        return float(np.linalg.norm(trajectory.details["dv"], axis=1).sum())

    def check(self, trajectory: rdvopt.Trajectory):
        (rates, dt), y = self.dynamics(), np.array([0, -self.behind, 0, 0])
        *burns, last = dv = np.reshape(trajectory.details["dv"], (BURNS, 2))
        yield rdvopt.Check("burn", np.abs(dv).max(), self.max_burn + 1e-6, "m/s")
        for burn in burns:
            coast = solve_ivp(
                *(lambda _, y: rates @ y, (0, LOOKS * dt), y + np.r_[0, 0, burn]),
                events=lambda _, y: y[:2] @ y[2:],  # every closest approach, wherever it falls
                rtol=1e-10,
                atol=1e-10,
                max_step=dt,
            )
            y, places = coast.y[:, -1], [*coast.y.T, *coast.y_events[0]]
            nearest = min(np.hypot(*place[:2]) for place in places)
            yield rdvopt.Check("distance", nearest, self.keep_out, "m", at_least=True)
        y = y + np.r_[0, 0, last]
        yield rdvopt.Check("position miss", np.hypot(y[0], y[1] - self.ahead), 0.01, "m")
        yield rdvopt.Check("speed left", np.hypot(*y[2:]), 1e-5, "m/s")
