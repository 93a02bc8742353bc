"""Unified scheduling for MU-MIMO, from its outline in Wu et al., §X."""

import numpy as np

from tracekit.base.arrays import frozen
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import warn_if_set
from tracekit.engine.selection import need_of
from tracekit.schedulers.robust.base import SamplingScheduler
from tracekit.schedulers.robust.greedy import Means, plan_greedily


class MuUnified(SamplingScheduler):
    """Greedy throughput by zero forcing on the mean CSI sample; qos_bps is only measured."""

    name = "mu-unified"

    count_spread: bool = True  #: False takes the mean for the channel itself, as the paper does

    def start(self, cell: Cell) -> None:
        super().start(cell)
        shape = (len(self._widths), min(cell.n_antenna, cell.n_ue))
        if self.samples == 1:
            warn_if_set(self, "count_spread", "one sample has no spread")
        elif shape[1] == 1:
            warn_if_set(self, "count_spread", "a user alone on its RBG meets no interference")
        self._plan = (
            np.full(shape, -1),
            np.full(cell.n_ue, -1),
            np.zeros((*shape, cell.n_antenna), np.complex64),
        )

    def decide(self, observation: Observation) -> Decision:
        """The channels are renewed once a period. With traffic, every decision plans on them."""
        if due := self._is_plan_due(observation.tti):
            mean, variance = self._mean_and_spread()
            self._means = Means(frozen(mean), variance * self.count_spread, self._widths)
        if due or (self._n_taken and observation.backlog_bits is not None):
            need, rates = need_of(observation, self.hold_tti), self._cell.rates.packed
            self._plan = plan_greedily(self._means, rates, need, self._next_order())
        self._take_sample(observation)
        return self._decision(*self._plan)
