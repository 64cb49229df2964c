"""A model of one's own, as a Pyomo NLP: a Clohessy-Wiltshire approach around a keep-out zone."""

from typing import Annotated

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rdvopt

Metres = Annotated[float, rdvopt.Unit("m")]
LOOKS = 4  # the zone is kept at this many times in each coast


class Approach(rdvopt.Model):
    """From rest behind the target to rest ahead of it. x is radial and y along the track."""

    period: rdvopt.Duration
    duration: rdvopt.Duration
    behind: Metres
    ahead: Metres
    keep_out: Metres
    max_burn: Annotated[float, rdvopt.Unit("m/s")]  # on each axis
    burns: int = 4

    def dynamics(self) -> tuple[np.ndarray, float]:
        n = 2 * np.pi / self.period
        rates = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [3 * n * n, 0, 0, 2 * n], [0, 0, -2 * n, 0]])
        return rates, self.duration / (self.burns - 1) / LOOKS

    def nlp(self, run: rdvopt.Run) -> rdvopt.Nlp:
        m, step = pyo.ConcreteModel(), expm(np.multiply(*self.dynamics()))
        m.dv = pyo.Var(range(self.burns), [0, 1], bounds=(-self.max_burn, self.max_burn))
        m.rules, state = pyo.ConstraintList(), np.array([0, -self.behind, 0, 0], dtype=object)
        for k in range(self.burns):
            state[2:] += [m.dv[k, 0], m.dv[k, 1]]
            for _ in range(LOOKS * (k < self.burns - 1)):
                state = step @ state
                m.rules.add((state[0] ** 2 + state[1] ** 2) / self.keep_out**2 >= 1)
        for reached, wanted in zip(state, [0, self.ahead, 0, 0], strict=True):
            m.rules.add(reached == wanted)
        sizes = (pyo.sqrt(m.dv[k, 0] ** 2 + m.dv[k, 1] ** 2 + 1e-12) for k in range(self.burns))
        m.fuel = pyo.Objective(expr=sum(sizes))
        starts = [{v.name: run.rng.uniform(*v.bounds) for v in m.dv.values()} for _ in range(20)]
        return rdvopt.Nlp(model=m, starts=starts, decode=self.decode)

    def decode(self, m: pyo.ConcreteModel) -> rdvopt.Trajectory:
        burns = [[m.dv[k, 0].value, m.dv[k, 1].value] for k in range(self.burns)]
        return rdvopt.Trajectory(
            details={"dv": burns}, objective=np.hypot(*np.array(burns).T).sum()
        )

    def check(self, trajectory: rdvopt.Trajectory):
        (rates, dt), y = self.dynamics(), np.array([0, -self.behind, 0, 0])
        for k, burn in enumerate(trajectory.details["dv"]):
            y = y + np.array([0, 0, *burn])
            for _ in range(LOOKS * (k < self.burns - 1)):
                y = solve_ivp(
                    lambda _, y: rates @ y, (0, dt), y, "DOP853", rtol=1e-11, atol=1e-11
                ).y[:, -1]
                yield rdvopt.Check(
                    "distance", np.hypot(*y[:2]), self.keep_out - 1e-3, "m", at_least=True
                )
        yield rdvopt.Check("position miss", np.hypot(y[0], y[1] - self.ahead), 1e-3, "m")
        yield rdvopt.Check("speed left", np.hypot(*y[2:]), 1e-6, "m/s")
