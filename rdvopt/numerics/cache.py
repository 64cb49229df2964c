"""Compiled kernels on disk. Only this and `routing.calls` reach past numba's public interface."""

import hashlib
import inspect
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


@cache
def sources_digest(module_name: str) -> str:
    """A digest of a module's source, and of the kernels and constants that it imports."""
    digest, own = hashlib.sha256(source := _source(module_name)), vars(sys.modules[module_name])
    for name in re.findall(r"^from (rdvopt\.[\w.]+) import", source.decode(), re.MULTILINE):
        if ".kernels." in name or re.search(rb"(?m)^from .*(numba|\.compiled)", _source(name)):
            digest.update(sources_digest(name).encode())
            continue
        for key, value in vars(sys.modules[name]).items():  # numba freezes these into the code
            if own.get(key) is value and isinstance(value, int | float | tuple | np.dtype):
                digest.update(f"{key}={value!r}".encode())
            elif own.get(key) is value and isinstance(value, type) and issubclass(value, tuple):
                digest.update(f"{key}{vars(value).get('_fields')}".encode())
    return digest.hexdigest()


def _source(module_name: str) -> bytes:
    return Path(sys.modules[module_name].__file__ or "").read_bytes()


class KernelCache(NullCache):
    """Numba's own cache misses an edit to a callee in another file; this one does not.

    A file for each signature begins with a hash of the sources and of its own content. So one that
    is stale or damaged is compiled again, and what cannot be written is done without.
    """

    def __init__(self, function: Any, form: str) -> None:
        self._store, self._form = CompileResultCacheImpl(function), form
        self._versions = f"{numba.__version__} {sources_digest(function.__module__)}".encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            seal, _, data = self._path(signature, context.codegen()).read_bytes().partition(b" ")
            if seal == self._seal(data):
                rtsys.initialize(context)  # and none of the imports that only compiling needs
                return self._store.rebuild(context, pickle.loads(data))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if self._store.check_cachable(compiled):
                data = dumps(self._store.reduce(compiled))
                self._path(signature, compiled.codegen).write_bytes(self._seal(data) + b" " + data)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, self._form, codegen.magic_tuple())).encode())
        name = f"{self._store.filename_base}.{key.hexdigest()[:16]}.nbc"
        return Path(self._store.locator.get_cache_path(), name)

    def _seal(self, data: bytes) -> bytes:
        return hashlib.sha256(self._versions + data).hexdigest().encode()


def c_function(wrapper: Any, signature: Any, wrapped: Any) -> Any:
    """As `numba.cfunc`. It is kept on disk if it wraps one of ours, whose sources are known."""
    compiled = CFunc(wrapper, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    if wrapped.__module__.startswith("rdvopt."):
        with suppress(RuntimeError):  # no folder can be written: compile on every run
            key = wrapper.__name__ + sources_digest(wrapper.__module__)
            compiled._cache = KernelCache(inspect.unwrap(wrapped), key)
    compiled.compile()
    return compiled
