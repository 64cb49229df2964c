"""Rows of a catalogue that are one body: its states, or its element sets, at many dates."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from rdvopt.catalogues.readers import Catalogue
from rdvopt.catalogues.readers.histories import StateSegment, as_histories
from rdvopt.catalogues.readers.orbits import ElementSets, States
from rdvopt.core.units import DAY


def as_tables(catalogue: Catalogue, start: float | None) -> Catalogue:
    """A user's own states as tables, if they are. `start` is the date of t = 0."""
    if not isinstance(states := catalogue.orbits, States) or catalogue.epochs is None:
        return catalogue
    if states.lack_velocities():  # then its rows can be nothing else
        if catalogue.names[0] == "body 1":
            catalogue = replace(catalogue, names=["body"] * len(catalogue))
    elif not _are_tables(catalogue, states):
        return catalogue
    epochs = np.asarray(catalogue.epochs)
    dates = epochs if catalogue.dated else (start or 0.0) + epochs / DAY
    tables = as_histories([StateSegment(replace(catalogue, epochs=dates, dated=True))])
    return replace(tables, dated=catalogue.dated)


def _are_tables(catalogue: Catalogue, states: States) -> bool:
    """Each body has three dates or more, in order, and is in one place at a date that repeats."""
    if catalogue.terms or 3 * len(set(catalogue.names)) > len(catalogue):
        return False
    bodies = defaultdict(list)
    for row, body in enumerate(zip(catalogue.names, *catalogue.identifiers[:1], strict=True)):
        bodies[body].append(row)
    for rows in bodies.values():
        steps, r = np.diff(np.asarray(catalogue.epochs)[rows]), states.rows[rows, :3]
        if np.count_nonzero(steps) < 2 or not (np.all(steps >= 0) or np.all(steps <= 0)):
            return False
        jumps = np.linalg.norm(np.diff(r, axis=0), axis=1) > 1e-6 * np.linalg.norm(r[1:], axis=1)
        if np.any(jumps & (steps == 0)):
            return False
    return True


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
        # A satellite is renamed once it is identified. Made-up ones share a number, but no launch,
        # or are in different places at one date.
        launches = {column[row] for column in catalogue.identifiers[1:2] for row in rows} - {""}
        places = {(epochs[row], catalogue.orbits.mean_anomaly[row]) for row in rows}
        named = {(epochs[row], catalogue.names[row]) for row in rows}
        dates = len(set(epochs[rows]))
        is_one = len(launches) == 1 and dates in (len(named), len(places) if dates > 1 else 0)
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
