"""A Numba pipeline that makes no machine code for functions that only kernels call.

Numba optimises and assembles every function together with all that it calls, so a routine five
calls deep is compiled five times. Here a routine stays LLVM source until a kernel links it in.
This leans on Numba's internals, so it is used only with versions on which it has been tested.
Other versions give the same results after a longer first compilation.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Source(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_functions(self, module: Any) -> None:
        """Do as Numba does, but build no passes for the functions that are only declared."""
        if numba.version_info.short >= (0, 62):  # 0.61 makes its passes from the real module
            module.data_layout = self._codegen._data_layout
            defined = [function for function in module.functions if not function.is_declaration]
            module = SimpleNamespace(functions=defined)
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        """Leave this to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LinkOnly(Compiler):  # type: ignore[misc]
    """Compile a function into a library that can be linked but not run."""

    def define_pipelines(self) -> Any:
        self.state.library = _Source(self.state.targetctx.codegen(), "routine")
        return super().define_pipelines()
