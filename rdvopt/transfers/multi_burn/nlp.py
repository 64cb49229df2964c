"""A burn sequence as a smooth NLP, by multiple shooting in universal anomalies.

Each node's state is a variable, as are the terms that an arc's formulas share, so no expression is
deep. A burn is a size times a vector in the unit ball, so the cost has no corner where it vanishes.
One model serves sequences of any length up to its own: spare nodes are held at the front.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.astro.arcs.rules import ANY_SPEED, LEAST_SHARE, EndPrice, end_burn
from rdvopt.astro.orbits.tracks import FITTED, track_states
from rdvopt.astro.orbits.transition import UniversalArc, inner, swept, universal_arc
from rdvopt.core.trajectory import Array
from rdvopt.transfers.conics import nearest_span
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: Limits are drawn in by this fraction, so that the solver's own tolerance does not break them.
MARGIN = 2e-10
BODIES = ("chaser", "target")
#: An interior-point search stops this far short of a bound on time, at most.
_SNAP = 3e-9
#: The angle of a body's deviation within which the NLP follows it to rounding.
_EXACT_DEVIATION = 0.01


def doublings(transfer: MultiBurnTransfer) -> int:
    """Enough for `universal_arc` to be exact on any arc or wait that there is time for."""
    period = min(map(transfer.period, transfer.first_states))
    span = transfer.horizon - transfer.earliest if transfer.is_timed else transfer.min_coast
    return math.ceil(math.log2(math.tau * (3 + 2 * span / period)))


def sequence_model(transfer: MultiBurnTransfer, nodes: int) -> Any:
    """In the units of `transfer.scales`, unless it says otherwise. A start sets the parameters."""
    scales, arcs = transfer.scales, range(nodes - 1)
    m = pyo.ConcreteModel("burn sequence")

    def parameter(doc: str, *index: Any, value: float = 1.0) -> Any:
        return pyo.Param(*index, initialize=value, mutable=True, within=pyo.Any, doc=doc)

    def bounded(name: str, doc: str, *index: Any) -> None:
        low = parameter(f"the least {name}", *index, value=-math.inf)
        high = parameter(f"the greatest {name}", *index, value=math.inf)
        m.add_component(f"{name}_lower", low)
        m.add_component(f"{name}_upper", high)
        m.add_component(name, pyo.Var(*index, bounds=lambda _, *k: (low[k], high[k]), doc=doc))

    m.conics = pyo.Set(initialize=[*BODIES, *arcs], doc="each body's motion, then the arcs")
    m.unit = parameter("the sizes of a burn, the cost and a miss", ["burn", "cost", "miss"])
    m.epoch = parameter("when each body's anomaly is 0", BODIES)
    m.body = parameter("its state then", BODIES, range(6))
    m.floor = parameter("each arc's least periapsis, with the surface if it is passed", arcs)
    m.used = parameter("0 for the arc of a spare node", arcs)
    bounded("chi", "the universal anomaly swept", m.conics)
    bounded("size", "of each burn, in unit[burn]", range(nodes))
    bounded("aim", "each burn over its size", range(nodes), range(3))
    m.state = pyo.Var(range(nodes), range(6), doc="position and velocity before each burn")
    m.join = pyo.ConstraintList(doc="each conic ends at the next state")
    m.limits = pyo.ConstraintList()

    chaser, target = (_body(m, transfer, name) for name in BODIES)
    before = [list(m.state[node, :]) for node in range(nodes)]
    directions = [list(m.aim[node, :]) for node in range(nodes)]
    sizes = [m.unit["burn"] * size for size in m.size.values()]
    after = [
        [*state[:3], *(v + size * part for v, part in zip(state[3:], direction, strict=True))]
        for state, size, direction in zip(before, sizes, directions, strict=True)
    ]
    m.unit_ball = pyo.Constraint(
        range(nodes), rule=lambda _, node: inner(directions[node], directions[node]) <= 1
    )
    flown = [_arc(m, transfer, node, after[node]) for node in arcs]
    met = target.state[: 6 if transfer.is_matched else 3]
    joints = [
        (chaser.state, before[0]),
        *((arc.state, before[k + 1]) for k, arc in enumerate(flown)),
    ]
    for ends, starts in [*joints, (met, after[-1])]:
        for end, start in zip(ends, starts, strict=False):
            m.join.add((end - start) / m.unit["miss"] == 0)
    for node, arc in enumerate(flown):
        for slack in _slacks(m, transfer, node, arc, _alignment(after[node], before[0])):
            m.limits.add(m.used[node] * (slack - 1) + 1 >= 0)

    flight = sum(arc.duration for arc in flown)
    departure = m.epoch["chaser"] + chaser.duration
    arrival = departure + flight
    m.departure = pyo.Expression(expr=scales.time * departure, doc="in the scenario's units")
    m.arrival = pyo.Expression(expr=scales.time * arrival, doc="in the scenario's units")
    if transfer.is_placed:
        late = arrival - m.epoch["target"] - target.duration
        span = max(transfer.horizon / scales.time, 1.0) ** 0.5  # long times carry more rounding
        m.on_time = pyo.Constraint(expr=late / (span * m.unit["miss"]) == 0)
    if transfer.is_timed:
        first = transfer.earliest_arrival / scales.time or None
        m.limits.add((first, arrival, transfer.horizon / scales.time))
    if math.isfinite(transfer.longest):
        m.limits.add(flight <= transfer.longest / scales.time)
    if transfer.clear:
        m.span = parameter(
            "the span between blackouts that each burn keeps to", range(nodes), [0, 1]
        )
        for node in range(nodes):
            date = departure + sum(arc.duration for arc in flown[:node])
            m.limits.add(date - m.span[node, 0] >= 0)
            m.limits.add(date - m.span[node, 1] <= 0)

    costs = [scales.speed * size for size in sizes]
    if transfer.prices:
        m.paid = pyo.Var(BODIES, bounds=(0, None), initialize=0, doc="the burn at each end")
        for name, node, end in zip(
            BODIES, (0, -1), transfer.tightened(MARGIN).prices or (), strict=True
        ):
            costs[node] = _end_cost(m, end, name, costs[node], directions[node], scales.speed)
    cost = transfer.weights.burns * sum(costs)
    cost += transfer.weights.energy * scales.speed**2 * inner(after[0][3:], after[0][3:]) / 2
    cost += scales.time * (
        transfer.weights.flight_time * flight + transfer.weights.arrival_time * arrival
    )
    m.cost = pyo.Expression(expr=cost, doc="in the scenario's units")
    m.objective = pyo.Objective(expr=m.cost / m.unit["cost"])
    return m


def deviation_frequency(track: Array) -> float:
    """In rad/s. A fit's pieces are as short as its fastest deviation demands."""
    _, _, _, piece, *_ = track[:5]
    return 2 / piece


