"""What the slicing schedulers share: the slices' deficits, and the terms of the link."""

import numpy as np

from tracekit.base.arrays import Floats, frozen
from tracekit.base.settings import Count
from tracekit.engine.contract import Cell, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.schedulers.slicing.kernels import Terms

_MIN_RECEIVED_SHARE = 1e-3  # keeps the weight of a user who has had nothing finite


def sla_deficit_bits(sla_bps: Floats, delivered_bits: Floats, elapsed_s: float) -> Floats:
    """Bits still owed to each slice, shape (slice,). An et al., Eq. (2)."""
    return np.maximum(0.0, sla_bps * elapsed_s - delivered_bits)


class SlicingScheduler(Scheduler):
    """Without slices, all users form one slice that wants as much as it can get."""

    max_layers: Count = 16

    def start(self, cell: Cell) -> None:
        self._cell = cell
        self._sla_bps = np.array([one.sla_bps for one in cell.slices] or [np.inf])
        self._urgent = np.array([one.delay_s is not None for one in cell.slices] or [False])
        self._pf_slices = [
            np.flatnonzero(cell.slice_of_ue == number)
            for number, one in enumerate(cell.slices)
            if one.policy == "pf"
        ]
        self._terms = Terms(
            slice_of_ue=cell.slice_of_ue if cell.slices else frozen(np.zeros(cell.n_ue, np.int64)),
            private=frozen([one.private for one in cell.slices] or [False]),
            max_layers=min(self.max_layers, cell.n_antenna, cell.n_ue),
            snr_per_gain=cell.tx_power_w / cell.noise_w,
            shared_power=cell.link.power_mode == "shared",
            shannon=cell.link.rate == "shannon",
            efficiency=cell.mcs_table.efficiency,
            thresholds=cell.mcs_table.thresholds,
        )

    def _fairness(self, observation: Observation) -> Floats:
        """1 / R̂ of §5.2.5 for the users of PF slices, and 1 for all others, (ue,)."""
        factors = np.ones(self._cell.n_ue)
        for members in self._pf_slices:
            received = observation.delivered_bits[members]
            if received.any():
                factors[members] = 1 / np.maximum(received / received.max(), _MIN_RECEIVED_SHARE)
        return factors

    def _gain(self, observation: Observation) -> Floats:
        return observation.gain

    def _merit(self, observation: Observation) -> Floats:
        """What ranks users and RBs, (rb, ue): the gain, or ĝ / R̂ on the scale of the gains."""
        gain = self._gain(observation)
        if not self._pf_slices:
            return gain
        factors, peak = self._fairness(observation), gain.max(axis=0)
        for members in self._pf_slices:
            factors[members] *= peak.max() / (peak[members].max(initial=0.0) or 1.0)
        return frozen(gain * factors)

    def _deficits(self, observation: Observation, ahead_tti: int = 0) -> Floats:
        """What each slice needs in this TTI, in bit/s/Hz summed over RBs and users.

        Eq. (2) leaves out the TTI being scheduled, so that nothing would be owed in the first. It
        is counted here, along with those for which the decision is held.
        """
        cell = self._cell
        by_slice = np.bincount(
            self._terms.slice_of_ue + 1, observation.delivered_bits, len(self._sla_bps) + 1
        )
        elapsed_s = (observation.tti + self.hold_tti + ahead_tti) * cell.tti_duration_s
        owed_bits = sla_deficit_bits(self._sla_bps, by_slice[1:].astype(float), elapsed_s)
        if observation.backlog_bits is not None:
            # A slice is owed no more than it has queued; one with a delay bound, all of that.
            queued = np.bincount(
                self._terms.slice_of_ue + 1, observation.backlog_bits, len(by_slice)
            )[1:]
            owed_bits = np.where(self._urgent, queued, np.minimum(owed_bits, queued))
        return owed_bits / (self.hold_tti * cell.tti_duration_s * cell.rb_bandwidth_hz)
