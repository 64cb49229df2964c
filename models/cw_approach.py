"""A model of one's own, as a Pyomo NLP: a Clohessy-Wiltshire approach around a keep-out zone."""

from typing import Annotated

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import odeint
from scipy.linalg import expm

import rdvopt

BURNS, LOOKS = 4, 6  # the zone is kept at LOOKS times in each coast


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
        m, step = pyo.ConcreteModel(), expm(np.multiply(*self.dynamics()))
        m.dv = pyo.Var(range(BURNS), [0, 1], bounds=(-self.max_burn, self.max_burn))
        m.rules, state = pyo.ConstraintList(), np.array([0, -self.behind, 0, 0], dtype=object)
        for k in range(BURNS):
            kicked = state + np.array([0, 0, m.dv[k, 0], m.dv[k, 1]], dtype=object)
            for look in range(LOOKS * (k < BURNS - 1)):
                state = np.linalg.matrix_power(step, look + 1) @ kicked
                m.rules.add((state[0] ** 2 + state[1] ** 2) / self.keep_out**2 >= 1)
        for reached, wanted in zip(kicked, [0, self.ahead, 0, 0], strict=True):
            m.rules.add(reached == wanted)
        sizes = [pyo.sqrt(m.dv[k, 0] ** 2 + m.dv[k, 1] ** 2 + 1e-12) for k in range(BURNS)]
        m.fuel = pyo.Objective(expr=sum(sizes))
        starts = [{v.name: run.rng.uniform(*v.bounds) for v in m.dv.values()} for _ in range(20)]
        return rdvopt.Nlp(model=m, starts=starts, decode=self.decode)

    def decode(self, m: pyo.ConcreteModel) -> rdvopt.Trajectory:
        dv = np.reshape([v.value for v in m.dv.values()], (BURNS, 2))
        return rdvopt.Trajectory(details={"dv": dv.tolist()}, objective=np.hypot(*dv.T).sum())

    def check(self, trajectory: rdvopt.Trajectory):
        (rates, dt), y = self.dynamics(), np.array([0, -self.behind, 0, 0])
        for k, burn in enumerate(trajectory.details["dv"]):
            times = dt * np.arange(1 + LOOKS * (k < BURNS - 1))
            path = odeint(lambda y, _: rates @ y, y + np.r_[0, 0, burn], times, rtol=1e-12)
            y, nearest = path[-1], np.hypot(*path.T[:2]).min()
            yield rdvopt.Check("distance", nearest, self.keep_out - 0.01, "m", at_least=True)
        yield rdvopt.Check("position miss", np.hypot(y[0], y[1] - self.ahead), 0.01, "m")
        yield rdvopt.Check("speed left", np.hypot(*y[2:]), 1e-5, "m/s")
