"""What the slicing schedulers share: the slices' deficits, and the terms of the link."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.base.settings import Count
from tracekit.engine.carrier_rules import refuse_carrier_rules
from tracekit.engine.contract import Cell, Decision, Observation, by_slice, owed_bits
from tracekit.engine.scheduler import Scheduler
from tracekit.engine.selection import binding_need, without_harmful_layers
from tracekit.schedulers.slicing.kernels import Terms, Users

_MIN_RECEIVED_SHARE = 1e-3  # keeps the weight of a user who has had nothing finite

ONE_LAYER = "each RB has only one user here"


class SlicingScheduler(Scheduler):
    """Without slices, all users form one slice that wants as much as it can get."""

    max_layers: Count | Literal["auto"] = 16  #: "auto" stops where a layer lowers the RB's rate

    def start(self, cell: Cell) -> None:
        refuse_carrier_rules(self, cell)
        self._cell = cell
        self._sla_bps = np.array([one.sla_bps for one in cell.slices] or [np.inf])
        self._urgent = np.array([one.delay_s is not None for one in cell.slices] or [False])
        self._pf_slices = [
            np.flatnonzero(cell.slice_of_ue == number)
            for number, one in enumerate(cell.slices)
            if one.policy == "pf"
        ]
        self._endless = frozen(np.full(cell.n_ue, np.inf))
        self._alike = frozen(np.ones(cell.n_ue))
        most = min(cell.n_antenna, cell.n_ue)
        self._terms = Terms(
            slice_of_ue=cell.slice_of_ue if cell.slices else frozen(np.zeros(cell.n_ue, np.int64)),
            private=frozen([one.private for one in cell.slices] or [False]),
            max_layers=most if self.max_layers == "auto" else min(self.max_layers, most),
            stops_early=self.max_layers == "auto",
            snr_per_gain=cell.tx_power_w / cell.noise_w,
            shared_power=cell.link.power_mode == "shared",
            rates=cell.rates.packed,
        )

    def _users(self, observation: Observation) -> Users:
        gain, need = self._gain(observation), binding_need(observation, self.hold_tti)
        return Users(
            gain=gain,
            weights=self._weights(observation, gain) if self._pf_slices else self._alike,
            delivered_bits=observation.delivered_bits,
            need=self._endless if need is None else frozen(need),
            may_run_dry=need is not None,
        )

    def _decision(
        self, observation: Observation, ues: Ints, report: Mapping[str, Any] | None = None
    ) -> Decision:
        return Decision(without_harmful_layers(observation, ues), report=report)

    def _gain(self, observation: Observation) -> Floats:
        return observation.gain

    def _weights(self, observation: Observation, gain: Floats) -> Floats:
        """What multiplies each user's gain or rate where there are PF slices, (ue,)."""
        return frozen(self._fairness(observation))

    def _fairness(self, observation: Observation) -> Floats:
        """1 / R̂ of §5.2.5 for the users of PF slices, and 1 for all others, (ue,)."""
        factors = np.ones(self._cell.n_ue)
        for members in self._pf_slices:
            received = observation.delivered_bits[members]
            if received.any():
                factors[members] = 1 / np.maximum(received / received.max(), _MIN_RECEIVED_SHARE)
        return factors

    def _gain_weights(self, observation: Observation, gain: Floats) -> Floats:
        """What turns each user's gain into ĝ / R̂, on the scale of the gains, (ue,)."""
        factors, peak = self._fairness(observation), gain.max(axis=0)
        for members in self._pf_slices:
            factors[members] *= peak.max() / (peak[members].max(initial=0.0) or 1.0)
        return frozen(factors)

    def _deficits(self, observation: Observation, ahead_tti: int = 0) -> Floats:
        """What each slice needs in this TTI, in bit/s/Hz summed over RBs and users. Eq. (2)."""
        cell = self._cell
        if not cell.slices:
            return np.array([np.inf])
        slots, decision = cell.rates.slots, (observation.tti, self.hold_tti)
        bits = self._owed_bits(observation, slots.span_tti(*decision) + ahead_tti)
        if observation.backlog_bits is not None:  # a delay bound makes all that is queued due
            bits = np.where(self._urgent, by_slice(cell, observation.backlog_bits), bits)
        return bits / (slots.airtime_tti(*decision) * cell.tti_duration_s * cell.rb_bandwidth_hz)

    def _owed_bits(self, observation: Observation, n_tti: int) -> Floats:
        return owed_bits(observation, n_tti)
