"""Schedulers that rank users by their queues.

D is a user's head-of-line delay and R̄ its average rate. a = −ln(δ) / τ, where at most the share δ
of its bits may wait longer than τ: the ``delay_risk`` and ``delay_s`` of its slice or its traffic.
"""

import numpy as np

from tracekit.base.arrays import Floats, frozen
from tracekit.base.settings import Count
from tracekit.engine.carrier_rules import rules_in_the_way
from tracekit.engine.contract import Cell, Decision, Observation, planned_mcs
from tracekit.engine.priority import PriorityScheduler
from tracekit.engine.selection import binding_need
from tracekit.schedulers.fair.ascent import PfAscent
from tracekit.schedulers.fair.base import Problem

# τ and δ of every user, where none has a delay bound.
_DEFAULT_DELAY_S, _DEFAULT_RISK = 0.1, 0.05
_MIN_RISK = 1e-9  # stands for 0, whose a is infinite
# Users this far behind in the exponent still take the RBs that nobody else wants.
_MAX_EXPONENT_GAP = 300.0
_SEARCH_STARTS = 4


class DelayScheduler(PriorityScheduler):
    """Users without a delay bound are ranked by plain PF, beside those who have one."""

    window: Count = 100

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._urgency_hz = -np.log(np.maximum(cell.delay_risk, _MIN_RISK)) / cell.delay_s  # a
        if not self._urgency_hz.any():
            self._urgency_hz[:] = -np.log(_DEFAULT_RISK) / _DEFAULT_DELAY_S
        self._bounded = self._urgency_hz > 0


class MLwdf(DelayScheduler):
    """Modified largest weighted delay first: a·D / R̄ (Andrews et al., 2001)."""

    name = "m-lwdf"

    def priority(self, observation: Observation) -> Floats:
        pressure = np.where(self._bounded, self._urgency_hz * observation.oldest_wait_s, 1.0)
        return pressure / observation.average_rate_bps(self.window)


class ExpPf(DelayScheduler):
    """The exponential rule with PF: exp((a·D − χ) / (1 + √χ)) / R̄ (Shakkottai and Stolyar, 2001).

    χ is the mean of a·D over the users who have a delay bound and something to send.
    """

    name = "exp-pf"

    def priority(self, observation: Observation) -> Floats:
        pressure = self._urgency_hz * observation.oldest_wait_s
        mean = pressure.sum() / max(np.count_nonzero(pressure), 1)
        exponent = (pressure - mean) / (1 + np.sqrt(mean)) * self._bounded
        factor = np.exp(np.maximum(exponent - exponent.max(), -_MAX_EXPONENT_GAP))
        return factor / observation.average_rate_bps(self.window)


class MaxWeight(PriorityScheduler):
    """The largest sum of backlog × rate (Tassiulas and Ephremides, 1992)."""

    name = "max-weight"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._search = None
        is_alone = min(self.max_layers, cell.n_antenna) == 1
        if cell.rates.stepped and cell.n_rb > 1 and is_alone and not rules_in_the_way(cell):
            self._search = PfAscent(hold_tti=self.hold_tti, starts=_SEARCH_STARTS)
            self._search.start(cell)

    def decide(self, observation: Observation) -> Decision:
        by_rb = super().decide(observation)
        if self._search is None:
            return by_rb
        # One MCS ties a user's RBs together, and what is lost by ignoring that is lost capacity.
        weights, need = self._weights(observation), binding_need(observation, self.hold_tti)
        # The optimum that the search finds depends on the users' order, so no index may set that.
        order = np.lexsort((observation.delivered_bits, -weights))
        supported = frozen(planned_mcs(observation).take(order, 1))
        problem = Problem(supported, weights[order], observation.tti)
        found = self._search.search(problem, None if need is None else need[order])
        searched = Decision(np.append(order, -1)[np.asarray(found.ues)])
        return max(by_rb, searched, key=lambda one: weights @ observation.expected_rate_bps(one))

    def priority(self, observation: Observation) -> Floats:
        backlog_bits = observation.backlog_bits
        return np.ones(observation.cell.n_ue) if backlog_bits is None else backlog_bits * 1.0
