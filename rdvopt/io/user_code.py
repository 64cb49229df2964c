"""Loading a user's own class, named as "file.py:Class"."""

import hashlib
import logging
import sys
import traceback
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TypeVar

from rdvopt.core.errors import InputError, unknown

Base = TypeVar("Base")
MODULE_PREFIX = "rdvopt_user_"


def names_code(reference: str) -> bool:
    return ".py:" in reference


def load_class(reference: str, folder: Path, base: type[Base]) -> type[Base]:
    """Run the file, and return its class. The same text at the same path is run only once."""
    file, _, name = reference.rpartition(":")
    if not names_code(reference):
        raise InputError(f'{reference!r} should name a class, like "my_file.py:MyClass"')
    path = (folder / file).resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    module_name = MODULE_PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if module_name not in sys.modules:
        logging.getLogger("rdvopt").info("running the Python file %s", path)
        _run(module_name, path, source)
    members = vars(sys.modules[module_name])
    classes = {k: v for k, v in members.items() if isinstance(v, type) and issubclass(v, base)}
    if name not in classes:
        raise InputError(f"{path}: {unknown(f'{base.__name__} class', name, classes)}")
    return classes[name]


def _run(module_name: str, path: Path, source: bytes) -> None:
    import cloudpickle

    spec = spec_from_file_location(module_name, path)
    assert spec is not None
    module = sys.modules[module_name] = module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        del sys.modules[module_name]
        raise InputError(
            error_in_user_code(error) or f"{path}: {type(error).__name__}: {error}"
        ) from error
    cloudpickle.register_pickle_by_value(module)  # other processes cannot import it


def error_in_user_code(error: BaseException) -> str | None:
    """The place and cause of an error that arose in a user's file, or None if it did not."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(MODULE_PREFIX):
            return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"
    return None
