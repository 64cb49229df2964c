"""A table's title may speak of a frame or a time scale other than the one that is assumed."""

import re

from rdvopt.catalogues.readers import Catalogue
from rdvopt.catalogues.readers.orbits import Slots
from rdvopt.core.dates import is_date
from rdvopt.core.errors import InputError
from rdvopt.dynamics.conventions import frame_named, time_scale_named
from rdvopt.dynamics.frames import scenario_frame

_FRAME = r"\b(?:TEME|[MT]OD|ITR[FS]\d*|ECEF|[GI]CR[FS]|EME2000|(?i:ecliptic|equatorial))\b"
#: But for that of a date in the title, which tells when the file was made.
_SCALE = r"(?<!\d )\b(?:UTC|TAI|TT|TDB|GPS(?= time))\b"
_OWN_SCALE = re.compile(r"(?i)UTC|TAI|TT|TD[BT]|GPS|GMT|Z$|:[\d.]+[-+]")


def require_plain_title(catalogue: Catalogue, center: str | None) -> None:
    """Prose is not obeyed, since it may be about something else, but it is not overruled either."""
    doubts, dates = [], catalogue.unscaled
    if center and not catalogue.frames and not isinstance(catalogue.orbits, Slots):
        doubts.append(("frame", _FRAME, frame_named, {scenario_frame(center)}))
    if dates and not _OWN_SCALE.search(f"{dates.heading} {dates.first}"):
        assumed = {"UTC"} if is_date(dates.first) else {"TDB", "TT"}
        doubts.append(("time_scale", _SCALE, time_scale_named, assumed))
    headings = " ".join(catalogue.headings)
    for key, pattern, named, assumed in doubts:
        words = [word for word in re.findall(pattern, catalogue.title) if word not in headings]
        if words and assumed.isdisjoint(map(named, words)):
            raise InputError(
                f"{catalogue.path}: its title speaks of {words[0]}, but {min(assumed)} would be "
                f'assumed; say which holds, like {key} = "{words[0]}"'
            )
