"""What the proportional-fair schedulers share."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints, frozen
from tracekit.base.settings import Count
from tracekit.engine.averages import PfAverages
from tracekit.engine.carrier_rules import refuse_carrier_rules
from tracekit.engine.contract import Cell, Decision, Observation, knows_margins, planned_mcs
from tracekit.engine.scheduler import Scheduler, warn_if_set
from tracekit.engine.selection import binding_need, one_user_per_rb
from tracekit.schedulers.fair.backlog_kernels import new_rounds, settle_round
from tracekit.schedulers.fair.kernels import allocate


class PfScheduler(Scheduler):
    window: Count = 100
    #: an equal share of the band at 1 bit/s/Hz, or at the user's own rate in TTI 0
    first_average: Literal["common", "own-share"] = "common"

    def start(self, cell: Cell) -> None:
        self._cell = cell
        self._averages = PfAverages(cell, self.window)

    def _pf_weights(self, observation: Observation) -> Floats:
        """1 / average rate in bit/s/Hz, (ue,). Call this once for each decision."""
        if self.first_average == "common":
            return self._averages.weights(observation)
        return self._cell.rb_bandwidth_hz / observation.average_rate_bps(self.window)


class Problem(NamedTuple):
    """One instance of OPT-PF."""

    supported: Ints  # (rb, ue), the highest MCS, or −1
    weights: Floats  # (ue,)
    tti: int
    served: Bools | None = None  # (ue,), who has RBs from earlier rounds of this decision


class OptPfScheduler(PfScheduler):
    """Solves OPT-PF in each TTI, exactly or not: RBs and one MCS per user, to maximise Eq. (9)."""

    _search_options: ClassVar[tuple[str, ...]] = ()

    def start(self, cell: Cell) -> None:
        super().start(cell)
        refuse_carrier_rules(self, cell)
        self._ladder = frozen(np.unique(cell.rates.levels.best_up_to))
        self._efficiency = cell.rates.levels.efficiency
        for option in () if cell.rates.stepped else self._search_options:
            warn_if_set(self, option, "these rates leave no MCS to search for")

    def decide(self, observation: Observation) -> Decision:
        weights = self._pf_weights(observation)
        if not self._cell.rates.stepped:
            return self._without_mcs(observation, weights)
        problem = Problem(planned_mcs(observation), weights, observation.tti)
        decision = self.search(problem, binding_need(observation, self.hold_tti))
        if knows_margins(observation):  # which the outer loop would take off a named MCS again
            decision.mcs = None
        return decision

    def search(self, problem: Problem, need: Floats | None) -> Decision:
        """For any weights, PF's or not. ``need`` is that of ``binding_need``."""
        return self._solve(problem) if need is None else self._within_backlogs(problem, need)

    def _solve(self, problem: Problem) -> Decision:
        """With full buffers."""
        raise NotImplementedError

    def _without_mcs(self, observation: Observation, weights: Floats) -> Decision:
        """No MCS ties a user's RBs together, so each simply goes to its highest bidder."""
        return Decision(one_user_per_rb(observation, weights, self.hold_tti))

    def _within_backlogs(self, problem: Problem, need: Floats) -> Decision:
        """Users whose queues run out keep the RBs that they fill; the rest is solved anew."""
        table = self._ladder, self._efficiency
        rounds = new_rounds(problem.supported, problem.weights, need, *table)
        while True:
            left = Problem(frozen(rounds.supported), rounds.weights, problem.tti, rounds.mcs >= 0)
            won = self._solve_round(left)
            if not settle_round(rounds, np.asarray(won.ues), np.asarray(won.mcs), *table):
                return Decision(rounds.ues, mcs=rounds.mcs)

    def _solve_round(self, problem: Problem) -> Decision:
        return self._solve(problem)

    def _allocated(self, problem: Problem, rungs: Ints) -> Decision:
        table = self._ladder, self._efficiency
        ues, mcs = allocate(problem.supported, rungs, problem.weights, *table)
        return Decision(ues, mcs=mcs)
