"""The answers of an observation that need the state of the replay. None needs the true channel."""

import copy
from typing import Any

import numpy as np

from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, checked
from tracekit.engine.averages import RateHistory
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.referees.base import Referee
from tracekit.engine.referees.rules import BrokenRule, require_decision
from tracekit.engine.traffic.block_queues import BlockQueues
from tracekit.engine.traffic.queues import Queues
from tracekit.link.csi import Frame
from tracekit.link.harq import Harq


class ReplayToolkit:
    def __init__(
        self, cell: Cell, referee: Referee, harq: Harq | None, queues: Queues | BlockQueues | None
    ) -> None:
        self._cell, self._referee, self._harq, self._queues = cell, referee, harq, queues
        self._history = RateHistory(cell)
        self._tti = 0

    def begin(self, first_csi: Frame, holds_decisions: bool) -> None:
        self._holds_decisions = holds_decisions
        self._first_csi = first_csi.copy()  # a view would keep its whole chunk in memory
        self._first_csi.setflags(write=False)

    def end_tti(self, rate_bps: Floats) -> None:
        self._history.append(rate_bps)
        self._tti += 1

    def average_rate_bps(self, observation: Observation, window: int) -> Floats:
        self._check_current(observation, "average_rate_bps")
        if type(window) is not int or window < 1:
            window = checked("average_rate_bps: window", window, Count)
        sum_bps = observation.delivered_bits / self._cell.tti_duration_s
        return self._history.average_bps(window, self._equal_share, sum_bps)

    def _equal_share(self) -> Floats:
        """What each user would have got in TTI 0 from an equal share of every RB, in bit/s/Hz."""
        cell, nothing = self._cell, np.zeros(0)
        alone = Observation(cell, 0, self._first_csi, nothing, nothing).efficiency
        rivals = np.full(cell.n_ue, cell.n_ue)
        for members in cell.network.members if cell.network else ():
            rivals[members] = len(members)
        return alone.reshape(-1, cell.n_ue).sum(axis=0) / rivals

    def oldest_wait_s(self, observation: Observation) -> Floats:
        self._check_current(observation, "oldest_wait_s")
        wait_tti = (
            np.ones(self._cell.n_ue) if self._queues is None else self._queues.oldest_wait_tti()
        )
        return wait_tti * self._cell.tti_duration_s

    def referee(self, observation: Observation) -> Referee:
        self._check_current(observation, "what it knows of other cells")
        return self._referee

    def expected_rate_bps(self, observation: Observation, decision: Decision, csi: Frame) -> Floats:
        self._check_current(observation, "expected_rate_bps")
        cell, backlog_bits = self._cell, observation.backlog_bits
        idle = None if backlog_bits is None else backlog_bits == 0
        try:
            require_decision(decision)
            if self._holds_decisions:  # an idle user then keeps its power, and the others' nulls
                decision = self._referee.pinned(decision, csi)
            outcome: Any = copy.copy(self._referee).score(decision, csi, csi, idle)
        except BrokenRule as rule:
            raise TracekitError(
                f"The decision given to expected_rate_bps in TTI {observation.tti} breaks a rule: "
                f"{rule}."
            ) from None
        rate_bps, decoded_share = outcome.rate_bps, np.ones(1)
        if self._harq is not None:
            sent, decoded = self._harq.foresee(
                observation.tti, outcome.ues, outcome.sinr, outcome.mcs
            )
            rate_bps, decoded_share = (
                sent * cell.rb_bandwidth_hz,
                decoded / np.maximum(sent, 1e-300),
            )
        if backlog_bits is None:
            return rate_bps * decoded_share
        if observation.path_backlog_bits is None:
            return self._drained_bps(rate_bps, backlog_bits) * decoded_share
        arrived = backlog_bits - observation.path_backlog_bits.sum(axis=1)
        shares = outcome.split.cumsum(axis=1)
        routed = np.diff(np.rint(arrived[:, None] * (shares / shares[:, -1:])), prepend=0)
        path_bits = observation.path_backlog_bits + routed
        return self._drained_bps(outcome.path_rate_bps, path_bits).sum(axis=1)

    def _drained_bps(self, rate_bps: Floats, queued_bits: Any) -> Floats:
        """Queues give up whole bits, and no more than they hold."""
        tti_s = self._cell.tti_duration_s
        return np.minimum(np.floor(rate_bps * tti_s + 1e-6), queued_bits) / tti_s

    def _check_current(self, observation: Observation, name: str) -> None:
        if observation.tti != self._tti:
            raise TracekitError(
                f"The observation of TTI {observation.tti} cannot give {name} once that TTI has "
                "been played. Ask for it inside decide, and keep the answer."
            )
