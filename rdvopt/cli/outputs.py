"""What a command is asked to write: refused before it starts, or written whatever else fails."""

import gc
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import rdvopt
from rdvopt.cli.terminal import tell
from rdvopt.core.errors import InputError
from rdvopt.core.files import is_stream, require_writable
from rdvopt.core.interrupts import on_interrupt
from rdvopt.io.writing import require_figure_path


class _Clash(BaseException):
    """No reader's `except` may take it for a fault of its file, and go on."""


def _are_one_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


@contextmanager
def reserving(**outputs: Path | list[Path] | None) -> Iterator[Callable[[str, Path], None]]:
    """No command writes over a file that it reads, or writes one file twice.

    Python tells of every file that is opened, so this holds for what a user's own code reads too.
    It gives the function that reserves a further file for an option.
    """
    options, read, is_watching = dict[str, str](), set[str](), True

    def require_spared(source: str) -> None:
        for name, option in list(options.items()):
            if _are_one_file(name, source):
                raise _Clash(f"{option} would overwrite {source}, which this command reads")

    def reserve(option: str, path: Path) -> None:
        if is_stream(path):
            return
        asked, name = f"--{option.replace('_', '-')} {path}", os.path.realpath(path)
        for other, its_option in options.items():
            if name == other or _are_one_file(name, other):
                raise InputError(f"{asked} would overwrite the file of {its_option}")
        options[name] = asked
        for source in list(read):
            require_spared(source)

    def audit(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and is_watching:
            path, _, flags = details
            if not (isinstance(path, int) or flags & (os.O_WRONLY | os.O_CREAT)):
                read.add(source := os.fsdecode(path))
                require_spared(source)

    try:
        for option, paths in outputs.items():
            for path in [paths] if isinstance(paths, Path) else paths or []:
                reserve(option, path)
        if any(outputs.values()):
            sys.addaudithook(audit)
        yield reserve
    except _Clash as clash:
        raise InputError(str(clash)) from None
    finally:
        is_watching = False


if TYPE_CHECKING:
    from rdvopt.core.model import Model
    from rdvopt.core.result import Result


class Files(NamedTuple):
    """Those that are asked for of a result, by their options."""

    out: Path | None = None
    plot: Path | None = None
    oem: Path | None = None
    opm: Path | None = None
    csv: Path | None = None

    def require_writable(self) -> None:
        require_outputs(self.plot, self.out, self.oem, self.opm, self.csv)

    def require_suited(self, model: "Model") -> None:
        if self.plot or self.csv:
            from rdvopt.models.orbital import as_mission

            as_mission(model, "picture" if self.plot else "CSV file")
        if self.oem:
            from rdvopt.export.flight import require_oem

            require_oem(model)
        if self.opm:
            from rdvopt.export.opm import require_opm

            require_opm(model)


def load_for(scenario: Path, *paths: Path | None) -> "Model":
    """The scenario's model, if these `Files` can be written for it."""
    (files := Files(*paths)).require_writable()
    gc.disable()  # loading is mostly imports, whose objects live to the end
    try:
        model = rdvopt.load(scenario)
    finally:
        gc.freeze()
        gc.enable()
    files.require_suited(model)
    return model


def require_outputs(picture: Path | None, *others: Path | None) -> None:
    for path in filter(None, others):
        require_writable(path)
    if picture:
        require_figure_path(picture)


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
