"""The referee for several radio units that serve the same users. Nguyen et al., §III-A."""

import dataclasses

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision
from tracekit.engine.referees.base import Outcome
from tracekit.engine.referees.downlink import drop_uncovered, transmit_weights, with_weights
from tracekit.engine.referees.idle import (
    UPLINK_OPTIONS,
    warn_if_link_set,
    warn_of_idle_rate_options,
)
from tracekit.engine.referees.rules import BrokenRule, DownlinkRules, checked_array
from tracekit.link.csi import Frame
from tracekit.phy.zf import zf_gains

_SPLIT_TOLERANCE = 1e-6


class MultiRuReferee:
    """Each unit sends its own stream to each of its users, within its own power limit.

    On a shared band every other stream interferes, the same user's too (Eq. 2). On a split band
    only those of the same unit do, and bandwidth and noise are both divided by the units.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._rules = DownlinkRules(cell)
        self._latest_rate_bps = np.zeros((cell.n_ue, cell.n_ru))
        # Only beams that null the other users need an antenna for each.
        self._crowded_rules = DownlinkRules(dataclasses.replace(cell, n_antenna=cell.n_ue))
        for option in UPLINK_OPTIONS:
            warn_if_link_set(cell.link, option, "it belongs to the uplink")
        warn_of_idle_rate_options(cell)

    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        cell = self._cell
        ues = self._ues(decision, idle)
        flat_csi = csi.reshape(len(ues), *csi.shape[2:])
        drop_uncovered(ues, flat_csi)
        n_band = cell.n_ru if decision.split_band else 1
        sinr, expected = self._sinr(decision, ues, truth, csi, flat_csi, cell.noise_w / n_band)
        efficiency = cell.rates.score_layers(sinr, expected)
        rbs_used, rate_bps, path_rate_bps = _by_path(
            ues, efficiency, cell.n_ue, cell.n_ru, cell.rb_bandwidth_hz / n_band
        )
        split = self._split(decision, path_rate_bps, csi)
        paths = path_rate_bps, split
        return Outcome(ues, rbs_used, rate_bps, None, sinr, None, *paths, expected, efficiency)

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        ues = self._ues(decision, None)
        noise_w = self._cell.noise_w / (self._cell.n_ru if decision.split_band else 1)
        flat_csi = csi.reshape(len(ues), *csi.shape[2:])
        return with_weights(self._rules, decision, flat_csi, ues, noise_w)

    def _ues(self, decision: Decision, idle: Bools | None) -> Ints:
        """(ru × rb, layer)."""
        cell = self._cell
        ues = checked_array("ues", decision.ues, "iu", np.int64)
        if ues.ndim != 3 or ues.shape[:2] != (cell.n_ru, cell.n_rb) or decision.mcs is not None:
            raise BrokenRule(
                f"ues must have shape ({cell.n_ru}, {cell.n_rb}, layer), not {ues.shape}, and mcs "
                "must be left out"
            )
        nulls = self._rules.precoder_name(decision) in ("zf", "rzf")
        rules = self._rules if nulls else self._crowded_rules
        return rules.allocation(ues.reshape(cell.n_ru * cell.n_rb, ues.shape[2]), idle)

    def _sinr(
        self,
        decision: Decision,
        ues: Ints,
        truth: Frame,
        csi: Frame,
        flat_csi: Frame,
        noise_w: float,
    ) -> tuple[Floats, Floats]:
        if decision.split_band and csi is truth and self._rules.precoder_name(decision) == "zf":
            sinr, is_clean = _zf_sinr(flat_csi, ues, self._rules.power_w(decision, ues), noise_w)
            if is_clean:
                return sinr, sinr
        weights = transmit_weights(self._rules, decision, flat_csi, ues, noise_w)
        expected = _sinr_of(csi, ues, weights, noise_w, decision.split_band)
        if csi is truth:
            return expected, expected
        return _sinr_of(truth, ues, weights, noise_w, decision.split_band), expected

    def _split(self, decision: Decision, path_rate_bps: Floats, csi: Frame) -> Floats:
        """By default, arrivals follow a user's latest rates; before any, its strongest unit."""
        if decision.split is None:
            served = path_rate_bps.any(axis=1, keepdims=True)
            # A new array, so that a copy of the referee can try a decision out.
            self._latest_rate_bps = np.where(served, path_rate_bps, self._latest_rate_bps)
            shares = self._latest_rate_bps.copy()
            for ue in np.flatnonzero(~shares.any(axis=1)):
                shares[ue, (np.abs(csi[:, :, ue], dtype=float) ** 2).sum(axis=(1, 2)).argmax()] = 1
            return shares / shares.sum(axis=1, keepdims=True)
        split = checked_array("split", decision.split, "iuf", np.float64)
        if split.shape != path_rate_bps.shape or not _rows_are_shares(split):
            raise BrokenRule(
                f"split must have shape {path_rate_bps.shape}, with shares that sum to 1 for each "
                "user"
            )
        return split


def _sinr_of(h: Complexes, ues: Ints, weights: Complexes, noise_w: float, apart: bool) -> Floats:
    """(ru × rb, layer) on the channel ``h`` (ru, rb, ue, antenna)."""
    n_ru, n_rb = h.shape[:2]
    ues = ues.reshape(n_ru, n_rb, -1)
    received_w = np.abs(h @ weights.reshape(*ues.shape, h.shape[3]).mT) ** 2  # (ru, rb, ue, layer)
    own = ues[:, :, None, :] == np.arange(h.shape[2])[:, None]
    others_w = received_w.sum(axis=-1, where=~own)
    if not apart:
        elsewhere = ~np.eye(n_ru, dtype=bool)
        others_w += np.tensordot(elsewhere, received_w.sum(axis=-1), 1)
    signal_w = received_w.sum(axis=2, where=own)
    return (signal_w / (np.take_along_axis(others_w, ues, axis=2) + noise_w)).reshape(
        n_ru * n_rb, -1
    )


@kernel
def _zf_sinr(h: Complexes, ues: Ints, power_w: Floats, noise_w: float) -> tuple[Floats, bool]:
    """(row, layer), and whether zero forcing has left no interference on any row."""
    sinr, singular = zf_gains(h, ues)
    for row in range(len(sinr)):
        for layer in range(sinr.shape[1]):
            sinr[row, layer] = sinr[row, layer] * power_w[row, layer] / noise_w
    return sinr, not singular.any()


@kernel
def _by_path(
    ues: Ints, efficiency: Floats, n_ue: int, n_ru: int, bandwidth_hz: float
) -> tuple[int, Floats, Floats]:
    """The RBs that any unit uses, and the rates by user and by (ue, ru)."""
    n_rb = len(ues) // n_ru
    used, total_bps, rate_bps = np.zeros(n_rb, np.bool_), np.zeros(n_ue), np.zeros((n_ue, n_ru))
    for row in range(len(ues)):
        for layer in range(ues.shape[1]):
            if ues[row, layer] >= 0:
                used[row % n_rb] = True
                rate_bps[ues[row, layer], row // n_rb] += efficiency[row, layer] * bandwidth_hz
                total_bps[ues[row, layer]] += efficiency[row, layer] * bandwidth_hz
    return int(used.sum()), total_bps, rate_bps


@kernel
def _rows_are_shares(split: Floats) -> bool:
    valid = True
    for row in split:
        valid &= row.min() >= 0 and abs(row.sum() - 1) < _SPLIT_TOLERANCE
    return valid
