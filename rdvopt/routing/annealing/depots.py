"""The annealing's moves of stops at depots. Those have no node of their own to be served."""

from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.proposals import insert, proposal_of, random_stop, remove, substitute
from rdvopt.routing.annealing.records import NONE, AnnealingState, below, uniform
from rdvopt.routing.evaluator import Row

#: Of the moves that change the order: the share that change only a stop at a depot, and the share
#: that do so beside the targets that they move.
_ALONE, _BESIDE = 0.2, 0.2
#: A stop at a depot moves by up to so many places.
_REACH = 2


@bare
def _has_room(chain: AnnealingState) -> bool:
    """Whether one more stop at a depot would fit the arrays."""
    legs = chain.data.limits.visits - chain.status.served
    for vehicle in range(len(chain.data.vehicles)):
        legs += chain.routes[vehicle].served + 1
    return bool(legs < len(chain.best))


@bare
def _change(chain: AnnealingState, proposal: Row, place: int) -> None:
    """Exchange, drop or move the depot at a place; or stop at one beside the target there."""
    status, limits, stops = chain.status, chain.data.limits, chain.stops[proposal.row]
    depot = limits.first_depot + below(status, limits.first_target - limits.first_depot)
    kind, is_added = uniform(status), False
    if not (place and stops[place].node < limits.first_target):
        place, is_added = place + below(status, 2), _has_room(chain)
    elif kind < 0.3 and depot != stops[place].node:
        substitute(proposal, stops, place, depot)
    elif kind < 0.9:
        remove(chain, proposal, place)
        place, is_added = place + below(status, 2 * _REACH + 1) - _REACH, kind < 0.7
    else:  # two in a row take a vehicle further than one tank does
        place, is_added = place + below(status, 2), _has_room(chain)
    if is_added:
        insert(chain, proposal, min(max(place, 1), proposal.served + 1), depot)


@bare
def _drop_idle(chain: AnnealingState, proposal: Row) -> None:
    """A depot is not visited twice in a row, after a launch, last of all, or with no target."""
    stops, first_target = chain.stops[proposal.row], chain.data.limits.first_target
    has_target = False
    for place in range(1, proposal.served + 1):
        has_target |= stops[place].node >= first_target
    place = 1
    while place <= proposal.served:
        node, before = int(stops[place].node), int(stops[place - 1].node)
        is_idle = before < 0 or before == node or place == proposal.last or not has_target
        if node < first_target and is_idle:
            remove(chain, proposal, place)
            place = max(place - 1, 1)
        else:
            place += 1


@bare
def move_depots(chain: AnnealingState) -> None:
    """Complete a move that changes the order, or put one of a depot in its place."""
    status, limits, first = chain.status, chain.data.limits, len(chain.data.vehicles)
    if status.dropped < limits.first_target:
        status.dropped = NONE
    is_too_many = status.added != NONE == status.dropped and status.served == limits.visits
    kind = uniform(status)
    if kind < _ALONE or is_too_many or not status.proposals:
        status.proposals, status.added, status.dropped = 0, NONE, NONE
        vehicle, place = random_stop(chain)
        proposal, kind = proposal_of(chain, vehicle), 0.0
    else:
        proposal = chain.routes[first]
        place = min(proposal.low + below(status, 3), proposal.served)
    if kind < _ALONE + _BESIDE:
        _change(chain, proposal, place)
    for index in range(first, first + status.proposals):
        _drop_idle(chain, chain.routes[index])
