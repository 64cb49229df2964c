"""A comparison's tables and pictures, from its runs or from its folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.bench import typeset
from rdvopt.bench.folder import as_runs, write_table
from rdvopt.bench.scores import TOLERANCE, Scores, Targets
from rdvopt.bench.summary import ranks_of, summary_of
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.files import PathLike, write_text

PICTURES = ("convergence", "target-distribution", "performance-profile", "data-profile")
_FORMATS = ("png", "pdf", "svg")
#: Publishers refuse Type 3 fonts, and an SVG's text should stay text.
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none"}


def picture_formats(formats: str | Iterable[str]) -> list[str]:
    names = formats.split(",") if isinstance(formats, str) else list(formats)
    names = [name for given in names if (name := str(given).strip().lower().lstrip("."))]
    for name in names:
        if name not in _FORMATS:
            raise InputError(unknown("picture format", name, _FORMATS))
    return list(dict.fromkeys(names))


def report_files(out: PathLike, formats: str | Iterable[str]) -> list[Path]:
    """All that `write_report` writes."""
    tables = [f"{name}.{kind}" for name in ("summary", "ranks") for kind in ("csv", "md", "tex")]
    pictures = [f"{name}.{kind}" for name in PICTURES for kind in picture_formats(formats)]
    return [Path(out, name) for name in (*tables, "history.csv", *pictures)]


def plot_comparison(
    runs: Any,
    kind: str = "convergence",
    *,
    by: str | None = None,
    targets: Targets = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """A matplotlib figure of a table of runs, or of a comparison's folder.

    `kind` is "convergence", "target-distribution", "performance-profile" or "data-profile". `by`
    is "evaluations" or "time": by default, evaluations if the runs had a limit on them.
    """
    return _figure(Scores(as_runs(runs), targets, tolerance, by), kind)


def _figure(scores: Scores, kind: str) -> Any:
    from rdvopt.bench import curves
    from rdvopt.plots.comparison import draw

    if kind not in PICTURES:
        raise InputError(unknown("picture", kind, PICTURES))
    return draw(getattr(curves, kind.replace("-", "_"))(scores))


def write_report(
    runs: Any,
    out: PathLike | None = None,
    *,
    by: str | None = None,
    targets: Targets = None,
    tolerance: float = TOLERANCE,
    formats: str | Iterable[str] = "png",
) -> list[Path]:
    """Write the tables as CSV, Markdown and LaTeX, and the pictures; return the files.

    `runs` is a table of runs or a comparison's folder, which is also the default `out`. `formats`
    are any of "png", "pdf" and "svg". The other options are those of `plot_comparison`.
    """
    scores, formats = Scores(as_runs(runs), targets, tolerance, by), picture_formats(formats)
    if out is None:
        if isinstance(runs, pd.DataFrame):
            raise InputError("name a folder for the report, as `out`")
        out = runs if Path(runs).is_dir() else Path(runs).parent
    history = _history(scores)
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}") from None
    summary, ranks = summary_of(scores), ranks_of(scores)
    printed = {"summary": typeset.for_print(summary, scores.by), "ranks": ranks.dropna(subset="p")}
    notes = typeset.notes_of(summary)
    for name, table in (("summary", summary), ("ranks", ranks)):
        write_table(Path(out, f"{name}.csv"), table)
        write_text(Path(out, f"{name}.md"), typeset.markdown(printed[name], notes))
        write_text(Path(out, f"{name}.tex"), typeset.latex(printed[name], notes))
    write_table(Path(out, "history.csv"), history)
    for name in PICTURES if formats else ():
        from matplotlib import rc_context

        from rdvopt.plots.style import save_figure

        figure = _figure(scores, name)
        for kind in formats:
            with rc_context(_FONTS):
                save_figure(figure, Path(out, f"{name}.{kind}"))
    return report_files(out, formats)


def _history(scores: Scores) -> pd.DataFrame:
    """A row for each improvement of each run."""
    histories = scores.require_histories()
    runs = scores.runs.loc[scores.runs.index.repeat(list(map(len, histories)))]
    seconds, evaluations, objectives = np.vstack(histories).T
    return runs[["scenario", "solver", "seed"]].assign(
        time=seconds, evaluations=evaluations.astype(int), objective=objectives
    )
