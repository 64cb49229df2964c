"""A model of one's own, as a Pyomo NLP: a Clohessy-Wiltshire approach around a keep-out zone."""

from typing import Annotated

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import odeint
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
        m.dv = pyo.Var(range(BURNS), [0, 1], bounds=(-self.max_burn, self.max_burn))
        m.rules, dv = pyo.ConstraintList(), np.reshape(list(m.dv.values()), (BURNS, 2))
        for coast, look in np.ndindex(BURNS - 1, LOOKS + 1):
            y = np.array([0, -self.behind, 0, 0])  # it would stay there, and the burns add to that
            for k in range(coast + 1):
                y = y + expm(rates * dt * (look + (coast - k) * LOOKS))[:, 2:] @ dv[k]
            for lead in (-dt / 3, dt / 3):  # between looks, a cubic is above its Bezier points
                m.rules.add(y[:2] @ (y[:2] + 2 * lead * y[2:]) / self.keep_out**2 >= 1)
        for reached, wanted in zip(y + np.r_[0, 0, dv[-1]], [0, self.ahead, 0, 0], strict=True):
            m.rules.add(reached == wanted)
        m.fuel = pyo.Objective(expr=sum(pyo.sqrt(burn @ burn + 1e-10) for burn in dv))
        starts = [{v.name: run.rng.uniform(*v.bounds) for v in m.dv.values()} for _ in range(20)]
        return rdvopt.Nlp(model=m, starts=starts, decode=self.decode)

    def decode(self, m: pyo.ConcreteModel) -> rdvopt.Trajectory:
        return rdvopt.Trajectory(details={"dv": [pyo.value(m.dv[k, :]) for k in range(BURNS)]})

    def objective(self, trajectory: rdvopt.Trajectory) -> float:
        return np.linalg.norm(trajectory.details["dv"], axis=1).sum()

    def check(self, trajectory: rdvopt.Trajectory):
        (rates, dt), y = self.dynamics(), np.array([0, -self.behind, 0, 0])
        for k, burn in enumerate(trajectory.details["dv"]):
            times = dt / 200 * np.arange(1 + 200 * LOOKS * (k < BURNS - 1))  # between looks too
            path = odeint(lambda y, _: rates @ y, y + np.r_[0, 0, burn], times, rtol=1e-12)
            y, nearest = path[-1], np.hypot(*path.T[:2]).min()
            yield rdvopt.Check("distance", nearest, self.keep_out, "m", at_least=True)
            yield rdvopt.Check("burn", np.abs(burn).max(), self.max_burn + 1e-7, "m/s")
        yield rdvopt.Check("position miss", np.hypot(y[0], y[1] - self.ahead), 0.01, "m")
        yield rdvopt.Check("speed left", np.hypot(*y[2:]), 1e-5, "m/s")
