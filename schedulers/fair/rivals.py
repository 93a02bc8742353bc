"""The LTE schedulers that GPF is compared with, built from their outlines in Huang et al., §4."""

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.base.settings import Count
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import warn_if_set
from tracekit.engine.selection import need_of
from tracekit.engine.selection_kernels import highest_metric
from tracekit.phy.mcs import best_mcs
from tracekit.schedulers.fair.base import OptPfScheduler, Problem
from tracekit.schedulers.fair.kernels import add_users_greedily


class PfAlg1(OptPfScheduler):
    """PF that hands out RBs as if each had its own MCS, then keeps each user's best MCS."""

    name = "pf-alg1"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._no_order = frozen(np.zeros(cell.n_ue))  # the averages settle a tie by the next TTI

    def _solve(self, problem: Problem) -> Decision:
        efficiency = frozen(self._cell.rates.efficiency_up_to(problem.supported))
        ues = highest_metric(efficiency, problem.weights, self._no_order)
        return Decision(ues, mcs=_settle_on_one_mcs(problem.supported, ues, self._efficiency))


class PfGreedy(OptPfScheduler):
    """PF that adds the user and MCS that help most, taking RBs from others, while any helps."""

    name = "pf-greedy"

    def _solve(self, problem: Problem) -> Decision:
        return self._greedily(problem, self._cell.n_ue)

    def _greedily(self, problem: Problem, max_users: int) -> Decision:
        table = self._ladder, self._efficiency
        rungs = add_users_greedily(problem.supported, problem.weights, *table, max_users)
        return self._allocated(problem, rungs)


class PfUnified(PfGreedy):
    """As pf-greedy, but with at most max_users in a TTI."""

    name = "pf-unified"

    max_users: Count = 20

    def start(self, cell: Cell) -> None:
        super().start(cell)
        if min(self.max_users, PfUnified.max_users) >= cell.n_ue:
            warn_if_set(self, "max_users", f"there are only {cell.n_ue} users")

    def _solve(self, problem: Problem) -> Decision:
        if problem.served is None:
            return self._greedily(problem, self.max_users)
        if (room := self.max_users - int(problem.served.sum())) > 0:
            return self._greedily(problem, room)
        supported = frozen(np.where(problem.served, problem.supported, np.int8(-1)))
        return self._greedily(problem._replace(supported=supported), self.max_users)

    def _without_mcs(self, observation: Observation, weights: Floats) -> Decision:
        bids, need = observation.efficiency * weights, need_of(observation, self.hold_tti)
        best, chosen = np.zeros((len(bids), 1)), np.zeros(len(weights), bool)
        for _ in range(min(self.max_users, len(weights))):
            # A queue that runs out fills only a share of the RBs on which its user leads.
            led = (observation.efficiency * (bids > best)).sum(axis=0)
            filled = np.minimum(1.0, need / np.maximum(led, 1e-300))
            surplus = np.maximum(bids - best, 0).sum(axis=0) * filled * ~chosen
            ue = int(surplus.argmax())
            if surplus[ue] <= 0:
                break
            chosen[ue] = True
            best += np.maximum(bids[:, [ue]] - best, 0) * filled[ue]
        return super()._without_mcs(observation, weights * chosen)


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
