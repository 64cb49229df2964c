"""Every way to edit one field of a result file, and whether the check notices."""

import copy
import json
import re

import rdvopt
from rdvopt.core.result_format import RECORDS

#: The scenario is the question, and the time scale only says how its dates are shown.
_NO_CLAIM = {"scenario", "time_scale", *RECORDS}
_FOREIGN = {
    "impulses[]": {"vehicle": 3, "size": 1.0},
    "encounters[]": {"vehicle": 3, "periapsis": 7e3, "v_infinity": 1.5, "v_out": [1.0, 2.0, 3.0]},
    "details": {"margin": 1.0, "prices": [1.0], "launch": {"c3": 1.0}, "propellant": [1.0]},
    "": {
        "final_mass": 1.0,
        "pole": [0.0, 0.0, 1.0],
        "vehicles": [{"delta_v": 1.0}],
        "delta_v": 1.0,
    },
}


def places(value, rng, most, path=()):
    """The paths to everything in a file; of a long list, to its ends and a few drawn items."""
    yield path, value
    if isinstance(value, dict):
        keys = [key for key in value if path or key not in _NO_CLAIM]
    elif isinstance(value, list):
        keys = range(len(value))
        if len(value) > most:
            keys = sorted({0, len(value) - 1, *rng.integers(len(value), size=most - 2).tolist()})
            keys = keys if most > 2 else [int(rng.integers(len(value)))]
    else:
        return
    for key in keys:
        yield from places(value[key], rng, most, (*path, key))


def name_of(path):
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def kind_of(path):
    """Its name without indices, and the same for an alternative as for the answer."""
    return re.sub(r"^alternatives\[\]\.?(?=.)", "", re.sub(r"\[\d+\]", "[]", name_of(path)))


def _changed(value, parent):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value + 1
    if isinstance(value, float):
        beside = (
            parent if isinstance(parent, list) else [value, *map(parent.get, ("limit", "scale"))]
        )
        return value + 0.01 * max(abs(each or 0.0) for each in beside) + 0.01
    return 1.0 if value is None else f"{value} B"


def _differ(one, other):
    return abs(one - other) > 1e-4 if isinstance(one, float) else one != other


def edits(saved, rng, most):
    """Rows of a verb, a path, and what stands there afterwards; `...` deletes."""
    parents = {}
    for path, value in places(saved, rng, most):
        parents[path] = value
        if path and value not in (None, []):
            yield "delete", path, ...
        if isinstance(value, list):
            if value and _differ(value[0], value[-1]):
                yield "swap", path, [value[-1], *value[1:-1], value[0]]
            if value:
                yield "repeat", path, [*value, value[-1]]
        elif isinstance(value, dict):
            for key, added in _FOREIGN.get(kind_of(path), {}).items():
                if key not in value:
                    yield "add", (*path, key), added
        else:
            yield "change", path, _changed(value, parents[path[:-1]])


def edited(saved, path, new):
    if not path:
        return new
    parent = copy.copy(saved)
    if new is ... and not path[1:]:
        del parent[path[0]]
    else:
        parent[path[0]] = edited(saved[path[0]], path[1:], new) if path[1:] else new
    return parent


def rounded_otherwise(value, rng):
    """A scenario whose lengths, speeds, angles and mu differ in their last bits."""
    if isinstance(value, dict):
        same = {"limits", "departure", "arrival", "flybys", "flyby_search", "swing_by"}
        return {k: v if k in same else rounded_otherwise(v, rng) for k, v in value.items()}
    if isinstance(value, list):
        return [rounded_otherwise(item, rng) for item in value]
    if isinstance(value, str) and value.endswith((" km", " km/s", " km3/s2", " rad")):
        return re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda x: repr(_nudged(float(x[0]), rng)), value)
    return value


def _nudged(number, rng):
    return number * (1 + 2.3e-16 * int(rng.integers(-2, 3)))


def verdict_on(saved, folder, model=None):
    """None if the file is refused. Any other error is a fault of ours."""
    (folder / "edited.json").write_text(json.dumps(saved))
    try:
        return rdvopt.check(rdvopt.load_result(folder / "edited.json", model))
    except rdvopt.InputError:
        return None
