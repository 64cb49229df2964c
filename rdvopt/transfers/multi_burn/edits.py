"""Sequences made by rule: with more burns or fewer, or bi-elliptic. An NLP then mends them."""

import math
from collections.abc import Iterator

import numpy as np

from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import momentum
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer
from rdvopt.transfers.records import NEGLIGIBLE

_SAMPLES = 1000


def without(burns: BurnSequence, node: int) -> BurnSequence:
    return BurnSequence(
        *(np.delete(a, node, axis=0) for a in (burns.t, burns.r, burns.v, burns.dv))
    )


def simplified(
    transfer: MultiBurnTransfer, burns: BurnSequence, tolerance: float = NEGLIGIBLE
) -> BurnSequence:
    """Without vanished burns, and with those at one instant made one. Two nodes stay."""
    while len(burns) > 2:
        sizes = burns.sizes if transfer.is_matched else burns.sizes[:-1]
        gaps = np.diff(burns.t[: len(sizes)]) / np.minimum(
            burns.t[-1] - burns.t[0], transfer.scales.time
        )
        if sizes.min() <= tolerance * sizes.sum():
            burns = without(burns, int(sizes.argmin()))
        elif not transfer.min_coast + transfer.rules.max_impulse and gaps.min() < 1e3 * NEGLIGIBLE:
            node, dv = int(gaps.argmin()), burns.dv.copy()
            dv[node] += dv[node + 1]
            burns = without(BurnSequence(burns.t, burns.r, burns.v, dv), node + 1)
        else:
            break
    return burns


def with_burn(
    transfer: MultiBurnTransfer, burns: BurnSequence, t: float, direction: Array
) -> BurnSequence:
    """With one more burn, too small as yet to matter."""
    node = int(np.searchsorted(burns.t, t))
    known = burns.after[node - 1] if node else burns.before[0]
    state = transfer.coast(known, t - burns.t[max(node - 1, 0)])
    dv = 1e-3 * burns.sizes.sum() * direction / np.linalg.norm(direction)
    new = np.array(t), state[:3], state[3:], dv
    columns = burns.t, burns.r, burns.v, burns.dv
    return BurnSequence(*(np.insert(a, node, x, axis=0) for a, x in zip(columns, new, strict=True)))


def _shares(sizes: Array, most: int) -> Array:
    """Into how many parts each burn goes, to bring the largest part as low as is needed.

    The sizes are in units of their limits.
    """
    shares = np.ones(len(sizes), dtype=int)
    while shares.sum() < most and (sizes / shares).max() > 1 - 1e-6:
        shares[(sizes / shares).argmax()] += 1
    return shares


def splits(transfer: MultiBurnTransfer, burns: BurnSequence, most: int) -> Iterator[BurnSequence]:
    """Burns that pass `max_impulse`, in parts: whole revolutions apart, then close together.

    A revolution leaves the orbits as they were, so it costs nothing unless time matters.
    """
    shares = _shares(burns.sizes / (transfer.caps(len(burns)) + 1e-300), most)
    gap = transfer.min_coast
    if shares.sum() == len(burns):
        return
    nodes = np.repeat(np.arange(len(burns)), shares)
    parts = burns.dv[nodes] / shares[nodes, None]
    done = np.concatenate([np.arange(count) for count in shares])
    r, v = burns.r[nodes], burns.v[nodes] + done[:, None] * parts
    periods = np.array([transfer.period(state) for state in np.hstack([r, v])])
    if np.isfinite(periods).all():
        waits = np.where(done > 0, periods * np.maximum(np.ceil(gap / periods), 1), 0.0)
        times = burns.t[nodes] + np.cumsum(waits)
        if times[-1] <= transfer.horizon and times[-1] - times[0] <= transfer.longest:
            yield BurnSequence(times, r, v, parts)
    times = burns.t[nodes] + gap * (done - (shares[nodes] - 1) / 2)
    times += max(transfer.earliest - times[0], 0.0) if times[-1] < transfer.horizon else 0.0
    states = [
        transfer.coast(state, lag)
        for state, lag in zip(np.hstack([r, v]), times - burns.t[nodes], strict=True)
    ]
    if (np.diff(times) >= 0).all():
        r, v = np.hsplit(np.array(states), 2)
        yield BurnSequence(times, r, v, parts)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _departures(transfer: MultiBurnTransfer) -> set[float]:
    """When the chaser first passes either periapsis or a mutual node, as nearly as it may."""
    first, period = transfer.earliest, transfer.period(transfer.first_states[0])
    wait = min(period, transfer.latest - first, (transfer.horizon - first) / 2)
    times = np.linspace(first, first + wait, _SAMPLES)
    outward = _unit(track_states(transfer.origin, times)[:, :3])
    node = np.cross(*transfer.normals)
    ways = [node, -node, *transfer.eccentricities]
    return {float(times[np.argmax(outward @ way)]) for way in ways}


def _bi_elliptic_from(transfer: MultiBurnTransfer, t: float) -> BurnSequence | None:
    mu, start = transfer.mu, transfer.chaser(t)
    end = transfer.place(start[:3])
    radii = np.linalg.norm([start[:3], end[:3]], axis=1)
    allowed = min(transfer.horizon - t, transfer.longest)
    axis = min(transfer.rules.max_axis or math.inf, (mu * (allowed / math.pi) ** 2) ** (1 / 3))
    apoapses = np.linspace(2 * axis - radii.max(), radii.max(), _SAMPLES)
    halves = math.pi * np.sqrt(np.abs((apoapses[:, None] + radii) / 2) ** 3 / mu)
    fits = (halves.sum(axis=1) <= allowed) & (apoapses > radii.max())
    if transfer.is_placed and fits.any():
        places = track_states(transfer.destination, t + halves[fits].sum(axis=1))[:, :3]
        fits[fits] = _unit(places) @ _unit(end[:3]) > 0.99
    if not fits.any():
        return None
    far, durations = apoapses[fits.argmax()], halves[fits.argmax()]
    onward = [_unit(np.cross(momentum(s[:3], s[3:]), s[:3])) for s in (start, end)]
    low = np.sqrt(2 * mu * far / (radii * (far + radii)))[:, None] * onward
    high = -low * (radii / far)[:, None]
    r = np.array([start[:3], -far * _unit(start[:3]), end[:3]])
    before, after = np.array([start[3:], high[0], low[1]]), np.array([low[0], high[1], end[3:]])
    return BurnSequence(t + np.cumsum([0.0, *durations]), r, before, after - before)


def bi_elliptic(transfer: MultiBurnTransfer) -> list[BurnSequence]:
    """By way of as distant an apoapsis as the limits allow, cheapest first.

    Random starts seldom find these narrow valleys. Only between circles are they exact.
    """
    sequences = [
        burns for t in sorted(_departures(transfer)) if (burns := _bi_elliptic_from(transfer, t))
    ]
    return sorted(sequences, key=transfer.cost)
