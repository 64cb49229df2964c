"""SPICE's SPK files, such as those that Horizons makes of small bodies, read by SPICE itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.histories import Bodies, of_stretches
from rdvopt.catalogues.readers.orbits import Evaluated, Stretch
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY
from rdvopt.dynamics.conventions import Implied, Stated, center_named, frame_named
from rdvopt.io.cells import Numbers
from rdvopt.io.column import Places, located


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, int]]:
    import spiceypy

    try:
        handle = spiceypy.dafopr(str(path))
        try:
            yield spiceypy, handle
        finally:
            spiceypy.dafcls(handle)
    except spiceypy.SpiceyError as error:
        raise InputError(f"{path} is a packed or damaged SPK file: {error.short}") from None


def _states(path: Path, segment: Numbers, dates: Numbers) -> Numbers:
    with _opened(path) as (spice, handle):
        times = np.clip((dates - 0.5) * DAY, *segment[:2])
        return np.array([spice.spkpvn(handle, segment, t)[1] for t in times.tolist()])


def read_spk(path: Path, stated: Stated) -> Catalogue:
    bodies, centers = Bodies(), set[str]()
    with _opened(path) as (spice, handle):
        spice.dafbfs(handle)
        while spice.daffna():
            segment = spice.dafgs(5)[:5]
            span, (body, center, axes, *_) = spice.dafus(segment, 2, 6)
            with located(path):
                frame = frame_named(spice.frmnam(axes))
            centers.add(center_named(spice.bodc2s(center)))
            Implied("SPK", min(centers), frame, "TDB").over(stated, path)
            dates, motion = span / DAY + 0.5, Evaluated(partial(_states, path, segment))
            # NAIF's code of asteroid 433 is 2000433, or 20000433.
            whose = spice.bodc2s(body), str(body % 10**6 if body // 10**6 in (2, 20) else body)
            bodies.setdefault(whose, []).append(Stretch(dates, motion, dates, frame))
    if len(centers) != 1:
        raise InputError(f"{path} has {len(centers)} centers; a file of bodies has one")
    places = Places(path, np.arange(len(bodies)) + 1, "body")
    return of_stretches("SPK", places, min(centers), bodies)