def _arc(m: Any, transfer: MultiBurnTransfer, conic: int | str, state: list[Any]) -> UniversalArc:
    def named(name: str, term: Any) -> Any:
        if m.component(name) is None:
            m.add_component(name, pyo.Var(m.conics))
            m.add_component(f"{name}_definition", pyo.Constraint(m.conics))
        variable = m.component(name)[conic]
        m.component(f"{name}_definition")[conic] = variable == term
        return variable

    return universal_arc(state, m.chi[conic], doublings(transfer), named)


def _body(m: Any, transfer: MultiBurnTransfer, name: str) -> UniversalArc:
    """Its state. One that leaves its conic, as the Earth does each month, oscillates about it."""
    arc = _arc(m, transfer, name, list(m.body[name, :]))
    track = transfer.origin if name == "chaser" else transfer.destination
    if track[0] != FITTED:
        return arc
    deviation = pyo.Param(["odd", "even"], range(6), initialize=0.0, mutable=True)
    m.add_component(f"{name}_deviation", deviation)
    angle = deviation_frequency(track) * transfer.scales.time * arc.duration
    odd, even = pyo.sin(angle), 1 - pyo.cos(angle)
    state = [
        x + deviation["odd", k] * odd + deviation["even", k] * even for k, x in enumerate(arc.state)
    ]
    return arc._replace(state=state)


