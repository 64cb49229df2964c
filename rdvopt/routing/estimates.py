"""Estimates of legs: compiling one, calling it by its address, and making one from a table."""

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
from rdvopt.routing.dated_routing import LegEstimate

#: What follows an estimate's array of data: origin, destination, departure and arrival.
LEG_TYPES = (types.int64, types.int64, types.float64, types.float64)
#: A cost and an acceleration.
PAIR_TYPE = types.UniTuple(types.float64, 2)


class EstimateAddress(NamedTuple):
    """Where an estimate's machine code and its array of data are, in this process."""

    code: int
    data: int
    rows: int
    row_bytes: int


@intrinsic
def _call(_: Any, address: Any, origin: Any, destination: Any, departure: Any, arrival: Any) -> Any:
    """An estimate that returns only a cost leaves the pair's second number at zero."""
    bytes_type = types.Array(types.uint8, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        code, data, rows, row_bytes = cgutils.unpack_tuple(builder, given[0])
        # Every array of one dimension is passed alike. This one has no owner to count references.
        array = context.make_array(bytes_type)(context, builder)
        start = builder.inttoptr(data, array.data.type)
        context.populate_array(
            array, data=start, shape=[rows], strides=[row_bytes], itemsize=row_bytes, meminfo=None
        )
        taken = (bytes_type, *LEG_TYPES)
        form = context.call_conv.get_function_type(PAIR_TYPE, taken)
        function = builder.inttoptr(code, form.as_pointer())
        status, pair = context.call_conv.call_function(
            builder, function, PAIR_TYPE, taken, [array._getvalue(), *given[1:]]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return pair

    return PAIR_TYPE(address, *LEG_TYPES), emit


@bare
def estimated(
    address: EstimateAddress, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    """A leg's cost, infinite if it is no number, and the acceleration that it needs."""
    cost, acceleration = _call(address, origin, destination, departure, arrival)
    return (cost if abs(cost) < math.inf else math.inf), acceleration


@kernel
def estimate_rows(
    address: EstimateAddress,
    origins: Array,
    destinations: Array,
    departures: Array,
    arrivals: Array,
    out: Array,
) -> None:
    for k in range(len(origins)):
        out[0, k], out[1, k] = estimated(
            address, origins[k], destinations[k], departures[k], arrivals[k]
        )


@kernel
def interpolated(
    table: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """An estimate that is bilinear in the departure and the square root of the duration.

    The costs, by origin, destination, departure and duration, follow the five numbers read first.
    """
    nodes, dates, durations = int(table[0]), int(table[1]), int(table[2])
    horizon, longest = table[3], table[4]
    x = departure / horizon * (dates - 1)
    y = math.sqrt((arrival - departure) / longest) * durations - 1
    if not (0 <= y <= durations - 1 + 1e-9 and 0 <= x <= dates - 1):
        return math.inf
    date, duration = min(int(x), dates - 2), min(int(y), durations - 2)
    x, y = x - date, y - duration
    early = 5 + ((origin * nodes + destination) * dates + date) * durations + duration
    late = early + durations
    return float(
        (1 - x) * ((1 - y) * table[early] + y * table[early + 1])
        + x * ((1 - y) * table[late] + y * table[late + 1])
    )


#: From origins, destinations, departures and arrivals to costs.
Batch = Callable[[Array, Array, Array, Array], Array]
#: The sides of one pair's table of costs.
_FEWEST_DURATIONS, _MOST_DURATIONS = 4, 64
_compiling = threading.Lock()


@lru_cache(maxsize=256)
def _machine_code(function: Any, data_type: Any) -> int:
    """Numba never unloads code, so the address stays good."""
    taken, options = (data_type, *LEG_TYPES), {"nogil": True, "error_model": "numpy"}
    try:
        compiled = function.callee if isinstance(function, Kernel) else function
        compiled = compiled if is_jitted(compiled) else numba.njit(**options)(compiled)
        compiled.compile(taken)
        returned = compiled.overloads[taken].signature.return_type
        if returned not in (numba.float64, PAIR_TYPE):
            wanted = PAIR_TYPE if isinstance(returned, numba.types.BaseTuple) else numba.float64
            compiled = numba.njit(wanted(*taken), **options)(compiled.py_func)
    except (NumbaError, TypeError) as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(
            f"numba cannot compile {function!r:.80} as a function from (data, origin, "
            f"destination, departure, arrival) to a cost: {reason}"
        ) from None
    result = compiled.overloads[taken]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def address_of(estimate: LegEstimate) -> EstimateAddress:
    """It holds in this process, for as long as the estimate lives."""
    data = estimate.data
    with _compiling:
        code = _machine_code(estimate.function, numba.typeof(data))
    return EstimateAddress(code, data.ctypes.data, len(data), data.itemsize)


def costs_and_accelerations(
    estimate: LegEstimate, origins: Array, destinations: Array, departures: Array, arrivals: Array
) -> Array:
    """The two, stacked before the shape to which the arguments broadcast."""
    legs = np.broadcast_arrays(origins, destinations, departures, arrivals)
    kinds = np.int64, np.int64, float, float
    columns = [np.array(part, kind).ravel() for part, kind in zip(legs, kinds, strict=True)]
    out = np.empty((2, legs[0].size))
    estimate_rows(address_of(estimate), *columns, out)  # type: ignore[call-arg]
    return out.reshape(2, *legs[0].shape)


def leg_costs(
    estimate: LegEstimate, origins: Array, destinations: Array, departures: Array, arrivals: Array
) -> Array:
    """The cost of each leg; infinite where there is none."""
    return costs_and_accelerations(estimate, origins, destinations, departures, arrivals)[0]


def tabulated(
    batch: Batch, nodes: int, horizon: float, longest_leg: float, cells: int = 2_000_000
) -> LegEstimate:
    """An estimate that interpolates a table of about so many `cells` of `batch`."""
    longest = min(longest_leg, horizon)
    side = int(np.clip(np.sqrt(cells / 2) / nodes, _FEWEST_DURATIONS, _MOST_DURATIONS))
    dates, durations = np.linspace(0, horizon, 2 * side), longest * np.linspace(0, 1, side + 1) ** 2
    table = np.full(5 + nodes**2 * len(dates) * side, np.inf)
    table[:5] = nodes, len(dates), side, horizon, longest
    # A cell that passes the horizon takes the cost of the last leg of its duration that does not.
    departures = np.minimum(dates[:, None], horizon - durations[1:])
    arrivals = np.minimum(departures + durations[1:], horizon)
    for origin, rows in enumerate(table[5:].reshape(nodes, nodes, -1)):
        others = np.flatnonzero(np.arange(nodes) != origin)
        legs = np.broadcast_arrays(origin, others[:, None], departures.ravel(), arrivals.ravel())
        rows[others] = np.reshape(batch(*(part.flatten() for part in legs)), legs[0].shape)
    return LegEstimate(function=interpolated, data=table)
