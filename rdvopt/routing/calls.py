"""Calling the estimate of a leg by its address, so that one compiled search serves all."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic, is_jitted

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import Kernel, bare, kernel

#: What follows a function's array of data: the origin, the destination, and the two dates.
_TYPES = types.int64, types.int64, types.float64, types.float64
_PAIR = types.UniTuple(types.float64, 2)
_compiling = threading.Lock()


class Address(NamedTuple):
    """Where a function's machine code and its array of data are, in this process."""

    code: int
    data: int
    rows: int
    row_bytes: int


@intrinsic
def _call(_: Any, address: Any, leg: Any) -> Any:
    """A function that returns one number leaves the pair's second at zero."""
    bytes_type = types.Array(types.uint8, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        code, data, rows, row_bytes = cgutils.unpack_tuple(builder, given[0])
        # Every array of one dimension is passed alike. This one has no owner to count references.
        array = context.make_array(bytes_type)(context, builder)
        start = builder.inttoptr(data, array.data.type)
        context.populate_array(
            array, data=start, shape=[rows], strides=[row_bytes], itemsize=row_bytes, meminfo=None
        )
        taken = (bytes_type, *_TYPES)
        form = context.call_conv.get_function_type(_PAIR, taken)
        function = builder.inttoptr(code, form.as_pointer())
        values = [array._getvalue(), *cgutils.unpack_tuple(builder, given[1])]
        status, pair = context.call_conv.call_function(builder, function, _PAIR, taken, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return pair

    return _PAIR(address, types.Tuple(_TYPES)), emit


@bare
def call(address: Address, leg: tuple[Any, ...]) -> tuple[float, float]:
    """The function's value, infinite if it is no number; and its second value, if it has one."""
    value, second = _call(address, leg)
    return (value if abs(value) < math.inf else math.inf), second


@kernel
def _call_on_rows(address: Address, legs: tuple[Array, ...], out: Array) -> None:
    for k in range(out.shape[1]):
        out[0, k], out[1, k] = call(address, (legs[0][k], legs[1][k], legs[2][k], legs[3][k]))


def call_on_arrays(function: Callable[..., Any], data: Array, *legs: Array) -> Array:
    """Its two values, stacked before the shape to which the four arguments broadcast."""
    parts = np.broadcast_arrays(*legs)
    columns = [np.array(x, float if k > 1 else np.int64).ravel() for k, x in enumerate(parts)]
    out = np.empty((2, parts[0].size))
    _call_on_rows(address_of(function, data), tuple(columns), out)
    return out.reshape(2, *parts[0].shape)


def address_of(function: Callable[..., Any], data: Array) -> Address:
    """It holds in this process, while `data` lives."""
    with _compiling:
        code = _machine_code(function, data.dtype, data.flags.writeable)
    return Address(code, data.ctypes.data, len(data), data.itemsize)


@lru_cache(maxsize=256)
def _machine_code(function: Any, kind: np.dtype[Any], is_writeable: bool) -> int:
    """Numba never unloads code, so the address stays good."""
    data_type = types.Array(numba.from_dtype(kind), 1, "C", readonly=not is_writeable)
    taken, options = (data_type, *_TYPES), {"nogil": True, "error_model": "numpy"}
    options["boundscheck"] = True  # or a wrong index would read whatever lies beside the data
    try:
        compiled = function.callee if isinstance(function, Kernel) else function
        compiled = compiled if is_jitted(compiled) else numba.njit(**options)(compiled)
        compiled.compile(taken)
        returned = compiled.overloads[taken].signature.return_type
        if returned not in (numba.float64, _PAIR):
            wanted = _PAIR if isinstance(returned, types.BaseTuple) else numba.float64
            compiled = numba.njit(wanted(*taken), **options)(compiled.py_func)
    except (NumbaError, TypeError) as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(
            f"numba cannot compile {function!r:.80} as a function from "
            f"(data, origin, destination, departure, arrival) to a number: {reason}"
        ) from None
    result = compiled.overloads[taken]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