def deviation(transfer: MultiBurnTransfer, track: Array, t: float) -> dict[str, Array]:
    """The terms of `_body` that make it true to second order about a time, and bounded beyond."""
    angle = 0.02
    step = angle / deviation_frequency(track)
    now, *others = track_states(track, t + step * np.array([0, 1, -1]))
    ahead, behind = (
        transfer.scales.state(state - transfer.coast(now, lag))
        for state, lag in zip(others, (step, -step), strict=True)
    )
    return {
        "odd": (ahead - behind) / (2 * math.sin(angle)),
        "even": (ahead + behind) / (2 - 2 * math.cos(angle)),
    }


def _alignment(one: list[Any], other: list[Any]) -> Any:
    """The product of two states' angular momenta, by the Binet-Cauchy identity."""
    (r1, v1), (r2, v2) = ((state[:3], state[3:]) for state in (one, other))
    return inner(r1, r2) * inner(v1, v2) - inner(r1, v2) * inner(v1, r2)


def _slacks(
    m: Any, transfer: MultiBurnTransfer, node: int, arc: UniversalArc, alignment: Any
) -> list[Any]:
    """Each is at least 0 where a limit on an arc is kept."""
    rules, scales, floor = transfer.rules, transfer.scales, m.floor[node]
    slacks = [arc.momentum_squared - floor * (2 - floor * arc.inverse_axis)]
    if rules.max_axis:
        slacks.append(arc.inverse_axis * rules.max_axis / scales.length - 1 - MARGIN)
    if rules.direction:
        slacks.append(rules.direction * alignment - MARGIN)
    if math.isfinite(turns := rules.max_revolutions):
        slacks.append(1 - arc.inverse_axis * (m.chi[node] / (math.tau * (turns + 1))) ** 2)
    if gap := transfer.min_coast:
        slacks.append(arc.duration - gap / scales.time - MARGIN)
    return slacks


def _end_cost(
    m: Any, end: EndPrice, name: str, speed: Any, direction: list[Any], scale: float
) -> Any:
    """The burn is a variable that the speed bounds from below, so a free launch is no corner."""
    unit = scale * m.unit["burn"]
    if end.burn_weight and end.free_speed < ANY_SPEED:
        local = (speed**2 + end.escape_squared) ** 0.5 if end.escape_squared else speed
        m.limits.add(m.paid[name] >= (local - end.free_speed) / unit)
    else:
        m.paid[name].fix(0)
    excess = [speed * part for part in direction]
    if end.max_speed < ANY_SPEED:
        m.limits.add((inner(excess, excess) - end.max_speed**2) / unit**2 <= 0)
    if end.max_sine < 1:
        along_pole = inner(excess, end.pole)
        m.limits.add((along_pole**2 - end.max_sine**2 * inner(excess, excess)) / unit**2 <= 0)
    cost = end.burn_weight * unit * m.paid[name] + end.speed_weight * speed
    return cost + launcher_loss(end, speed**2, 1e-5 * scale) if end.exhaust_speed else cost


def launcher_loss(end: EndPrice, c3: Any, rounding: float) -> Any:
    """The launcher's part of `end_cost` as an expression, with its corners rounded."""
    share = 1.0
    for corner, change in end.launcher.tolist():
        width = 2.0 * rounding * (abs(corner) ** 0.5 + rounding)
        share += 0.5 * change * (c3 - corner + ((c3 - corner) ** 2 + width**2) ** 0.5)
    return -end.exhaust_speed * pyo.log(share + LEAST_SHARE)


