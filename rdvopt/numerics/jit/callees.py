"""The form of a kernel that other kernels call: LLVM's code, before it is optimised as a whole.

Numba would optimise each callee and make its machine code, and then do both again inside every
caller, at every depth. Here that is done once, in the kernel that Python calls.
"""

from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class Callee(NamedTuple):
    signature: Any
    #: Numba's record of the function's symbol and calling convention.
    descriptor: Any
    library: _Unfinished

    @classmethod
    def compiled(cls, kernel: Any, args: tuple[Any, ...]) -> "Callee":
        flags = compiler.Flags()
        kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unfinished(kernel.targetctx.codegen(), kernel.py_func.__qualname__)
        done = compiler.compile_extra(
            kernel.typingctx, kernel.targetctx, kernel.py_func, args, None, flags, {}, library
        )
        library.finalize()
        done.fndesc.typemap = done.fndesc.calltypes = None  # large, and needed no more
        return cls(done.signature, done.fndesc, library)

    @classmethod
    def restored(cls, codegen: Any, signature: Any, descriptor: Any, bitcode: bytes) -> "Callee":
        library = _Unfinished(codegen, descriptor.qualname)
        library._shared_module, library._finalized = binding.parse_bitcode(bitcode), True
        return cls(signature, descriptor, library)

    def saved(self) -> tuple[Any, Any, bytes]:
        return self.signature, self.descriptor, self.library._get_module_for_linking().as_bitcode()

    @property
    def codegen(self) -> Any:
        return self.library.codegen
