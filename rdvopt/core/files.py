"""Writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rdvopt.core.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"cannot write {path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not os.access(path, os.W_OK):  # a rename would not ask
        raise InputError(f"cannot write {path}: it is read-only")
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    return os.path.exists(path) and (path.is_char_device() or path.is_fifo())


def require_writable(path: PathLike) -> None:
    """Fail now, rather than after a long solve."""
    with _writing(path := Path(path)):
        if not is_stream(path):
            with _draft(_followed(path)):
                pass


def _followed(path: Path) -> Path:
    return Path(os.path.realpath(path)) if path.is_symlink() else path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file, with the same suffix, that takes the place of `path` once it is complete."""
    with _writing(path := Path(path)):
        if is_stream(path):  # renaming over a pipe or a device would destroy it
            yield path
            return
        with _draft(path := _followed(path)) as draft:
            with suppress(OSError):  # it may be new, or on a disk that has no modes
                shutil.copymode(path, draft)
            yield draft
            draft.replace(path)


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding=encoding, newline="")
