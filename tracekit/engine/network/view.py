"""One cell's part of what the network's schedulers know."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.engine.contract import Decision, Neighbours, Network, Observation
from tracekit.engine.referees.network import NetworkDecision, NetworkReferee


class CellObservation(Observation):
    """It passes each question on to the whole network's observation."""

    __slots__ = ("_members", "_network", "_whole")

    def __init__(self, whole: Observation, network: Network, ru: int) -> None:
        self._whole, self._network, self._members = whole, network, network.members[ru]
        super().__init__(
            network.cells[ru],
            whole.tti,
            self._own(whole._csi, axis=1),
            self._own(whole.delivered_bits),
            self._own(whole.recent_rate_bps),
            None if whole.backlog_bits is None else self._own(whole.backlog_bits),
            margin_db=None if whole._margin_db is None else self._own(whole._margin_db),
        )

    def _own(self, values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
        return frozen(values.take(self._members, axis))

    @property
    def csi_age_tti(self) -> Ints:
        return self._own(self._whole.csi_age_tti)

    @property
    def interference_w(self) -> Floats:
        return self._own(self._referee_now.report.interference * self.cell.noise_w)

    def neighbours(self, window: int) -> Neighbours:
        link, ue = np.nonzero(self._network.heard_by[1:] == self.cell.ru)
        referee = self._referee_now
        return Neighbours(
            frozen(referee.neighbour_h[link, :, ue].swapaxes(0, 1)),
            frozen(referee.report.activity[:, ue]),
            frozen(self._whole.average_rate_bps(window)[ue]),
        )

    def average_rate_bps(self, window: int) -> Floats:
        return self._own(self._whole.average_rate_bps(window))

    @property
    def oldest_wait_s(self) -> Floats:
        return self._own(self._whole.oldest_wait_s)

    def expected_rate_bps(self, decision: Decision) -> Floats:
        alone = NetworkDecision((), by_cell={self.cell.ru: decision})
        return self._own(self._whole.expected_rate_bps(alone))

    def _owed_bits(self, n_tti: int) -> Floats:
        """A share of the network's, so that what one cell cannot deliver falls to the others."""
        whole, shares = self._whole, self._network.shares
        owed = whole._owed_bits(n_tti)
        if whole.backlog_bits is None:
            return owed * shares[self.cell.ru]
        queued = np.zeros((len(shares) + 1, len(owed) + 1))  # the last are for no cell or slice
        np.add.at(queued, (self._network.heard_by[0], whole.cell.slice_of_ue), whole.backlog_bits)
        return _shared_out(owed, shares, queued[:-1, :-1])[self.cell.ru]

    @property
    def _referee_now(self) -> NetworkReferee:
        referee: NetworkReferee = self._whole._live.referee(self._whole)
        return referee


def _shared_out(owed: Floats, shares: Floats, queued: Floats) -> Floats:
    """``owed`` (slice,) by ``shares`` (cell, slice). What a cell lacks goes to the rest."""
    is_short = queued == 0
    while True:
        weights, rest = shares * ~is_short, owed - (queued * is_short).sum(axis=0)
        parts = np.where(is_short, queued, rest * (weights / weights.sum(axis=0).clip(1e-300)))
        if not (newly_short := parts > queued).any():
            return parts
        is_short |= newly_short
