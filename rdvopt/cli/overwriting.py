"""No command writes over a file that it reads, or writes one file twice.

Python tells of every file that is opened, so this holds for what a user's own code reads too.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rdvopt.core.errors import InputError
from rdvopt.core.files import is_stream


class _Clash(BaseException):
    """No reader's `except` may take it for a fault of its file, and go on."""


def _are_one_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


class Reserved:
    """The files that a command will write."""

    def __init__(self) -> None:
        self._options: dict[str, str] = {}
        self._read: set[str] = set()
        self.is_watching = True

    def add(self, option: str, path: Path) -> None:
        if is_stream(path):
            return
        asked, name = f"--{option.replace('_', '-')} {path}", os.path.realpath(path)
        for other, its_option in self._options.items():
            if name == other or _are_one_file(name, other):
                raise InputError(f"{asked} would overwrite the file of {its_option}")
        self._options[name] = asked
        for read in list(self._read):
            self._require_spared(read)

    def audit(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and self.is_watching:
            path, _, flags = details
            if not (isinstance(path, int) or flags & (os.O_WRONLY | os.O_CREAT)):
                self._read.add(name := os.fsdecode(path))
                self._require_spared(name)

    def _require_spared(self, read: str) -> None:
        for name, option in list(self._options.items()):
            if _are_one_file(name, read):
                raise _Clash(f"{option} would overwrite {read}, which this command reads")


@contextmanager
def reserving(**outputs: Path | list[Path] | None) -> Iterator[Reserved]:
    """Within, reading one of these files is an error that names its option."""
    reserved = Reserved()
    try:
        for option, paths in outputs.items():
            for path in [paths] if isinstance(paths, Path) else paths or []:
                reserved.add(option, path)
        if any(outputs.values()):
            sys.addaudithook(reserved.audit)
        yield reserved
    except _Clash as clash:
        raise InputError(str(clash)) from None
    finally:
        reserved.is_watching = False
