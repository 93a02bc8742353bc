"""DRO and DRS: An et al., Algorithm 1."""

from typing import ClassVar, Literal

import numpy as np

from tracekit.base.arrays import Floats, frozen
from tracekit.base.settings import Count, Share
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import refuse_if_set, warn_if_set
from tracekit.schedulers.slicing.base import ONE_LAYER, SlicingScheduler
from tracekit.schedulers.slicing.delta_kernels import Grouping, allocate


class DeltaScheduler(SlicingScheduler):
    """Hands out RBs one at a time, to the slices furthest behind, until nothing is owed."""

    _orthogonal: ClassVar[bool]

    correlation_threshold: Share = 0.5
    regroup_period_tti: Count = 20
    #: from the first user's group, as in the paper; or in order of gain, as in its authors' code
    companions: Literal["groups", "greedy"] = "groups"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._check_options()
        if self._orthogonal:
            self._terms = self._terms._replace(private=frozen(np.ones_like(self._terms.private)))
        self._grouping = Grouping(
            coloured=self.companions == "groups",
            group_of_ue=np.zeros((cell.n_rb, cell.n_ue), np.int64),
            expiry_tti=np.zeros(cell.n_rb, np.int64),
            threshold=self.correlation_threshold,
            period_tti=self.regroup_period_tti,
        )

    def decide(self, observation: Observation) -> Decision:
        deficits = self._deficits(observation)  # Eq. (2)
        users = self._users(observation)  # Eq. (5)
        ues = allocate(observation.h, users, deficits, self._terms, self._grouping, observation.tti)
        return self._decision(observation, ues)

    def _weights(self, observation: Observation, gain: Floats) -> Floats:
        return self._gain_weights(observation, gain)

    def _check_options(self) -> None:
        if self._terms.max_layers == 1:
            refuse_if_set(self, "companions", ONE_LAYER)
            warn_if_set(self, "correlation_threshold", ONE_LAYER)
            warn_if_set(self, "regroup_period_tti", ONE_LAYER)
        elif self.companions == "greedy":
            warn_if_set(self, "regroup_period_tti", "greedy companions need no groups")
        elif self.correlation_threshold == 1:
            warn_if_set(self, "regroup_period_tti", "at a threshold of 1 all users form one group")


class DRO(DeltaScheduler):
    """Delta RB-orthogonal: meets SLAs with few RBs, each serving one slice."""

    name = "dro"
    _orthogonal = True


class DRS(DeltaScheduler):
    """Delta RB-sharing: meets SLAs with few RBs, which slices may share."""

    name = "drs"
    _orthogonal = False
