"""Semi-orthogonal user selection with PF weights (Yoo and Goldsmith, IEEE JSAC, 2006)."""

from tracekit.base.arrays import Floats
from tracekit.engine.contract import Cell, Observation
from tracekit.engine.priority import PriorityScheduler
from tracekit.engine.scheduler import warn_if_set
from tracekit.schedulers.fair.base import PfScheduler


class SUS(PriorityScheduler, PfScheduler):
    """Multi-user PF: each RB gathers nearly orthogonal users, who are served by zero forcing."""

    name = "sus"

    def start(self, cell: Cell) -> None:
        PfScheduler.start(self, cell)
        if min(self.max_layers, cell.n_antenna) == 1:
            warn_if_set(self, "correlation_threshold", "each RB has only one user here")

    def priority(self, observation: Observation) -> Floats:
        return self._pf_weights(observation)
