"""What the bounds between pairs decide: a first order, and which legs are worth a table."""

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.earliest.legs import PAIR_SPAN, TABLE_STEPS, LegFinder
from rdvopt.routing.earliest.paths import PathProblem, short_path
from rdvopt.routing.earliest.sweep import SAFE_SHARE, WINDOW, links
from rdvopt.routing.sequencing import LAUNCH

#: The moves of a chain for each node, in each try. And the strain that each of a try's chains
#: takes a leg's greatest use of a resource to be worth.
_MOVES, _TOLLS = (3000, 30_000), (0.0, 2.0, 6.0, 20.0)
#: The strain that stands for no leg.
_MISSING = 60.0
#: Targets count as one in an outline if the bound between them is under this share of a cap.
_NEAR = 0.125
#: A target is lonely if so few are safely within the first cap of it.
_FEW_NEIGHBOURS = 4
#: The most departures in one table, each of which gives at most one arc of some 300 bytes.
_MOST_DEPARTURES = 5e6
#: Until a tour is known, a leg in a table takes at most so many periods.
_LONGEST = 8
#: A pair is scanned for any leg over so many periods.
_SCANNED = 30


def outline(finder: LegFinder, floors: Array, run: Run) -> Array | None:
    """An order for a `Sweep`: that of least strain which keeps the resources, with no dates."""
    routing, levels = finder.routing, finder.levels
    first = routing.first_target
    may_merge = routing.visits == routing.nodes - first and not routing.precedences
    leader = np.arange(routing.nodes)
    for node in range(first, routing.nodes) if may_merge else ():
        is_near = np.maximum(floors[node], floors[:, node]) < _NEAR * levels.caps[0]
        is_near &= (leader > node) & (leader[node] == node)
        leader[is_near] = node
    nodes = np.unique(leader)
    visits = len(nodes) - first if may_merge else routing.visits
    if (path := _least_strain(finder, floors, nodes[first:], visits, run)) is None:
        return None
    groups = []
    for before, node, after in zip([path[0], *path], path, [*path[1:], path[-1]], strict=False):
        own = np.flatnonzero(leader == node)
        groups.append(own[np.argsort(floors[before, own] - floors[own, after], kind="stable")])
    return np.concatenate(groups)


def scanned_floors(finder: LegFinder, run: Run) -> Array:
    """The bounds, but over the first cap where a lonely target's doubtful pair shows no leg."""
    cap, periods, floors = finder.levels.caps[0], finder.screen.periods, finder.screen.floors.copy()
    is_safe, slower = floors <= SAFE_SHARE * cap, np.maximum.outer(periods, periods)
    is_lonely = is_safe.sum(axis=1, keepdims=True) <= _FEW_NEIGHBOURS
    is_quick = (slower < 2 * periods[:, None]) & (_SCANNED * slower < finder.routing.horizon)
    pairs = np.nonzero(is_lonely & is_quick & ~is_safe & (floors <= cap))
    spans = np.zeros(len(pairs[0]), PAIR_SPAN)
    spans["origin"], spans["destination"] = pairs
    spans["closes"], spans["longest"] = _SCANNED * slower[pairs], _LONGEST / 2 * slower[pairs]
    for i, j, legs in zip(*pairs, run.map(finder.undominated, spans), strict=False):
        if not len(legs):
            floors[i, j] = floors[j, i] = cap * (1 + 1e-9)
    return floors


def _least_strain(
    finder: LegFinder, floors: Array, targets: Array, visits: int, run: Run
) -> list[int] | None:
    """A path through so many of these targets, with the start and the way home if there are any."""
    routing, levels, start = finder.routing, finder.levels, finder.routing.vehicles[0].start
    nodes = np.array([start, *targets, start if routing.return_to_start else LAUNCH])
    is_link = np.outer(nodes != LAUNCH, nodes != LAUNCH)  # an open end is near every node
    level, strain = links(finder, floors[np.ix_(nodes, nodes)])
    strain = np.minimum(strain + level, _MISSING) * is_link
    uses = levels.uses[np.minimum(level, len(levels.caps) - 1)] * is_link[..., None]
    shares = uses @ (1 / (np.abs(levels.uses).max(axis=0) + 1e-300))
    orders = np.array(routing.precedences, np.int64).reshape(-1, 2) + 1 - routing.first_target

    def annealed(chain: tuple[float, int, int]) -> Array | None:
        toll, moves, seed = chain
        lengths = (strain + toll * shares) / (1 + toll / 3)  # so that the same heat melts it
        return short_path(PathProblem(lengths, orders, visits + 1), moves, seed)

    def is_kept(path: Array) -> bool:
        legs = path[:-1], path[1:]
        fits = uses[legs].sum(axis=0) <= routing.capacities[1:] * (1 + 1e-12)
        return bool(fits.all() and strain[legs].max() < _MISSING)

    run.progress("outlining an order")
    for moves in _MOVES:
        chains = [(toll, moves * len(nodes), int(run.rng.integers(2**63))) for toll in _TOLLS]
        if paths := [p for p in run.map(annealed, chains) if p is not None and is_kept(p)]:
            best = nodes[min(paths, key=lambda path: strain[path[:-1], path[1:]].sum())]
            return best[best != LAUNCH].tolist()
    return None


def with_choices(finder: LegFinder, order: Array) -> Array:
    """An order with the nearest targets that it leaves out, before any way home."""
    routing, end = finder.routing, len(order) - (order[-1] < finder.routing.first_target)
    others = np.arange(routing.first_target, routing.nodes)
    others = np.setdiff1d(others, [*order, *(then for _, then in routing.precedences)])
    nearest = np.argsort(finder.screen.floors[np.ix_(order, others)].min(axis=0), kind="stable")
    return np.insert(order, end, others[nearest[: max(WINDOW - len(order), 0)]])


def spans_to_tabulate(finder: LegFinder, plans: list[Array]) -> Array:
    """A `PAIR_SPAN` for each pair that the bounds allow, up to the end of the first plan.

    If they are too many there are none, or with no plans those that are furthest under their caps.
    """
    routing, caps, periods = finder.routing, finder.levels.caps, finder.screen.periods
    is_wanted = finder.screen.floors <= caps[:, None, None]
    is_wanted[:, :, : routing.first_target] &= routing.return_to_start
    is_wanted &= ~np.eye(routing.nodes, dtype=bool)
    level, origin, destination = np.nonzero(is_wanted)
    end, longest = routing.horizon, _LONGEST * np.maximum(periods[origin], periods[destination])
    if plans:
        flown = np.concatenate(plans)
        longest = 1.2 * np.max(flown["arrival"] - flown["departure"])
        end = plans[0]["arrival"][-1] * (1.02 if routing.objective == "time" else 1.5)
    spans, nodes = np.zeros(len(level), PAIR_SPAN), routing.by_node
    spans["level"], spans["origin"], spans["destination"] = level, origin, destination
    spans["opens"] = routing.ready_at[origin] + (nodes.earliest + nodes.service_time)[origin]
    spans["closes"] = np.minimum(end, nodes.latest[destination])
    spans["longest"] = np.minimum(longest, routing.max_leg_time)
    departures = np.maximum(spans["closes"] - spans["opens"], 0) / periods[origin] * TABLE_STEPS
    if plans and departures.sum() > _MOST_DEPARTURES:
        return spans[:0]
    order = np.argsort(finder.screen.floors[origin, destination] / caps[level], kind="stable")
    return spans[order[(departures[order] > 0) & (departures[order].cumsum() <= _MOST_DEPARTURES)]]
