"""How many cores may be used, and when a parallel kernel may use them."""

import contextlib
import os
import threading
from collections.abc import Iterator
from contextvars import ContextVar

import dask.system
import numba

_turn = threading.Lock()
_n_replay = ContextVar("n_replay", default=1.0)


def usable_cores() -> int:
    """Those of this job: within its affinity and its cgroup's quota."""
    return dask.system.cpu_count()


def has_spare_core() -> bool:
    """Whether a second thread would run beside a replay, and not in turns with it."""
    return usable_cores() >= 2 * _n_replay.get()


@contextlib.contextmanager
def cores_shared_by(n_replay: float) -> Iterator[None]:
    """For a replay that is one of so many on this machine."""
    token = _n_replay.set(n_replay)
    try:
        yield
    finally:
        _n_replay.reset(token)


@contextlib.contextmanager
def kernel_threads(wanted: int) -> Iterator[int]:
    """Yields ``wanted``, or 1 where entering a parallel loop would end the process.

    Numba's workqueue layer aborts if two threads use it at once, and GNU OpenMP after a fork.
    """
    if wanted == 1 or not _turn.acquire(blocking=False):
        yield 1
        return
    try:
        yield wanted
    finally:
        _turn.release()


def _after_fork() -> None:
    with contextlib.suppress(ValueError):  # no layer has been started, so the child may start one
        numba.threading_layer()
        _turn.acquire(blocking=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
