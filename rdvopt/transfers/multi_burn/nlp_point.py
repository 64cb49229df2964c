"""The way between a sequence and the values of its NLP."""

import math
from typing import Any

import numpy as np

from rdvopt.astro.arcs.ends import end_burn
from rdvopt.astro.orbits.tracks import FITTED
from rdvopt.astro.orbits.transition import swept, universal_arc
from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.nlp import (
    BODIES,
    MARGIN,
    deviation,
    deviation_frequency,
    doublings,
)
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: An interior-point search stops this far short of a bound on time, at most.
_SNAP = 3e-9
#: The angle of a body's deviation within which the NLP follows it to rounding.
_EXACT_DEVIATION = 0.01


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
        for name, node, end in zip(BODIES, (0, -1), transfer.prices or (), strict=False):
            self.values[f"paid[{name}]"] = end_burn(end, float(burns.sizes[node]))[0] / self._unit

    def is_at_edge(self, model: Any) -> bool:
        """Whether the model's values are as far as it can be trusted, so a search should go on."""
        return any(
            abs(model.component(name)[index].value - centre) > 0.999 * reach
            for name, index, centre, reach in self._region
        )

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
