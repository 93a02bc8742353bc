"""Coordinate ascent on OPT-PF: tracekit's own."""

from typing import Any

from tracekit.base.settings import Count
from tracekit.engine.contract import Decision
from tracekit.schedulers.fair.ascent_kernels import ascend, rank_twins
from tracekit.schedulers.fair.base import OptPfScheduler, Problem


class PfAscent(OptPfScheduler):
    """PF by letting each user in turn take the MCS that helps most, until none changes."""

    name = "pf-ascent"
    _search_options = ("starts",)

    starts: Count = 1  #: further ones begin lower and lower, which helps with few users

    def _solve(self, problem: Problem) -> Decision:
        table = self._ladder, self._efficiency
        rungs = ascend(problem.supported, problem.weights, *table, self.starts)
        decision: Any = self._allocated(problem, rungs)
        rank_twins(problem.supported, problem.weights, self._efficiency, decision.ues, decision.mcs)
        return decision
