"""Rows of a catalogue that are one body: its states, or its element sets, at many dates."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from rdvopt.io.catalogue import Catalogue
from rdvopt.io.catalogue.histories import StateSegment, as_histories
from rdvopt.io.catalogue.orbits import ElementSets, States


def as_tables(catalogue: Catalogue) -> Catalogue:
    """A user's own states are tables if each body has three or more, at rising dates."""
    is_dated = catalogue.dated and catalogue.epochs is not None
    if not (isinstance(catalogue.orbits, States) and is_dated) or catalogue.terms:
        return catalogue
    if 3 * len(set(catalogue.names)) > len(catalogue):
        return catalogue
    dates = defaultdict(list)
    bodies = zip(catalogue.names, *catalogue.identifiers[:1], strict=True)
    for body, date in zip(bodies, np.asarray(catalogue.epochs).tolist(), strict=True):
        dates[body].append(date)
    is_rising = all(len(own) > 2 and np.all(np.diff(own) > 0) for own in dates.values())
    return as_histories([StateSegment(catalogue)]) if is_rising else catalogue


def nearest_sets(catalogue: Catalogue, date: float | None) -> Catalogue:
    """With each satellite's set that is nearest to a date, or with no date its latest."""
    epochs, numbers = catalogue.epochs, (catalogue.identifiers or [[]])[0]
    if not isinstance(catalogue.orbits, ElementSets) or epochs is None:
        return catalogue
    if len(set(numbers)) == len(numbers):
        return catalogue
    sharing, satellites = defaultdict(list), defaultdict(list)
    for row, number in enumerate(numbers):
        sharing[number or f"row {row}"].append(row)
    for number, rows in sharing.items():
        # A satellite is renamed once it is identified. Made-up ones share a number, but no launch.
        launches = {column[row] for column in catalogue.identifiers[1:2] for row in rows}
        dated = {(epochs[row], catalogue.names[row]) for row in rows}
        is_one = len(launches) == 1 and all(launches) and len(dated) == len(set(epochs[rows]))
        for row in rows:
            satellites[number, is_one or catalogue.names[row]].append(row)
    ages = -epochs if date is None else np.abs(epochs - date)
    ages = np.where(catalogue.complete(), ages, np.inf)
    # Of two sets of one date, the later in the file corrects the other.
    kept = [min(reversed(rows), key=ages.__getitem__) for rows in satellites.values()]
    return replace(
        catalogue,
        places=replace(catalogue.places, lines=catalogue.places.lines[kept]),
        names=[catalogue.names[row] for row in kept],
        identifiers=[[column[row] for row in kept] for column in catalogue.identifiers],
        orbits=ElementSets(**{key: own[kept] for key, own in vars(catalogue.orbits).items()}),
        epochs=epochs[kept],
        frames=catalogue.frames and catalogue.frames[: len(kept)],
        terms={key: column.of_rows(kept) for key, column in catalogue.terms.items()},
    )
