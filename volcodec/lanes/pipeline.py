"""Spares Numba the work that a kernel does not need. This uses its private parts, like `cache.py`.

Numba optimises every function twice and makes machine code of it, and does all that again in each caller. Here only
a kernel is optimised, once, with its parts inside it.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    unrolls = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = self.unrolls
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # a part, of which other kernels have their own copies
                function.linkage = "internal"
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _RolledKernelLibrary(_KernelLibrary):
    unrolls = False


class _NoEnvironments:
    """A part has no machine code of its own, and so nowhere to note its Python environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(_KernelLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEnvironments(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def _compiler_with(library: type[_KernelLibrary]) -> type:
    class LeanCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return LeanCompiler


KERNEL, ROLLED_KERNEL, PART = map(_compiler_with, (_KernelLibrary, _RolledKernelLibrary, _PartLibrary))
