"""Coordinate ascent on OPT-PF: tracekit's own."""

from tracekit.base.arrays import Floats, Ints
from tracekit.base.settings import Count
from tracekit.engine.contract import Decision
from tracekit.schedulers.fair.ascent_kernels import ascend
from tracekit.schedulers.fair.base import OptPfScheduler


class PfAscent(OptPfScheduler):
    """PF by letting each user in turn take the MCS that helps most, until none changes."""

    name = "pf-ascent"

    starts: Count = 1  #: further ones begin lower and lower, which helps with few users

    def _solve(self, supported: Ints, weights: Floats, tti: int) -> Decision:
        rungs = ascend(supported, weights, self._ladder, self._efficiency, self.starts)
        return self._allocated(supported, rungs, weights)