def least_periapses(transfer: MultiBurnTransfer, burns: BurnSequence) -> Array:
    """The surface limits only the arcs that pass their periapsis."""
    passes = np.isfinite(transfer.periapses_passed(burns))
    return np.maximum(transfer.rules.min_periapsis, transfer.rules.surface * passes)


class NlpStart:
    """A sequence as `values`, with bounds that trust the NLP up to `radius` away, in radians."""

    def __init__(
        self,
        transfer: MultiBurnTransfer,
        nodes: int,
        burns: BurnSequence,
        floors: Array,
        radius: float,
    ) -> None:
        self._transfer, self._radius, self._doublings = transfer, radius, doublings(transfer)
        self._region: list[tuple[str, Any, float, float]] = []
        self.nodes = len(burns)
        scales, spare = transfer.scales, nodes - len(burns)
        self._unit = max(burns.sizes.sum(), 1e-9 * scales.speed)
        self.values = {
            "unit[burn]": self._unit / scales.speed,
            "unit[miss]": min(max(self._unit / scales.speed, 0.01), 1.0),
            "unit[cost]": max(transfer.cost(burns), transfer.weights.burns * self._unit, 1e-300),
        }
        chaser = transfer.chaser(burns.t[0])
        window = transfer.earliest, min(transfer.latest, transfer.horizon)
        waits = (transfer.anomaly(chaser, t - burns.t[0]) for t in window)
        bounds = () if transfer.waits_in_circles else waits
        self._body("chaser", transfer.origin, burns.t[0], chaser, *bounds)
        self._body("target", transfer.destination, burns.t[-1], transfer.arrival(burns))
        caps = transfer.caps(nodes) * (1 - MARGIN)
        for node in range(nodes):
            k = node - spare
            is_made = k >= 0 and (transfer.is_matched or k < len(burns) - 1)
            self._burn(node, burns.dv[k] if is_made else None, caps[node])
            self._vector(f"state[{node},", scales.state(burns.before[k] if k >= 0 else chaser))
            if k < len(burns) - 1:
                floor = floors[k] / scales.length * (1 + MARGIN) if k >= 0 else 0.0
                self.values |= {f"used[{node}]": float(k >= 0), f"floor[{node}]": floor}
            if k < 0:
                self._conic(node, chaser, 0.0, 0.0, 0.0)
            elif k < len(burns) - 1:
                chi = transfer.anomaly(burns.after[k], burns.t[k + 1] - burns.t[k])
                self._conic(node, burns.after[k], chi, 1e-9)
        if transfer.clear:
            self._between_blackouts(burns, spare)
        for name, node, end in zip(BODIES, (0, -1), transfer.prices or (), strict=False):
            self.values[f"paid[{name}]"] = end_burn(end, float(burns.sizes[node]))[0] / self._unit

    def is_at_edge(self, model: Any) -> bool:
        """Whether the model's values are as far as it can be trusted, so a search should go on."""
        return any(
            abs(model.component(name)[index].value - centre) > 0.999 * reach
            for name, index, centre, reach in self._region
        )

    def _between_blackouts(self, burns: BurnSequence, spare: int) -> None:
        """A spare node is at the departure, whose own span holds it."""
        transfer, by_node = self._transfer, self._transfer.tightened(4 * _SNAP).spans_by_node
        dated = zip(by_node(len(burns)), burns.t, strict=True)
        own = [spans[nearest_span(spans, t)] / transfer.scales.time for spans, t in dated]
        for node, span in enumerate([own[0] + [-1.0, 1.0]] * spare + own):
            self._vector(f"span[{node},", span)

    def _vector(self, prefix: str, parts: Array) -> None:
        self.values |= {f"{prefix}{k}]": part for k, part in enumerate(parts.tolist())}

    def _body(self, name: str, track: Array, t: float, state: Array, *bounds: float) -> None:
        self.values[f"epoch[{name}]"] = t / self._transfer.scales.time
        self._vector(f"body[{name},", self._transfer.scales.state(state))
        self._conic(name, state, 0.0, *bounds)
        if track[0] == FITTED:
            exact = _EXACT_DEVIATION / (deviation_frequency(track) * self._transfer.scales.time)
            self._region.append(("chi", (name,), 0.0, exact))
            for parity, parts in deviation(self._transfer, track, t).items():
                self._vector(f"{name}_deviation[{parity},", parts)

    def _conic(
        self, index: Any, state: Array, chi: float, low: float = -math.inf, high: float = math.inf
    ) -> None:
        def named(name: str, term: float) -> float:
            self.values[f"{name}[{index}]"] = term
            return term

        scales = self._transfer.scales
        axis = (self._transfer.period(state) / (math.tau * scales.time)) ** (2 / 3)
        radian = min(axis, 100 * math.hypot(*state[:3]) / scales.length) ** 0.5
        chi = self._trusted("chi", (index,), chi, low, high, radian)
        with np.errstate(all="ignore"):
            universal_arc(list(scales.state(state)), chi, self._doublings, named)

    def _burn(self, node: int, dv: Array | None, cap: float) -> None:
        size, direction, tilt, bounds = 0.0, np.zeros(3), 0.0, (0.0, 0.0)
        if dv is not None and self._transfer.weights.burns:
            size, bounds, tilt = math.hypot(*dv), (0.0, cap / self._unit), 2.0
            direction = dv / (size or 1.0)
        elif dv is not None:  # with no price on it, only the product of size and direction matters
            size = cap if cap < math.inf else 4 * (math.hypot(*dv) + self._transfer.scales.speed)
            bounds, direction, tilt = (
                (size / self._unit, size / self._unit),
                dv / (size or 1.0),
                2.0,
            )
        self._trusted("size", (node,), size / self._unit, *bounds, 1.0)
        for k in range(3):
            self._trusted("aim", (node, k), direction[k], -tilt, tilt, 1.5)

    def _trusted(
        self, name: str, index: tuple[Any, ...], value: float, low: float, high: float, unit: float
    ) -> float:
        value, reach = min(max(value, low), high), self._radius * unit
        at = f"[{','.join(map(str, index))}]"
        self.values[name + at] = value
        self.values[f"{name}_lower{at}"] = max(low, value - reach)
        self.values[f"{name}_upper{at}"] = min(high, value + reach)
        self._region.append((name, index, value, reach))
        return value


