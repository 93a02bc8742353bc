"""How kernels are compiled and cached, and how compilation is announced and kept out of timings."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba.core import event

from tracekit.compute.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

logger = logging.getLogger("tracekit")


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the GIL while running."""
    return _compiled(function)


def parallel_kernel(function: F) -> F:
    """A ``kernel`` whose ``numba.prange`` loops run on the threads of ``kernel_threads``."""
    return _compiled(function, parallel=True)


def inner_kernel(function: F) -> F:
    """A ``kernel`` for hot loops. It cannot allocate, and so counts no references to its arrays."""
    return _compiled(function, _nrt=False)


def summing_kernel(function: F) -> F:
    """An ``inner_kernel`` that may reorder its floating-point sums, so that they vectorise."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(dispatcher)  # Numba has no public hook for this
    return cast(F, dispatcher)


class _Announcer(event.Listener):
    """Says once that kernels are being compiled. Loading from the cache raises no such event."""

    announced: ClassVar[bool] = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("tracekit.") and not _Announcer.announced:
            _Announcer.announced = True
            logger.warning("tracekit: compiling kernels for this machine; later runs reuse them.")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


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
