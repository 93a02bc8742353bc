"""DRO and DRS: An et al., Algorithm 1."""

from typing import ClassVar

import numpy as np

from tracekit.base.arrays import frozen
from tracekit.base.settings import Count, Share
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.schedulers.slicing.base import SlicingScheduler
from tracekit.schedulers.slicing.delta_kernels import Grouping, allocate


class DeltaScheduler(SlicingScheduler):
    """Hands out RBs one at a time, to the slices furthest behind, until nothing is owed."""

    _orthogonal: ClassVar[bool]

    correlation_threshold: Share = 0.5
    regroup_period_tti: Count = 20

    def start(self, cell: Cell) -> None:
        super().start(cell)
        if self._orthogonal:
            self._terms = self._terms._replace(private=frozen(np.ones_like(self._terms.private)))
        self._grouping = Grouping(
            group_of_ue=np.zeros((cell.n_rb, cell.n_ue), np.int64),
            expiry_tti=np.zeros(cell.n_rb, np.int64),
            threshold=self.correlation_threshold,
            period_tti=self.regroup_period_tti,
        )

    def decide(self, observation: Observation) -> Decision:
        deficits = self._deficits(observation)  # Eq. (2)
        merit = self._merit(observation)  # Eq. (5)
        ues = allocate(observation.h, merit, deficits, self._terms, self._grouping, observation.tti)
        return Decision(ues)


class DRO(DeltaScheduler):
    """Delta RB-orthogonal: meets SLAs with few RBs, each serving one slice."""

    name = "dro"
    _orthogonal = True


class DRS(DeltaScheduler):
    """Delta RB-sharing: meets SLAs with few RBs, which slices may share."""

    name = "drs"
    _orthogonal = False
