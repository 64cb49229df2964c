"""What a command is asked to write: refused before it starts, or written whatever else fails."""

import gc
import json
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import rdvopt
from rdvopt.cli.terminal import tell
from rdvopt.core.errors import InputError
from rdvopt.core.files import is_stream, require_writable
from rdvopt.core.interrupts import on_interrupt

if TYPE_CHECKING:
    from rdvopt.core.model import Model
    from rdvopt.core.result import Result


class Outputs(NamedTuple):
    out: Path | None
    plot: Path | None
    oem: Path | None = None
    csv: Path | None = None

    def load(self, scenario: Path) -> "Model":
        """The scenario's model, if these files can be written for it."""
        for path in filter(None, self):
            require_writable(path)
        if self.plot:
            from rdvopt.plots.style import require_figure_path

            require_figure_path(self.plot)
        gc.disable()  # loading is mostly imports, whose objects live to the end
        try:
            model = rdvopt.load(scenario)
        finally:
            gc.freeze()
            gc.enable()
        if self.plot or self.csv:
            from rdvopt.models.orbital import as_mission

            as_mission(model, "picture" if self.plot else "CSV file")
        if self.oem:
            from rdvopt.export.ephemeris import require_oem

            require_oem(model)
        return model


class ResultFile:
    """The file of `solve --out`, and the answer that it held before."""

    def __init__(self, path: Path) -> None:
        from rdvopt.io.text import read_text

        # Now, since /dev/stdout leads elsewhere during the solve.
        self._path, self._target = path, None if is_stream(path) else os.path.realpath(path)
        self._scenario, self._objective = None, math.inf
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            saved = json.loads(read_text(path)) if os.path.isfile(path) else {}
            self._scenario, self._objective = saved["scenario"], float(saved["objective"])

    def keep(self, interim: "Result") -> None:
        """Unless the file has a better answer to the same scenario."""
        is_worse = (interim.objective or 0.0) >= self._objective
        if self._target and not (is_worse and interim.to_dict()["scenario"] == self._scenario):
            with suppress(InputError):  # if it lasts, the final save says so
                interim.save(self._target)

    def save(self, result: "Result") -> None:
        if result.trajectory is None and self._scenario is not None:
            tell(f"{self._path} is left as it was: it holds an answer, and this run found none")
            return
        with on_interrupt(lambda: None):
            result.save(self._path)


def show(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it again
        if not isinstance(error, BrokenPipeError):  # that reader has seen enough
            raise InputError(f"cannot print the answer: {error.strerror}") from None


def deliver(*steps: Callable[[], object] | None) -> None:
    """Take every step, and only then tell of those that failed."""
    failures = []
    for step in filter(None, steps):
        try:
            step()
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("; ".join(failures))
