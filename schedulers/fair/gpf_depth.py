"""How many MCS levels below each user's top GPF draws from: Huang et al., §5.3."""

import collections
from typing import Any

import numpy as np

from tracekit.engine.contract import Cell
from tracekit.schedulers.fair.base import Problem
from tracekit.schedulers.fair.optimal import PfOptimal

_SUCCESS = 0.9  # the share of optima that the depth must hold
_KEPT_RECORDS, _RECORDS_PER_ANSWER = 200, 30


def tabulated_depth(n_ue: int) -> int:
    """The paper has 6, 3, 3 and 2 for 25, 50, 75 and 100 users; the nearest of those counts."""
    return 6 if n_ue < 38 else 3 if n_ue < 88 else 2


class OnlineDepth:
    """A table from the number of active users to a depth, learnt from exact solutions."""

    def __init__(self, cell: Cell, period_tti: int) -> None:
        self._period_tti, self._next_tti = period_tti, 0
        self._optimal = PfOptimal()
        self._optimal.start(cell)
        self._records: collections.deque[tuple[int, int]] = collections.deque(maxlen=_KEPT_RECORDS)
        self._table: dict[int, int] = {}

    def depth_for(self, problem: Problem) -> int:
        """From earlier TTIs alone, as the exact solution comes too late for its own."""
        n_active = int(np.count_nonzero(problem.supported.max(axis=0) >= 0))
        if n_active not in self._table:
            self._table[n_active] = self._looked_up(n_active)
        depth = self._table[n_active]
        if problem.tti >= self._next_tti and n_active:
            report: Any = self._optimal._solve(problem).report
            self._records.appendleft((n_active, int(report["mcs_depth"])))
            self._next_tti = problem.tti + self._period_tti
            self._table.clear()
        return depth

    def _looked_up(self, n_active: int) -> int:
        """By the records with the nearest numbers of users, and of those the newest."""
        near = [one for one in self._records if abs(one[0] - n_active) <= n_active / 4]
        nearest = sorted(near, key=lambda record: abs(record[0] - n_active))
        depths = [depth for _, depth in nearest[:_RECORDS_PER_ANSWER]]
        if not depths:
            return tabulated_depth(n_active)
        return int(np.quantile(depths, _SUCCESS, method="inverted_cdf"))
