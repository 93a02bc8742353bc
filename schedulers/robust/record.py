"""How the guarantees that the samples promised have turned out on the channel itself."""

import math

import numpy as np

from tracekit.base.arrays import Bools, Floats

_STEP_DB = 0.5  # by which a miss and a success together move the back-off
_MAX_BACKOFF_DB = 20.0
_TARGET_SHARE = 0.25  # of the risk: the misses at which the back-off stands still
_LEAST_CONFIDENCE = 0.9  # at even odds, users at three times the risk were vouched for
_SPARE_MISSES = 2.0  # in a row, which a long record without misses outlasts


def telling_run(risk: float, confidence: float) -> int:
    """The fewest passes in a row that vouch for ``risk``; never at less than even odds."""
    return math.ceil(math.log(1 - max(confidence, 0.5)) / math.log(1 - risk) - 1e-9)


class Record:
    """A *trial* is a TTI in which the samples promised a user's rate, and the user had data.

    Samples flatter a plan: its beams were made from them, it is the best of many on them, each
    stands for a whole RBG, and the channel moves on. Trials have none of these faults.

    A user's *credit* is the misses that ``risk`` allowed it, less those that it had. It is vouched
    for while that is as much as a ``telling_run`` would earn. Each miss too many among the TTIs
    that were vouched for raises the bar by as much again.

    With ``confidence`` 0, plans are left as the paper makes them, and only vouching goes on.
    """

    def __init__(self, n_ue: int, risk: float, confidence: float) -> None:
        self._risk, self._step_db = risk, _STEP_DB if confidence else 0.0
        self._first_bar = risk * telling_run(risk, max(confidence, _LEAST_CONFIDENCE)) - 1e-9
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
            moved_db = self._step_db * ((tried & missed) - _TARGET_SHARE * self._risk)
            self._backoff_db = np.clip(self._backoff_db + moved_db, 0, _MAX_BACKOFF_DB)
        self._credit = np.clip(self._credit - excess, 0, self._bar + _SPARE_MISSES)
