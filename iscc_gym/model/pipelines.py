"""Numba's compiler, less the work that our kernels do not need.

Numba optimises each function and makes machine code of it, and then does both again in every
caller. A subroutine is only ever run from a caller, so here it stays LLVM code until then.
"""

import gc
from typing import Any

from numba.core import codegen, compiler


class KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        # Compiling makes many objects that live on, and the collector would visit them in vain.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class SubroutineCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _LinkOnly(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        # Callers look a function up by its entry point, so it needs a built-in that is its alone.
        result = super().compile_extra(function)._replace(entry_point=object().__dir__)
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is only ever linked into a caller's."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
