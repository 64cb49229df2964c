"""The decorators of compiled kernels: cached on disk, and free of the interpreter lock."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

from rdvopt.numerics.jit.dispatcher import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Any, **options: Any) -> Any:
    # NumPy's error model gives inf and NaN in place of exceptions, which would stop vectorisation.
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": False}
    options |= {"no_cfunc_wrapper": True}
    return function if numba.config.DISABLE_JIT else Kernel(function, options)


def kernel(function: Function) -> Function:
    """Compile with every operation rounded as it is written.

    Intervals need that. So does a repeatable seed: a compiler that is free to fuse operations
    fuses different ones in a fresh kernel and in its cached copy.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A kernel that dissolves into its callers, so that their loops can be vectorised."""
    return _compile(function, forceinline=True)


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
