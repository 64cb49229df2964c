"""Work that numba is spared while it compiles one of our kernels, and only then."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import types

_PLAIN = types.Number, types.Boolean, types.Array, types.UniTuple
_signatures: dict[tuple[Any, ...], Any] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """No garbage is collected, and an operator is typed once for given operands, not at each use.

    Enter it under numba's compiler lock.
    """
    with ExitStack() as undo:
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        if "get_call_type" not in vars(types.Function):
            types.Function.get_call_type = _call_type
            undo.callback(delattr, types.Function, "get_call_type")
        yield


def _call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    resolve = super(types.Function, function).get_call_type
    is_operator = getattr(function.typing_key, "__module__", None) in ("_operator", "math")
    if kws or not is_operator or not all(isinstance(each, _PLAIN) for each in args):
        return resolve(context, args, kws)
    if (key := (function, *args)) not in _signatures:
        _signatures[key] = resolve(context, args, kws)
    return _signatures[key]
