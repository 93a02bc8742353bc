"""What the proportional-fair schedulers share."""

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.base.settings import Count
from tracekit.engine.averages import PfAverages
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.schedulers.fair.kernels import allocate


def useful_mcs(efficiency: Floats) -> Ints:
    """The entries that carry more than all below them. MCS 17 of table 1 does not."""
    return np.flatnonzero(efficiency > np.maximum.accumulate(np.r_[0, efficiency[:-1]]))


class PfScheduler(Scheduler):
    window: Count = 100

    def start(self, cell: Cell) -> None:
        self._cell = cell
        self._averages = PfAverages(cell, self.window)


class OptPfScheduler(PfScheduler):
    """Solves OPT-PF in each TTI, exactly or not: RBs and one MCS per user, to maximise Eq. (9)."""

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._ladder = frozen(useful_mcs(cell.mcs_table.efficiency))
        self._efficiency = cell.mcs_table.efficiency

    def decide(self, observation: Observation) -> Decision:
        return self._solve(observation.mcs, self._averages.weights(observation), observation.tti)

    def _solve(self, supported: Ints, weights: Floats, tti: int) -> Decision:
        """``supported`` is the highest MCS, (rb, ue); ``weights`` are 1 / average rate, (ue,)."""
        raise NotImplementedError

    def _allocated(self, supported: Ints, rungs: Ints, weights: Floats) -> Decision:
        ues, mcs = allocate(supported, rungs, weights, self._ladder, self._efficiency)
        return Decision(ues, mcs=mcs)
