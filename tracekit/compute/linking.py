"""Sparing Numba the machine code that nothing runs.

Numba turns every function that a kernel calls, its own ``np.empty`` and ``min`` too, into machine
code. But the kernel links their LLVM IR and makes its own. Here they stay IR, optimised as ever.
Numba has no public hooks for this.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

_ENVIRONMENT = "_ZN08NumbaEnv"  # takes the place of "_ZN" in the name of its function
_LONG_LINES = 600  # of IR, which is far more than LLVM inlines


@contextlib.contextmanager
def lean_compilation(codegen: Any) -> Iterator[None]:
    """To be entered under Numba's compiler lock, so that only our own kernels are affected."""
    usual, was_collecting = codegen._library_class, gc.isenabled()
    codegen._library_class = _LeanLibrary
    gc.disable()  # the compiler makes millions of objects, and holds most of them to the end
    try:
        yield
    finally:
        codegen._library_class = usual
        if was_collecting:
            gc.enable()


class _LeanLibrary(JITCodeLibrary):
    _linking_libraries: list[Any]
    _final_module: Any

    def get_function(self, name: str) -> Any:
        return (self._shared_module or self._final_module).get_function(name)

    def finalize(self) -> None:
        """A callee too long to be inlined is optimised already, and so is linked afterwards."""
        callees = list(dict.fromkeys(self._linking_libraries))
        self._long_callees = [one for one in callees if _is_long(one)]
        self._linking_libraries = [one for one in callees if one not in self._long_callees]
        super().finalize()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for callee in self._long_callees:
            if hasattr(self, "_reload_init"):  # which Numba 0.61 lacks
                self._reload_init.update(callee._reload_init)
            self._final_module.link_in(callee._get_module_for_linking(), preserve=True)

    def _optimize_functions(self, module: Any) -> None:
        """Numba would build a pipeline of passes for each mere declaration, too."""
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(_WithoutDeclarations(module))

    def _finalize_final_module(self) -> None:
        if _is_only_linked(self._final_module):
            # This leaves it like a library from the cache, whose IR is in `_shared_module` alone.
            self._finalize_dynamic_globals()
            self._finalized = True
            self._get_module_for_linking()
            self._final_module = self._environments()
        super()._finalize_final_module()

    def _environments(self) -> Any:
        """A module with just the variables that Numba sets once a function is compiled."""
        names = (one.name for one in self._final_module.global_variables)
        lines = (f'@"{x}" = common global i8* null' for x in names if x.startswith(_ENVIRONMENT))
        empty = self._codegen._create_empty_module(self.name)
        return binding.parse_assembly("\n".join([str(empty), *lines]))


class _WithoutDeclarations:
    def __init__(self, module: Any) -> None:
        self._module, self.functions = module, _defined(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


def _is_long(library: Any) -> bool:
    """Judged by its kernel's own function. Numba's helpers have no ``entry_name``."""
    if not hasattr(library, "is_long"):
        functions = _defined(library._get_module_for_linking())
        own = [one for one in functions if one.name == getattr(library, "entry_name", None)]
        called = [one for one in own if b"alwaysinline" not in b" ".join(one.attributes)]
        library.is_long = any(str(one).count("\n") > _LONG_LINES for one in called)
    return library.is_long


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _is_only_linked(module: Any) -> bool:
    """Not if it has a wrapper, which has no environment, or calls itself through an address."""
    variables = {one.name for one in module.global_variables}
    exported = [one.name for one in _defined(module) if one.linkage == binding.Linkage.external]
    return (
        bool(exported)
        and all(_ENVIRONMENT + name.removeprefix("_ZN") in variables for name in exported)
        and not any(name.startswith(".numba.unresolved") for name in variables)
    )
