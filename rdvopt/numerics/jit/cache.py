"""Compiled kernels on disk, shared by all processes."""

import hashlib
import pickle
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.caching import CacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from rdvopt.numerics.jit.callees import Callee

#: Tasks that compile other kernels, for when this process would wait for another.
while_waiting: list[Callable[[], object]] = []
#: Stands for this package in every key. Change it when a kernel's compiled form changes.
_FORM = "f69f118c0ee04faa22f3747e08ca3367c69f6d1224fdde653bb7bead5cafc7fd"
_KERNELS = "rdvopt.numerics.", "rdvopt.astro.", "rdvopt.routing.annealing.records"
_SEAL = b"\ncrc32 "


@cache
def sources_digest(module_name: str) -> str:
    """A digest of a module's source, and of the kernels and constants that it imports."""
    if module_name.startswith("rdvopt.numerics.jit."):
        return _FORM
    digest, own = hashlib.sha256(source := _source(module_name)), vars(sys.modules[module_name])
    for name in re.findall(r"^from (rdvopt\.[\w.]+) import", source.decode(), re.MULTILINE):
        if (
            name.startswith(_KERNELS)
            or ".kernels." in name
            or b"rdvopt.numerics.compiled" in _source(name)
        ):
            digest.update(sources_digest(name).encode())
            continue
        for key, value in vars(sys.modules[name]).items():  # numba freezes these into the code
            if own.get(key) is value and isinstance(value, int | float | tuple | np.dtype):
                digest.update(f"{key}={value!r}".encode())
    return digest.hexdigest()


def _source(module_name: str) -> bytes:
    return Path(sys.modules[module_name].__file__ or "").read_bytes()


class _SealedFiles(IndexDataCacheFile):
    """With a checksum, since damaged machine code would crash the process that loads it."""

    def _dump(self, content: Any) -> bytes:
        data: bytes = super()._dump(content)
        return data + _SEAL + b"%d" % zlib.crc32(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        body, seal, checksum = data.rpartition(_SEAL)
        return None if seal and zlib.crc32(body) != int(checksum) else pickle.loads(data)


class KernelCache(FunctionCache):
    """Numba's own cache misses an edit to a callee in another file; this one does not.

    What cannot be read is compiled again, and what cannot be written is done without.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, name, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), sources_digest(self._py_func.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that compiling needs, which is a third of a short solve."""
        rtsys.initialize(context)
        with self._or_forgetting():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with self._or_forgetting():  # the index is written first, and may now name older code
            self._save_overload(signature, compiled)

    @contextmanager
    def _or_forgetting(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """While another process compiles this kernel, wait: it will then be in the cache."""
        with ExitStack() as held:
            with suppress(ImportError, OSError):  # without file locks, each compiles for itself
                import fcntl

                lock = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                file = held.enter_context(lock.open("w"))
                try:
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError:
                    self._pass_time()
                    fcntl.lockf(file, fcntl.LOCK_EX)
            yield

    def _pass_time(self) -> None:
        while while_waiting:
            while_waiting.pop()()


class _SavedCallees(CacheImpl):
    def get_filename_base(self, name: str, flags: str) -> str:
        return str(super().get_filename_base(f"{name}.callee", flags))

    def reduce(self, callee: Callee) -> Any:
        return callee.saved()

    def rebuild(self, context: Any, saved: Any) -> Callee:
        return Callee.restored(context.codegen(), *saved)

    def check_cachable(self, callee: Callee) -> bool:
        return not callee.library.has_dynamic_globals  # addresses in this process


class CalleeCache(KernelCache):
    _impl_class = _SavedCallees

    def _pass_time(self) -> None:
        """The wait is short, and the other process may need the callers that this one holds."""
