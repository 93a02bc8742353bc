"""How kernels are compiled and cached, and how compilation is kept out of timings."""

import contextlib
import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from tracekit.compute.allocating import KernelCompiler
from tracekit.compute.announcing import compiling
from tracekit.compute.cache import KernelCache
from tracekit.compute.linking import lean_compilation

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the GIL while running."""
    return _compiled(function)


def parallel_kernel(function: F) -> F:
    """A ``kernel`` whose ``numba.prange`` loops run on the threads of ``kernel_threads``."""
    return _compiled(function, parallel=True)


def inner_kernel(function: F) -> F:
    """A ``kernel`` for hot loops. It cannot allocate, and so counts no references to its arrays."""
    return _compiled(function, _nrt=False)


def inlined_kernel(function: F) -> F:
    """An ``inner_kernel`` of large bundles, which a call would copy field by field."""
    return _compiled(function, _nrt=False, forceinline=True)


def summing_kernel(function: F) -> F:
    """An ``inner_kernel`` that may reorder its floating-point sums, so that they vectorise."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, Kernel(function, {}, options))


class _CachedDispatcher(CPUDispatcher):
    def __init__(self, function: Any, local_types: Any, options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options, pipeline_class=KernelCompiler)
        self._cache = KernelCache(self)  # Numba has no public hook for this

    def compile(self, signature: Any) -> Any:
        codegen = self.targetctx.codegen()
        with global_compiler_lock, contextlib.ExitStack() as stack:
            if signature not in self.overloads and not self._cache.holds(signature, codegen):
                name = f"{self.py_func.__module__}.{self.__name__}".removeprefix("tracekit.")
                stack.enter_context(compiling(name))
                stack.enter_context(self._cache.turn_to_compile(signature, codegen))
                stack.enter_context(lean_compilation(codegen))
            return super().compile(signature)

    def add_overload(self, compiled: Any) -> None:
        compiled.library.entry_name = compiled.fndesc.mangled_name  # for `linking` to find it by
        super().add_overload(compiled)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """A count that starts at 0 would have the kernel compiled for that constant as well."""
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


class Kernel(_CachedDispatcher):
    """What Python calls. Other kernels call its twin, which needs no code to unpack arguments."""

    @cached_property
    def _twin(self) -> _CachedDispatcher:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _CachedDispatcher(self.py_func, self.locals, options)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


class CompileClock(event.Listener):
    """While entered, adds up the time that its thread spends compiling or loading kernels."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        self._depth = 0
        self._since_s = 0.0
        self._thread = threading.get_ident()

    def __enter__(self) -> "CompileClock":
        event.register("numba:compiler_lock", self)
        return self

    def __exit__(self, *exception: object) -> None:
        event.unregister("numba:compiler_lock", self)

    def on_start(self, lock: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._depth += 1
            if self._depth == 1:
                self._since_s = time.perf_counter()

    def on_end(self, lock: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._depth -= 1
            if self._depth == 0:
                self.elapsed_s += time.perf_counter() - self._since_s
