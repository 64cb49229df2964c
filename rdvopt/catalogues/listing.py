"""A catalogue's bodies as the file has them: in its own frame, each at its own epoch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, Conics, Histories
from rdvopt.catalogues.placing import no_epoch, warn_of_rounding
from rdvopt.catalogues.plausibility import implausible
from rdvopt.catalogues.selection import Selection
from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.errors import InputError, unknown, warn
from rdvopt.core.report import Table
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.frames import scenario_frame

#: More rows than anyone reads. JSON has them all.
_SHOWN = 1000


class Listing:
    def __init__(self, selection: Selection, date: float | None = None) -> None:
        """`date` is the epoch of a catalogue that has none."""
        self.catalogue = catalogue = selection.read()
        if catalogue.epochs is None and date is None:
            raise no_epoch(catalogue)
        if catalogue.epochs is not None and not catalogue.dated:
            raise InputError(
                f"{catalogue.path}: its epochs are times since t = 0, which only a scenario can "
                'date; if they count days, head them like "epoch (MJD)"'
            )
        rows, states, mu = _states(selection, catalogue)
        self.rows, self.states = rows.tolist(), states

        def name(n: int) -> str:
            return f"{catalogue.places[rows[n]]}: {catalogue.names[rows[n]]}"

        if found := implausible(states, catalogue.center, name, underground=True):
            warn(found.message)
        warn_of_rounding(catalogue, rows, states, mu)
        #: MJD2000 in TDB.
        self.dates = (
            np.full(len(rows), date) if catalogue.epochs is None else catalogue.epochs[rows]
        )

    def records(self, count: int | None = None) -> Iterator[dict[str, Any]]:
        frames, center = self.catalogue.frames, self.catalogue.center
        unstated = scenario_frame(center) if center else "unstated"
        for n, name in enumerate(self.catalogue.labels(self.rows[:count])):
            yield {
                "name": name,
                "epoch_jd": JD_OF_MJD2000 + float(self.dates[n]),
                "center": center,
                "frame": frames[self.rows[n]] if frames else unstated,
                "r": self.states[n, :3].tolist(),
                "v": self.states[n, 3:].tolist(),
            }

    def table(self) -> Table:
        rows = [
            [body["name"], f"{body['epoch_jd']:.6f}", body["frame"]]
            + [f"{x:.3f}" for x in body["r"]]
            + [f"{x:.6f}" for x in body["v"]]
            for body in self.records(_SHOWN)
        ]
        title = (
            f"{self.catalogue.layout}, centre {self.catalogue.center or 'unstated'}: "
            f"{len(rows):,} of {len(self.catalogue):,} bodies."
        )
        if isinstance(orbits := self.catalogue.orbits, Histories):
            if self.catalogue.layout != "SPK":
                count = sum(len(own.dates) for row in self.rows for own in orbits.stretches[row])
                title += f" The file has {count:,} state(s) of them."
            title += " Each one's first state is shown."
        axes = [f"{x} (km)" for x in "xyz"] + [f"v{x} (km/s)" for x in "xyz"]
        return Table(title, ["name", "epoch (JD TDB)", "frame", *axes], rows)


def _states(selection: Selection, catalogue: Catalogue) -> tuple[Any, Array, float]:
    """The rows, their states, and the centre's mu: NaN if it is unknown, since states need none."""
    mu = BODIES[catalogue.center].mu if catalogue.center in BODIES else np.nan
    if np.isfinite(mu) or not isinstance(catalogue.orbits, Conics):
        rows = selection.rows(catalogue, mu)
        with np.errstate(invalid="ignore"):
            states = catalogue.states(rows, mu)
        if np.isfinite(states).all():
            return rows, states, mu
        if np.isfinite(mu):
            row = rows[np.argmin(np.isfinite(states).all(axis=1))]
            raise InputError(f"{catalogue.places[row]}: its elements give no finite state")
    if catalogue.center is None:
        raise InputError(
            f"{catalogue.path} does not say what its bodies orbit; add a column 'center', or "
            "name it like --center earth"
        )
    raise InputError(f"{catalogue.path}: {unknown('center', catalogue.center, BODIES)}")
