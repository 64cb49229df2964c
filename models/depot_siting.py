"""A model of one's own, as a MILP: the orbit planes in which to put servicing depots."""

import math
from collections.abc import Iterator

import pyomo.environ as pyo

import rdvopt


class Depots(rdvopt.Model):
    """Serve each client from the depot that needs the least plane change. It is no trajectory."""

    speed: rdvopt.Speed
    clients: tuple[rdvopt.Angle, ...]  # inclinations, with a common node
    sites: tuple[rdvopt.Angle, ...]
    depots: int

    def plane_change(self, client: float, site: float) -> float:
        return 2 * self.speed * abs(math.sin((client - site) / 2))

    def milp(self, run: rdvopt.Run) -> rdvopt.Milp:
        m, clients, sites = pyo.ConcreteModel(), range(len(self.clients)), range(len(self.sites))
        m.built = pyo.Var(sites, within=pyo.Binary)
        m.serves = pyo.Var(clients, sites, within=pyo.Binary)
        m.budget = pyo.Constraint(expr=sum(m.built.values()) <= self.depots)
        m.served = pyo.Constraint(clients, rule=lambda m, c: sum(m.serves[c, :]) == 1)
        m.exists = pyo.Constraint(clients, sites, rule=lambda m, c, s: m.serves[c, s] <= m.built[s])
        costs = {(c, s): self.plane_change(self.clients[c], self.sites[s]) for c, s in m.serves}
        m.delta_v = pyo.Objective(expr=sum(costs[pair] * m.serves[pair] for pair in costs))

        def decode(solved: pyo.ConcreteModel) -> rdvopt.Trajectory:
            built = [s for s in sites if solved.built[s].value > 0.5]
            return rdvopt.Trajectory(details={"sites": built})

        return rdvopt.Milp(model=m, decode=decode)

    def objective(self, trajectory: rdvopt.Trajectory) -> float:
        built = [self.sites[s] for s in trajectory.details["sites"]]
        return sum(
            min((self.plane_change(c, s) for s in built), default=math.inf) for c in self.clients
        )

    def check(self, trajectory: rdvopt.Trajectory) -> Iterator[rdvopt.Check]:
        yield rdvopt.Check("depots", len(trajectory.details["sites"]), self.depots)
