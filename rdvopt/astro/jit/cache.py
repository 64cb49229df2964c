"""Compiled kernels on disk, shared by all processes."""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CacheImpl, FunctionCache
from numba.core.runtime import rtsys

from rdvopt.astro.jit.callees import Callee

#: Tasks that compile other kernels, for when this process would wait for another.
while_waiting: list[Callable[[], object]] = []


@cache
def sources_digest(module_name: str) -> str:
    """A digest of a module's source and of the kernels' modules that it imports, however deep."""
    source = Path(sys.modules[module_name].__file__ or "").read_bytes()
    digest = hashlib.sha256(source)
    for imported in re.findall(rb"^from (rdvopt\.astro\.[\w.]+) import", source, re.MULTILINE):
        digest.update(sources_digest(imported.decode()).encode())
    return digest.hexdigest()


class KernelCache(FunctionCache):
    """Numba's own cache misses an edit to a callee in another file; this one does not."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), sources_digest(self._py_func.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that compiling needs, which is a third of a short solve."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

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
