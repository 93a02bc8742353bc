"""Ending at a safe point on Ctrl-C, SIGTERM or a closed terminal.

Python raises ``KeyboardInterrupt`` between any two instructions, where it can break a half-written
file, strand a lock, or be swallowed by a destructor; SIGTERM unwinds nothing at all. Within
``stopping_safely``, a signal waits for the next ``stop_point``.
"""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

_SIGNALS = [getattr(signal, one) for one in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, one)]
_PATIENCE_S = 1.0  # then the signal acts wherever the program is, unless ``uninterrupted``


class Terminated(SystemExit):
    """Unwinds the program on a signal that would have ended it at once."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


class _Watch:
    """The main thread's signals, for the length of the outermost ``stopping_safely``."""

    def __init__(self) -> None:
        handlers = {number: signal.getsignal(number) for number in _SIGNALS}
        self.handlers: dict[int, Any] = {
            number: one for number, one in handlers.items() if one not in (None, signal.SIG_IGN)
        }
        self.stop: BaseException | None = None  # once it has been raised
        self.waiting: int | None = None
        self.n_hold = 0
        self._overdue = False
        self._reminding = threading.Lock()

    def receive(self, number: int, frame: FrameType | None) -> None:
        overdue, self._overdue = self._overdue, False
        if overdue and not self.n_hold:
            self.deliver(frame)
        elif overdue or self.waiting is None:
            self.waiting = self.waiting or number
            # Not a threading.Thread, whose locks the interrupted code may be holding.
            _thread.start_new_thread(self._remind, ())

    def _remind(self) -> None:
        time.sleep(_PATIENCE_S)
        with self._reminding:
            if number := self.waiting:
                self._overdue = True
                if hasattr(signal, "pthread_kill"):  # which also ends a blocking call
                    signal.pthread_kill(threading.main_thread().ident or 0, number)
                else:
                    signal.raise_signal(number)

    def deliver(self, frame: FrameType | None = None) -> None:
        number, self.waiting = self.waiting, None
        if number is not None:
            try:
                if self.handlers[number] == signal.SIG_DFL:
                    raise Terminated(number)
                self.handlers[number](number, frame)
            except BaseException as stop:
                self.stop = self.stop if isinstance(self.stop, Terminated) else stop
        if self.stop is not None:  # again, if something has swallowed it
            raise self.stop from None

    def release(self) -> None:
        self.n_hold += 1
        with self._reminding:
            for number, handler in self.handlers.items():
                signal.signal(number, handler)
            self.deliver()


_watch: _Watch | None = None


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def stopping_safely() -> Iterator[None]:
    """After the block has unwound, each signal has the effect that it would have had without."""
    global _watch
    if _watch is not None or not _is_main_thread():
        yield
        return
    watch = _Watch()
    try:
        _watch = watch
        for number in watch.handlers:
            signal.signal(number, watch.receive)
        yield
    finally:
        _watch = None
        try:
            watch.release()
        except Terminated as stop:
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(Exception):
                    stream.flush()
            signal.raise_signal(stop.number)
            raise  # a container's first process outlives its own signal


def stop_point() -> None:
    """Raise if a stop has been asked for. It is cheap enough for every TTI."""
    if _watch and (_watch.waiting or _watch.stop) and not _watch.n_hold and _is_main_thread():
        _watch.deliver()


def is_stopping(error: BaseException) -> bool:
    """Whether ``error`` comes of a signal. Compiled code turns those into other exceptions."""
    return isinstance(error, KeyboardInterrupt | Terminated) or bool(_watch and _watch.stop)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """For a short step that must not be left half done."""
    with stopping_safely():
        watch = _watch if _is_main_thread() else None
        if watch is None:
            yield
            return
        watch.n_hold += 1
        try:
            yield
        finally:
            watch.n_hold -= 1


def _forget_after_fork() -> None:
    """A pool that a scheduler forks ends its workers by SIGTERM."""
    global _watch
    for number, handler in _watch.handlers.items() if _watch else ():
        signal.signal(number, handler)
    _watch = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
