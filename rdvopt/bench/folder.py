"""A comparison's folder: a file for each finished run, and the table that lists them."""

import io
import json
import math
import re
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from rdvopt.bench.scores import Scores
from rdvopt.bench.trial import COLUMNS, Row, Trial
from rdvopt.core.errors import InputError
from rdvopt.core.files import PathLike, require_writable, write_text
from rdvopt.core.report import printable
from rdvopt.export.spreadsheet import write_rows
from rdvopt.io.text import MAX_TABLE_BYTES, read_text

_TEXT = ("scenario", "solver", "status", "bound_over", "reason", "found_by", "evaluation_unit")
_WHOLE = ("evaluations", "variables", "max_evaluations")
_REACHED = ("target", "time_to_target", "evaluations_to_target")


def write_table(path: Path, table: pd.DataFrame) -> None:
    cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    write_rows(path, list(table.columns), cells)


def _table(rows: list[Row]) -> pd.DataFrame:
    """With what each run took to reach the target, so that a summary needs no histories."""
    table = pd.DataFrame(rows, columns=COLUMNS)
    numbers = set(COLUMNS) - {*_TEXT, *_WHOLE, "seed", "history"}
    table = table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(_WHOLE, "Int64"))
    if not rows:
        return table
    scores = Scores(table.assign(**{name: [row.get(name) for row in rows] for name in _REACHED}))
    reached = scores.thresholds(), scores.cost("time"), scores.cost("evaluations")
    return table.assign(
        **{name: own.where(own < math.inf) for name, own in zip(_REACHED, reached, strict=True)}
    )


class Journal:
    """A file for each finished run. `runs.csv` is made from them."""

    def __init__(self, folder: Path | None, trials: list[Trial]) -> None:
        self._folder, self._keys, self._next_table = folder, [trial.key for trial in trials], 0.0
        self.rows: dict[str, Row] = {}
        if folder is None:
            return
        try:
            (folder / "runs").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from None
        require_writable(folder / "runs.csv")
        for key in self._keys:
            if row := _saved_row(folder / "runs" / f"{key}.json"):
                self.rows[key] = row

    def add(self, trial: Trial, row: Row) -> None:
        self.rows[trial.key] = row
        if self._folder:
            write_text(self._folder / "runs" / f"{trial.key}.json", json.dumps(row))
            if (began := time.monotonic()) > self._next_table:  # its cost grows with the rows
                self.write_table()
                self._next_table = began + 50 * (time.monotonic() - began)

    def write_table(self) -> pd.DataFrame:
        table = _table([self.rows[key] for key in self._keys if key in self.rows])
        if self._folder:
            write_table(self._folder / "runs.csv", table.drop(columns="history"))
        return table


def _saved_row(path: Path) -> Row | None:
    with suppress(FileNotFoundError, ValueError):
        row = json.loads(path.read_bytes())
        if isinstance(row, dict) and {"scenario", "solver", "seed", "history"} <= row.keys():
            return row
    return None


def load_runs(folder: PathLike) -> pd.DataFrame:
    """The table that `benchmark` returned, from the folder that it wrote or from its `runs.csv`.

    It has the runs that `runs.csv` lists, each with its history from the folder `runs`.
    """
    path = Path(folder, "runs.csv") if Path(folder).is_dir() else Path(folder)
    saved = defaultdict(list)
    # The folder may also hold the runs of earlier comparisons, under other budgets or options.
    for file in sorted(path.parent.glob("runs/[!.]*.json"), key=lambda file: -file.stat().st_mtime):
        if row := _saved_row(file):
            saved[_identity(row)].append(row)
    rows = _listed(path)
    return _table([next((s for s in saved[_identity(r)] if _is_same(s, r)), r) for r in rows])


def as_runs(runs: Any) -> pd.DataFrame:
    return runs if isinstance(runs, pd.DataFrame) else load_runs(runs)


def _identity(row: Row) -> tuple[str, str, int]:
    return printable(row["scenario"]).strip(), printable(row["solver"]).strip(), row["seed"]


def _is_same(saved: Row, listed: Row) -> bool:
    """To the digits that a spreadsheet keeps."""
    return all(
        math.isclose(saved.get(name) or 0, listed.get(name) or 0, rel_tol=1e-5)
        for name in ("wall_time", "objective", "evaluations")
    )


def _listed(path: Path) -> list[Row]:
    text = read_text(path, MAX_TABLE_BYTES)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    decimal = "." if separator == "," else ","
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(f"{path} is no table of runs: {error}") from None
    table = table.rename(columns=str.strip)
    for name in ("scenario", "solver", "seed", "objective"):
        if name not in table:
            raise InputError(f"{path} is no table of runs: it has no column {name!r}")
    known = table[[name for name in table if name in (*COLUMNS, *_REACHED) and name != "history"]]
    rows = [
        {name: _cell(name, cell, decimal, f"{path}, row {number}") for name, cell in row.items()}
        for number, row in enumerate(known.to_dict("records"), 2)
        if any(row.values())
    ]
    if not rows:
        raise InputError(f"{path} lists no runs")
    return rows


def _cell(name: str, cell: str, decimal: str, place: str) -> Any:
    if name in _TEXT:  # without the apostrophe that kept a spreadsheet from running it
        text = re.sub(r"^'(?=\s*[=+\-@])", "", cell)
        return text if text or name in ("scenario", "solver", "reason") else None
    is_whole = name == "seed" or name in _WHOLE
    if not cell.strip() and name != "seed":
        return None
    with suppress(ValueError):
        if is_whole:
            return int(re.sub(r"[.,]0\s*$", "", cell))
        return float(cell.replace(decimal, "."))
    raise InputError(f"{place}: {name} should be a {'whole ' * is_whole}number, not {cell!r:.60}")
