"""A kernel: machine code for calls from Python, and a `Callee` for calls from other kernels."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event, typing
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from rdvopt.numerics.jit.cache import CalleeCache, KernelCache, sources_digest
from rdvopt.numerics.jit.callees import Callee
from rdvopt.numerics.jit.shortcuts import shortcuts


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options)
        sources_digest(function.__module__)  # now, while the file is what was imported
        self._callees: dict[tuple[Any, ...], Callee] = {}

    def __reduce__(self) -> str:
        """Pickled by name, as a function is."""
        return str(self.py_func.__qualname__)

    def compile(self, signature: Any) -> Any:
        with self._compiling(KernelCache) as self._cache:
            return super().compile(signature)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba asks for this where another kernel calls this one."""
        parameters, args = self._compiler.fold_argument_types(args, kws)
        if (args := tuple(args)) not in self._callees:
            _, descriptor, library = self._callees[args] = self._callee(args)
            self.targetctx.insert_user_function(descriptor, descriptor, [library])
        name, signatures = self.py_func.__name__, [self._callees[args].signature]
        return typing.make_concrete_template(name, name, signatures), parameters, args, {}

    def get_overload(self, args: Any) -> Any:
        """The key under which numba then finds the code."""
        return self._callees[tuple(args)].descriptor

    def _callee(self, args: tuple[Any, ...]) -> Callee:
        with self._compiling(CalleeCache) as cache:
            callee: Callee | None = cache.load_overload(args, self.targetctx)
            if callee is None:
                details = {"dispatcher": self, "args": args, "return_type": None}
                with event.trigger_event("numba:compile", data=details):
                    callee = Callee.compiled(self, args)
                cache.save_overload(args, callee)
            return callee

    @contextmanager
    def _compiling(self, kind: type[KernelCache]) -> Iterator[Any]:
        """Gives the cache, when it is this process's turn."""
        with global_compiler_lock, shortcuts(), ExitStack() as held:
            try:
                cache = kind(self.py_func)
                held.enter_context(cache.turn())
            except RuntimeError:  # no folder can be written: compile on every run
                cache = NullCache()
            yield cache
