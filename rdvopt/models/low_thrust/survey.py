"""The search on a coarse mesh that both methods start from, made once for a run."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.low_thrust.guesses import Guess, estimated_dates, guesses, rewound
from rdvopt.models.low_thrust.model import LowThrust
from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.shortfall import describe_shortfall
from rdvopt.models.low_thrust.sketch import Sketch
from rdvopt.models.low_thrust.transcription import Transcription

#: Draws of flyby dates, for each flyby and for each revolution that its planet makes in its window.
_DRAWS, _MOST_DRAWS = 8, 40
#: Once there is an answer, guesses more strained than its own by this much are passed over.
_STRAIN_MARGIN = 0.7
#: How many optima of least energy go on to least fuel, and within what factor of the best.
_LEADS, _LEAD_MARGIN = 4, 1.2
_MOST_SEGMENTS = 1200
_SURVEYS: WeakKeyDictionary[Run, "Survey"] = WeakKeyDictionary()


class Lead(NamedTuple):
    """One local optimum, for least energy and for least fuel; the first stands in for a failure."""

    energy: Sketch
    fuel: Sketch


def survey_of(model: LowThrust, run: Run) -> "Survey":
    if run not in _SURVEYS:
        _SURVEYS[run] = Survey(model, run.rng)
    return _SURVEYS[run]


class Survey:
    def __init__(self, model: LowThrust, rng: np.random.Generator) -> None:
        self.scaled, self._rng = Scaled(model), rng
        #: Cheapest in fuel first.
        self.leads: list[Lead] = []
        #: The leads that shooting has turned into answers.
        self.followed: list[Lead] = []
        self._optima: list[Sketch] = []
        self._nearest: Sketch | None = None
        self._searched = False
        #: What it took to build the NLP and hand it to the solver, which nothing can interrupt.
        self.seconds_per_segment = 0.0

    @cached_property
    def estimates(self) -> Array:
        return estimated_dates(self.scaled, self._rng)

    def programs(self, run: Run) -> Iterator[Nlp]:
        """The one NLP of the search, unless it has been solved already."""
        if self._searched:
            return
        self._searched = True
        scaled = self.scaled
        turns = np.ptp(scaled.windows, axis=1) / scaled.periods
        draws = min(round(_DRAWS * np.maximum(turns, 1.0).sum()), _MOST_DRAWS)
        tried = guesses(scaled, self.estimates, draws, self._rng)
        least = min(guess.strain for guess in tried)
        likely = [guess.sketch for guess in tried if guess.strain <= least + _STRAIN_MARGIN]
        sweeps = np.max([[leg.sweep for leg in sketch.legs] for sketch in likely], axis=0)
        segments = np.minimum(20 + 2.2 * sweeps, _MOST_SEGMENTS).astype(int).tolist()
        if run.expired:
            return
        started = run.clock.elapsed
        mesh = Transcription(scaled, segments)
        mesh.load(tried[0].sketch.evened(segments), scaled.periods / 4)
        yield mesh.nlp(self._search(mesh, tried, run, started), lambda: None, 100 + sum(segments))

    def is_worth_refining(self, lead: Lead, run: Run) -> bool:
        """Whether it may beat the best answer, allowing for a coarse mesh's error."""
        promised = lead.fuel.propellant
        if lead not in self.followed and promised <= 1.01 * self.leads[0].fuel.propellant:
            return True
        mass = self.scaled.model.spacecraft.mass
        return run.best is None or promised * mass < 0.995 * run.best.objective - 1e-5 * mass

    def shortfall(self) -> str | None:
        """Why there is no answer, if no flight was found within the engine's thrust."""
        if self._has_flight or not (self._optima or self._nearest):
            return None
        boost = min((sketch.boost for sketch in self._optima), default=None)
        return describe_shortfall(self.scaled, self._nearest, boost)

    @property
    def _has_flight(self) -> bool:
        return bool(self._optima) and self._optima[0].has_thrust_enough

    def _search(
        self, mesh: Transcription, tried: list[Guess], run: Run, started: float
    ) -> Iterator[None]:
        """Each `yield` has the solver solve what is loaded."""
        self.seconds_per_segment = (run.clock.elapsed - started) / sum(mesh.segments)
        limit, reserve = math.inf, 0.5 * run.remaining if run.remaining < math.inf else 0.0
        for done, guess in enumerate(tried):
            if self._has_flight and run.remaining < reserve:
                break
            if guess.strain > limit:
                continue
            run.progress("searching on a coarse mesh", done, len(tried))
            if (yield from self._improves(mesh, guess.sketch)) and self._has_flight:
                limit = max(guess.strain + _STRAIN_MARGIN, limit if limit < math.inf else 0.0)
        for number, turns in product(range(len(mesh.segments)), (1, -1)):
            while run.remaining > reserve and self._is_last_count(number, turns):
                if not (yield from self._improves(mesh, rewound(self._optima[0], number, turns))):
                    break
        if not self._has_flight:
            start = self._optima[0] if self._optima else tried[0].sketch
            self._nearest = yield from self._solve(mesh, start, missing=True)
        for sketch in self._optima[:_LEADS]:
            if not sketch.has_thrust_enough:
                break
            if sketch.propellant > _LEAD_MARGIN * self._optima[0].propellant:
                continue
            energy = (yield from self._solve(mesh, sketch)) or sketch  # on a mesh that fits it
            fuel = yield from self._solve(mesh, replace(energy, blend=1.0))
            self.leads.append(Lead(energy, fuel or energy))
            self.leads.sort(key=lambda lead: lead.fuel.propellant)

    def _improves(self, mesh: Transcription, guess: Sketch) -> Generator[None, None, bool]:
        """Solve from a guess, keep the optimum if it is new, and say whether it is the best."""
        found = yield from self._solve(mesh, guess)
        if found and not any(found.resembles(other) for other in self._optima):
            self._optima = sorted([*self._optima, found], key=_rank)
        return found in self._optima[:1]

    def _is_last_count(self, number: int, turns: int) -> bool:
        """Whether the best optimum spirals on a leg, with none known a revolution further."""
        sweeps = [sketch.legs[number].sweep / math.tau for sketch in self._optima]
        return (
            bool(sweeps) and sweeps[0] > 2 and all(abs(s - sweeps[0] - turns) > 0.5 for s in sweeps)
        )

    def _solve(
        self, mesh: Transcription, sketch: Sketch, missing: bool = False
    ) -> Generator[None, None, Sketch | None]:
        """Again and again, while a date presses on the end of its planet's polynomial."""
        found = None
        for _ in range(4):
            mesh.load(sketch.evened(mesh.segments), self.scaled.periods / 4, missing=missing)
            yield
            if (solved := mesh.solution()) is None:
                break
            found = sketch = solved
            hopeless = self._optima and solved.cost > 5 * self._optima[0].cost
            if hopeless or not mesh.is_held_back():
                break
        return found


def _rank(sketch: Sketch) -> tuple[bool, float]:
    return not sketch.has_thrust_enough, sketch.cost