def sequence_at(transfer: MultiBurnTransfer, m: Any) -> BurnSequence:
    """The sequence that makes the burns of the model's present values, at their times."""
    scales = transfer.scales
    arcs = [node for node in m.used if m.used[node].value]
    state, t = np.array([*m.body["chaser", :].value]), m.epoch["chaser"].value
    elapsed, changes = [], []
    for conic, node in zip(["chaser", *arcs], [*arcs, arcs[-1] + 1], strict=True):
        taken = swept(state, np.array(m.chi[conic].value))[1]
        dv = m.unit["burn"].value * m.size[node].value * np.array([*m.aim[node, :].value])
        state = np.add([*m.state[node, :].value], [0, 0, 0, *dv])
        elapsed.append(t := t + float(taken))
        changes.append(dv * scales.speed)
    times = scales.time * np.array(elapsed)
    snap, wait = _SNAP * scales.time, times[0]
    if transfer.waits_in_circles:
        wait = (wait + snap) % transfer.period(transfer.first_states[0]) - snap
    wait = min(wait, transfer.latest) if wait > transfer.earliest + snap else transfer.earliest
    times += wait - times[0]
    for end in (transfer.earliest_arrival or math.inf, transfer.horizon):
        times[-1] = end if abs(times[-1] - end) < snap else times[-1]
    return transfer.flown(times, changes)
