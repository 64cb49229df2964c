"""The decorators of compiled kernels: cached on disk, and free of the interpreter lock."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest(module_name: str) -> str:
    """A digest of a module's source and of the kernels' modules that it imports, however deep."""
    source = Path(sys.modules[module_name].__file__ or "").read_bytes()
    digest = hashlib.sha256(source)
    for imported in re.findall(rb"^from (rdvopt\.astro\.[\w.]+) import", source, re.MULTILINE):
        digest.update(_sources_digest(imported.decode()).encode())
    return digest.hexdigest()


class _Cache(FunctionCache):
    """Numba's own cache misses an edit to a callee in another file; this one does not."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._digest = _sources_digest(function.__module__)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), self._digest)


def _compile(function: Any, **options: Any) -> Any:
    # NumPy's error model gives inf and NaN in place of exceptions, which would stop vectorisation.
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if isinstance(dispatcher, Dispatcher):  # it is not, under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # no folder can be written: compile on every run
            dispatcher._cache = _Cache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile with fused multiply-adds, the one liberty that keeps NaN and infinity."""
    return _compile(function, fastmath={"contract"})


def inlined(function: Function) -> Function:
    """A kernel that dissolves into its callers, so that their loops can be vectorised."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def exact(function: Function) -> Function:
    """Compile with every operation rounded as it is written."""
    return _compile(function, fastmath=False)
