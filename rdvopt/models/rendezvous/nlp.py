"""The rendezvous as a smooth NLP: a chain of two burns, started from the lowest cells of a grid."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.models.rendezvous.scenario import RendezvousScenario
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.polish import Polisher
from rdvopt.transfers.multi_burn.problem import ChainProblem, terms_of
from rdvopt.transfers.multi_burn.starts import offered
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.kernels.costs import MERIT
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

_STARTS = 24
_STRIPS_SEARCHED = 50


def rendezvous_nlp(model: RendezvousScenario, run: Run) -> Iterator[Nlp]:
    problem = ChainProblem.of(model, model.target, terms_of(model, model.horizon))

    def answer(chain: BurnChain) -> Trajectory | None:
        return model._trajectory(chain.impulses())

    polisher = Polisher(model, problem, 2, run, answer)
    if earlier := run.best and model.without_ends(run.best):
        return polisher.polish_each([problem.following(earlier)])
    cells = map(problem.following, _lowest_cells(model._leg(), run))
    return polisher.polish_each(offered(problem, run, answer, cells))


def _lowest_cells(leg: TwoBurnTransfer, run: Run) -> Iterator[Trajectory]:
    """Those that keep the limits come first, then those that break them least."""
    points = leg.lower[None]
    for batch in islice(leg_guesses(leg), _STRIPS_SEARCHED):
        points = np.vstack([points, batch])
        points = points[np.argsort(leg.cheapest(points)[:, MERIT], kind="stable")[:_STARTS]]
        if run.expired:
            break
    return (Trajectory(burns) for burns in map(leg.impulses, points) if burns)
