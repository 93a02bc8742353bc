"""Users who sound in turn: what the base station has heard from each, and how long ago."""

import collections
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Ints, frozen

Frame = NDArray[Any]  # one TTI: h (rb, ue, antenna) or mcs (rb, ue); read-only


class Turns(NamedTuple):
    """User u sounds in the TTIs u, u + period, …, counted modulo the period; and all in TTI 0."""

    period_tti: int
    delay_tti: int

    def sounding_in(self, tti: int) -> slice:
        return slice(None) if tti == 0 else slice(tti % self.period_tti, None, self.period_tti)

    def age_tti(self, tti: int, n_ue: int) -> Ints:
        """(ue,), the time since the newest sounding that has arrived by ``tti``."""
        heard_tti = tti - self.delay_tti
        return tti - np.maximum(heard_tti - (heard_tti - np.arange(n_ue)) % self.period_tti, 0)


class Memory(Protocol):
    """What is made of the soundings. Channels are (row, ue, column), whatever the system."""

    def hear(self, tti: int, ues: slice, estimates: Frame) -> None:
        """The soundings that ``ues`` sent in ``tti`` have arrived."""

    def csi(self, tti: int) -> Frame: ...


class LatestSoundings:
    def __init__(self) -> None:
        self._latest: Frame = np.zeros(0)

    def hear(self, tti: int, ues: slice, estimates: Frame) -> None:
        if tti == 0:
            self._latest = estimates
        elif estimates.size:
            self._latest = self._latest.copy()  # earlier TTIs may still be in play
            self._latest[:, ues] = estimates

    def csi(self, tti: int) -> Frame:
        return self._latest


def sounded(
    frames: Iterator[Frame], turns: Turns, estimate: Callable[[Frame, int], Frame], memory: Memory
) -> Iterator[tuple[Frame, Frame]]:
    """(true channel, CSI) for each frame. ``memory`` gets nothing before its delay is over."""
    on_the_way: collections.deque[tuple[int, slice, Frame]] = collections.deque()
    for tti, frame in enumerate(frames):
        ues = turns.sounding_in(tti)
        own = frame[:, ues] if frame.ndim == 2 else frame[..., ues, :]
        estimates = estimate(own, tti) if own.size else own
        if estimates.ndim == 4:  # radio units come as further RBs
            estimates = estimates.reshape(len(frame) * frame.shape[1], *estimates.shape[2:])
        on_the_way.append((tti, ues, frozen(estimates)))
        if on_the_way[0][0] in (0, tti - turns.delay_tti):
            memory.hear(*on_the_way.popleft())
        yield frame, frozen(memory.csi(tti).reshape(frame.shape))
