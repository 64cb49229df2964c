"""Writes the parts of the manual that come from the code: python docs/generate.py"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import rdvopt
from rdvopt.core.descriptions import FIELDS_HEADING, field_facts
from rdvopt.core.record import Record
from rdvopt.scenario import KINDS
from rdvopt.solvers.matching import refusal
from rdvopt.solvers.registry import as_solver, solver_names

DOCS = Path(__file__).parent
EXAMPLES = {
    "rendezvous": "leo-to-geo",
    "tour": "asteroids-4",
    "multi-arc-tsp": "ferry-round",
    "intercept": "intercept",
    "multi-impulse": "earth-venus-impulses",
    "proximity": "safe-approach",
    "gravity-assist": "voyager-2",
    "low-thrust": "earth-mars-low-thrust",
}
_RESULTS = ("Result", "Trajectory", "Impulse", "Encounter", "Check")
_HEAD = """# Reference

Every key of a scenario or solver file, as `help()` shows it. A key with a unit takes
[any unit of that kind](scenarios.md#units), and is held in the one given here.
`python docs/generate.py` writes this page from the code.
"""


def _summary(cls: Any) -> str:
    own = inspect.cleandoc(vars(cls).get("__doc__") or "").partition(FIELDS_HEADING)[0]
    return " ".join(own.partition("\n\n")[0].split())


def solver_table() -> str:
    models = {k: rdvopt.load(DOCS.parent / "models" / f"{n}.toml") for k, n in EXAMPLES.items()}
    lines = ["| Solver | Method | Models |", "|---|---|---|"]
    for name in solver_names():
        solver = as_solver(name)
        taken = [kind for kind, model in models.items() if refusal(model, solver) is None]
        listed = "all" if len(taken) == len(models) else ", ".join(taken)
        lines.append(f"| `{name}` | {_summary(type(solver))} | {listed} |")
    return "\n".join(lines) + "\n"


def _records_in(annotation: Any) -> Iterator[type[Record]]:
    if inspect.isclass(annotation) and issubclass(annotation, Record):
        yield annotation
    for part in get_args(annotation):
        yield from _records_in(part)


def _tables_of(cls: Any, name: str) -> list[type[Record]]:
    fields = getattr(cls, "model_fields", {})
    info = fields.get(name) or next((each for each in fields.values() if each.alias == name), None)
    return list(_records_in(info.annotation)) if info else []


def _section(title: str, cls: Any, told: dict[Any, str]) -> str:
    """`told` has the facts of earlier sections, each with its title, so that none stands twice."""
    rows, elsewhere = [], {}
    for fact in field_facts(cls):
        if fact in told:
            elsewhere.setdefault(told[fact], []).append(f"`{fact.name}`")
            continue
        told[fact] = title
        links = [f" See [{t.__name__}](#{t.__name__.lower()})." for t in _tables_of(cls, fact.name)]
        meaning = (fact.description + "".join(links)).replace("|", "\\|")
        rows.append(f"| `{fact.name}` | {fact.unit} | {fact.default} | {meaning} |")
    shared = [f"As in {where}: {', '.join(names)}." for where, names in elsewhere.items()]
    table = "\n".join(["| Key | Unit | Default | Meaning |", "|---|---|---|---|", *rows])
    parts = [f"### {title}", " ".join([_summary(cls), *shared]).strip(), table if rows else ""]
    return "\n\n".join(filter(None, parts))


def tables() -> list[type[Record]]:
    """Every kind of table that a scenario can hold, however deep."""
    found = [getattr(rdvopt, name) for name in KINDS.values()]
    for cls in found:
        for name in cls.model_fields:
            found += [table for table in _tables_of(cls, name) if table not in found]
    return found[len(KINDS) :]


def reference() -> str:
    solvers = {n: getattr(rdvopt.solvers, cls) for n, (_, cls) in rdvopt.solvers.BUILT_IN.items()}
    chapters = {
        "Scenarios": {"every orbital scenario": rdvopt.OrbitalModel}
        | {f"`{kind}`": getattr(rdvopt, name) for kind, name in KINDS.items()},
        "Tables within a scenario": {cls.__name__: cls for cls in tables()},
        "Solvers": {f"`{name}`": cls for name, cls in solvers.items() if cls.model_fields},
        "Results": {name: getattr(rdvopt, name) for name in _RESULTS},
    }
    parts = [_HEAD.rstrip()]
    for chapter, classes in chapters.items():
        told: dict[Any, str] = {}
        parts += [f"## {chapter}", *(_section(title, cls, told) for title, cls in classes.items())]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    solvers = DOCS / "solvers.md"
    table = re.compile(r"^\| Solver \| Method.*?\n(?=\n)", re.MULTILINE | re.DOTALL)
    text = table.sub(lambda _: solver_table(), solvers.read_text(encoding="utf-8"))
    return {solvers: text, DOCS / "reference.md": reference()}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
