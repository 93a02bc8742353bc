"""How the guarantees that the samples promised have turned out on the channel itself."""

import math

import numpy as np

from tracekit.base.arrays import Bools, Floats

_STEP_DB = 0.5  # by which a miss and a success together move the back-off
_MAX_BACKOFF_DB = 20.0
_TARGET_SHARE = 0.25  # of the risk: the misses at which the back-off stands still
_SPARE_MISSES = 2.0  # in a row, which a long record without misses outlasts


class Record:
    """A *trial* is a TTI in which the samples promised a user's rate, and the user had data.

    Samples flatter a plan: its beams were made from them, it is the best of many on them, each
    stands for a whole RBG, and the channel moves on. Trials have none of these faults.

    A user's *credit* is the misses that ``risk`` allowed it, less those that it had. It is vouched
    for while that is as much as a run of trials without a miss would earn, of a length that a user
    at just that risk reaches with probability 1 − ``confidence``. Each miss too many among the
    TTIs that were vouched for raises the bar by as much again.
    """

    def __init__(self, n_ue: int, risk: float, confidence: float) -> None:
        self._risk = risk
        self._first_bar = risk * math.ceil(math.log(1 - confidence) / math.log(1 - risk)) - 1e-9
        self._credit, self._excess, self._backoff_db = np.zeros((3, n_ue))

    @property
    def vouched(self) -> Bools:
        return self._credit >= self._bar

    @property
    def backoff(self) -> Floats:
        """(ue,), the factor by which a plan's SINR must exceed the thresholds."""
        return 10 ** (self._backoff_db / 10)

    @property
    def _bar(self) -> Floats:
        return self._first_bar * (1 + np.maximum(self._excess, 0))

    def enter(self, tried: Bools, missed: Bools, settled: bool) -> None:
        """``settled`` is false for plans from so few samples that they say little of later ones."""
        excess = tried * (missed - self._risk)
        if settled:
            self._excess = np.maximum(self._excess + self.vouched * excess, -_SPARE_MISSES)
            moved_db = _STEP_DB * ((tried & missed) - _TARGET_SHARE * self._risk)
            self._backoff_db = np.clip(self._backoff_db + moved_db, 0, _MAX_BACKOFF_DB)
        self._credit = np.clip(self._credit - excess, 0, self._bar + _SPARE_MISSES)
