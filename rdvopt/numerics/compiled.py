"""The decorators of compiled kernels: cached on disk, and free of the interpreter lock."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, typeof_impl

from rdvopt.numerics.cache import KernelCache, sources_digest

Function = TypeVar("Function", bound=Callable[..., Any])
#: NumPy's error model gives inf and NaN in place of exceptions, which would stop vectorisation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


class Kernel:
    """A function in two compiled forms: for Python to call, and for other kernels.

    The second needs no wrapper for Python's objects, which saves an eighth of a first run.
    """

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        sources_digest(function.__module__)  # now, while the file is what was imported
        self.py_func, self._options = function, options

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self.entry(*args, **named)

    def __reduce__(self) -> str:
        """Pickled by name, as a function is, so that a worker finds it in its own cache."""
        return str(self.py_func.__qualname__)

    @cached_property
    def entry(self) -> Any:
        return self._jitted(no_cpython_wrapper=False)

    @cached_property
    def callee(self) -> Any:
        return self._jitted(no_cpython_wrapper=True)

    def _jitted(self, **form: bool) -> Any:
        jitted = numba.njit(self.py_func, **_OPTIONS, **self._options, **form)
        with suppress(RuntimeError):  # no folder can be written: compile on every run
            jitted._cache = KernelCache(self.py_func, str(form))
        return jitted


@typeof_impl.register(Kernel)
def _type_in_a_kernel(called: Kernel, _: Any) -> Any:
    return numba.typeof(called.callee)


class _Economy(event.Listener):
    """Spares a first run two kinds of waste while one of our kernels compiles.

    The collector would walk the compiler's objects again and again. And a callee needs little
    optimising on its own, since each caller optimises its copy in full.
    """

    def __init__(self) -> None:
        self._outer: list[tuple[Any, bool]] = []

    def on_start(self, started: Any) -> None:
        self._outer.append((numba.config.OPT, gc.isenabled()))
        jitted, numba.config.OPT = started.data["dispatcher"], self._outer[0][0]
        if str(jitted.py_func.__module__).startswith("rdvopt."):
            gc.disable()
            if jitted.targetoptions.get("no_cpython_wrapper"):
                numba.config.OPT = 1

    def on_end(self, ended: Any) -> None:
        numba.config.OPT, was_collecting = self._outer.pop()
        if was_collecting:
            gc.enable()


event.register("numba:compile", _Economy())


def _compile(function: Any, **options: Any) -> Any:
    return function if numba.config.DISABLE_JIT else Kernel(function, **options)


def kernel(function: Function) -> Function:
    """Compile with every operation rounded as it is written.

    Intervals need that. So does a repeatable seed: a compiler that is free to fuse operations
    fuses different ones in a fresh kernel and in its cached copy.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A kernel that dissolves into its callers, so that their loops can be vectorised."""
    return _compile(function, forceinline=True)


def spliced(function: Function) -> Function:
    """A large part of one kernel. It is compiled only with its caller, and so only once."""
    return numba.njit(function, inline="always")


def bare(function: Function) -> Function:
    """An inlined kernel that makes no arrays, and so need not count references to them."""
    return _compile(function, forceinline=True, _nrt=False)


@intrinsic
def _fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, terms: Any) -> Any:
        real = ir.DoubleType()
        form = ir.FunctionType(real, [real] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [real], form), terms)

    return numba.float64(*[numba.float64] * 3), emit


#: a b + c inside a kernel, in one instruction and one rounding if the processor has it.
fma: Callable[[float, float, float], float] = (
    (lambda a, b, c: a * b + c) if numba.config.DISABLE_JIT else _fused
)


@intrinsic
def _widen(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), emit


#: Lets the calling kernel's loops use the widest vectors, which LLVM avoids on Intel's processors.
use_widest_vectors: Callable[[], None] = (lambda: None) if numba.config.DISABLE_JIT else _widen
