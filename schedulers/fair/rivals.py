"""The LTE schedulers that GPF is compared with, built from their outlines in Huang et al., §4."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.base.settings import Count
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Decision
from tracekit.phy.mcs import best_mcs
from tracekit.schedulers.fair.base import OptPfScheduler
from tracekit.schedulers.fair.kernels import add_users_greedily, efficiency_of, highest_metric


class PfAlg1(OptPfScheduler):
    """PF that hands out RBs as if each had its own MCS, then keeps each user's best MCS."""

    name = "pf-alg1"

    def _solve(self, supported: Ints, weights: Floats, tti: int) -> Decision:
        ues = highest_metric(efficiency_of(supported, self._efficiency), weights, 0)
        return Decision(ues, mcs=_settle_on_one_mcs(supported, ues, self._efficiency))


class PfGreedy(OptPfScheduler):
    """PF that adds the user and MCS that help most, taking RBs from others, while any helps."""

    name = "pf-greedy"

    def _max_users(self) -> int:
        return self._cell.n_ue

    def _solve(self, supported: Ints, weights: Floats, tti: int) -> Decision:
        limit = self._max_users()
        rungs = add_users_greedily(supported, weights, self._ladder, self._efficiency, limit)
        return self._allocated(supported, rungs, weights)


class PfUnified(PfGreedy):
    """As pf-greedy, but with at most max_users in a TTI."""

    name = "pf-unified"

    max_users: Count = 20

    def _max_users(self) -> int:
        return self.max_users


@kernel
def _settle_on_one_mcs(supported: Ints, ues: Ints, efficiency: Floats) -> Ints:
    """Each user's best MCS over its RBs. Frees the RBs that cannot carry it."""
    rbs_by_mcs = np.zeros((supported.shape[1], len(efficiency)), np.int32)
    for rb, ue in enumerate(ues):
        if ue >= 0:
            rbs_by_mcs[ue, supported[rb, ue]] += 1
    mcs = np.array([best_mcs(efficiency, counts)[0] for counts in rbs_by_mcs])
    for rb, ue in enumerate(ues):
        if ue >= 0 and supported[rb, ue] < mcs[ue]:
            ues[rb] = -1
    return mcs
