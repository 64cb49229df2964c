"""Finding a catalogue's rows by name, number or designation."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import translate
from itertools import compress

from rdvopt.catalogues.readers import Catalogue
from rdvopt.catalogues.readers.orbits import ElementSets
from rdvopt.core.errors import InputError, unknown

#: The parts of "433 Eros (A898 PA)", "(433) Eros", "1P/Halley" and "ISS (ZARYA)".
#: The year of "2001 GP2" is not a number.
_PARTS = re.compile(
    r"((?:\((\d+)\)|(\d+[PDI](?:-[A-Z]+)?)/|(?!\d{4} (?:[A-Z]{2}\d*|[PT]-[L123])\b)(\d+) )?([^(]*))"
    r"(?:\((.*)\))?"
)


def _keys(texts: Sequence[str]) -> list[str]:
    """Without blanks, brackets, case and leading zeros."""
    lines = "\n".join(texts).casefold().translate(str.maketrans("", "", " ()"))
    return re.sub(r"\n0+(?=.)", "\n", f"\n{lines}").split("\n")[1:]


def _key(text: str) -> str:
    return _keys([" ".join(unicodedata.normalize("NFC", text).split())])[0]


def find_rows(catalogue: Catalogue, names: Sequence[str], namesakes: bool = False) -> list[int]:
    """The row of each name, in the order given. A name with * gives every row that fits.

    With `namesakes`, so does a name that several bodies go by.
    """
    matches = _matches(catalogue, {_key(name) for name in names if "*" not in name})
    asked_as: dict[int, str] = {}
    for name in names:
        if "*" in name:
            rows = _fitting(catalogue, name)
            asked_as |= {row: name for row in rows if row not in asked_as}
        else:
            rows = matches.get(_key(name)) or _labelled(catalogue, name)
            if not namesakes:
                _require_one(catalogue, name, rows, asked_as)
            asked_as |= dict.fromkeys(rows, name)
        if not rows:
            # Comparing a misspelt name with a million others would take a minute.
            start = name.strip()[:3].casefold()
            near = [known for known in catalogue.names if start in known.casefold()][:2000]
            known = [*near, *catalogue.names[:2000]]
            known += filter(None, (_PARTS.findall(whole)[0][4].strip() for whole in known[:]))
            raise InputError(f"{catalogue.path}: {unknown('body', name, known)}")
    return list(asked_as)


def _matches(catalogue: Catalogue, keys: set[str]) -> dict[str, list[int]]:
    """The rows of each key: by whole name, else by a part of the name, else by identifier."""
    found: dict[str, list[int]] = {}

    def search(texts: list[str], rows: Iterable[int]) -> None:
        wanted, new = keys - found.keys(), defaultdict(list)
        for key, row in compress(zip(texts, rows, strict=True), map(wanted.__contains__, texts)):
            new[key].append(row)
        found.update(new)

    def by_number() -> None:
        for column in catalogue.identifiers:
            if any(key.isdigit() for key in keys - found.keys()):
                search([key if key.isdigit() else "" for key in _keys(column)], rows)

    def by_parts(parts: list[tuple[str, int]]) -> None:
        if parts:
            search(_keys([part for part, _ in parts]), (row for _, row in parts))

    # A number is a satellite's catalogue number, never the 733 of "COSMOS 2457 (733)".
    rows, of_satellites = range(len(catalogue)), isinstance(catalogue.orbits, ElementSets)
    if of_satellites:
        by_number()
    search(whole := _keys(catalogue.names), rows)
    if rest := keys - found.keys():
        # A few names are quicker to find as fragments than every name is to take apart.
        holds = re.compile("|".join(map(re.escape, rest)) if len(rest) < 50 else "").search
        split = {
            row: _PARTS.findall(catalogue.names[row])[0]
            for row in compress(rows, map(holds, whole))
        }
        parts = [(part, row) for row, own in split.items() for part in set(own) - {""}]
        by_parts([(part, row) for part, row in parts if not part.strip().isdigit()])
        if not (of_satellites and catalogue.identifiers):
            by_parts(
                [(part, row) for row, own in split.items() for part in own[1:4] if part.isdigit()]
            )
            by_number()
            by_parts(parts)
    for column in catalogue.identifiers:
        if keys - found.keys():
            search(_keys(column), rows)
    for column in catalogue.identifiers[:1]:  # "4 Vesta", where the two have a column each
        if keys - found.keys():
            search([number + name for number, name in zip(_keys(column), whole, strict=True)], rows)
    return found


def _labelled(catalogue: Catalogue, label: str) -> list[int]:
    """The row of a label such as "DEBRIS (33773)" or "DEBRIS #2"."""
    start = re.sub(r"\s*(\([^()]*\))?\s*(#\d+)?$", "", label).casefold()
    rows = [row for row, name in enumerate(catalogue.names) if name.casefold().startswith(start)]
    labels = catalogue.labels(rows)
    return [row for row, own in zip(rows, labels, strict=True) if _key(own) == _key(label)]


def _fitting(catalogue: Catalogue, pattern: str) -> list[int]:
    fits = re.compile(translate(pattern.strip().replace("[", "[[]")), re.IGNORECASE).match
    return [row for row, name in enumerate(catalogue.names) if fits(name)]


def _require_one(catalogue: Catalogue, name: str, rows: list[int], taken: dict[int, str]) -> None:
    if len(rows) > 1:
        examples = " or ".join(map(repr, catalogue.labels(rows[:2])))
        raise InputError(
            f"{catalogue.path}: {len(rows)} bodies go by {name!r}; name one, like {examples}"
            f" (in `names`, {name + '*'!r} takes them all)"
        )
    if rows and rows[0] in taken and "*" not in taken[rows[0]]:
        raise InputError(f"duplicate name: {taken[rows[0]]!r} and {name!r} are the same body")
