"""The downlink referees of one cell."""

import dataclasses
from typing import cast

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision
from tracekit.engine.referees.base import Outcome
from tracekit.engine.referees.rules import BrokenRule, DownlinkRules
from tracekit.link.csi import Frame
from tracekit.link.rates import rates_at_one_mcs
from tracekit.phy.precoding import Precoder
from tracekit.phy.transmission import layer_sinr, layer_weights
from tracekit.phy.zf import zf_gains


class DownlinkReferee:
    """One cell with complex channels. Beams come from the CSI; SINR comes from the truth."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._rules = DownlinkRules(cell)

    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        ues, mcs = self._rules.ues(decision, idle), self._rules.mcs(decision)
        rbs_used = drop_uncovered(ues, csi)
        return scored(self._cell, ues, rbs_used, mcs, *self._sinr(decision, ues, truth, csi))

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        ues = self._rules.ues(decision, None)
        return with_weights(self._rules, decision, csi, ues, self._cell.noise_w)

    def _sinr(
        self, decision: Decision, ues: Ints, truth: Frame, csi: Frame
    ) -> tuple[Floats, Floats]:
        """(rb, layer) on the true channel, and as the CSI predicts it."""
        noise_w = self._cell.noise_w
        if csi is not truth or self._rules.precoder_name(decision) != "zf":
            weights = transmit_weights(self._rules, decision, csi, ues, noise_w)
            expected = layer_sinr(csi, ues, weights, noise_w)
            return expected if csi is truth else layer_sinr(truth, ues, weights, noise_w), expected

        power_w = self._rules.power_w(decision, ues)
        gains, singular = zf_gains(truth, ues)
        sinr = gains * (power_w / noise_w)
        if np.count_nonzero(singular):  # these users interfere
            crowded = np.where(singular[:, None], ues, -1)
            weights = layer_weights(truth, crowded, power_w, "zf", noise_w)
            sinr[singular] = layer_sinr(truth, crowded, weights, noise_w)[singular]
        return sinr, sinr


class McsTraceReferee:
    """One cell whose trace gives the highest MCS of each user and RB, so one user per RB."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._rules = DownlinkRules(cell)

    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        ues, mcs = self._rules.ues(decision, idle), self._rules.mcs(decision)
        if decision.power_w is not None or self._rules.precoder_name(decision) is None:
            raise BrokenRule("a trace of MCS indices allows neither power_w nor weights")
        cell = self._cell
        rbs_used, expected, supported = _look_up_mcs(ues, csi, truth)
        rate_bps, carried = rates_at_one_mcs(
            ues, expected, supported, mcs, cell.rates.levels.efficiency, cell.rb_bandwidth_hz
        )
        return Outcome(ues, rbs_used, rate_bps, mcs, None, carried=carried)

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        return decision


def scored(
    cell: Cell, ues: Ints, rbs_used: int, mcs: Ints, sinr: Floats, expected_sinr: Floats
) -> Outcome:
    if cell.rates.has_harq:  # the rates are left to Harq.transmit
        return Outcome(ues, rbs_used, np.zeros(0), mcs, sinr, expected_sinr=expected_sinr)
    rate_bps, carried = cell.rates.score_users(ues, sinr, expected_sinr, mcs, cell.rb_bandwidth_hz)
    return Outcome(ues, rbs_used, rate_bps, mcs, sinr, None, None, None, expected_sinr, carried)


def with_weights(
    rules: DownlinkRules, decision: Decision, csi: Complexes, ues: Ints, noise_w: float
) -> Decision:
    """The decision with the weights that its precoder and powers come to on ``csi``."""
    drop_uncovered(ues, csi)
    weights = transmit_weights(rules, decision, csi, ues, noise_w)
    return dataclasses.replace(decision, precoder=weights, power_w=None)


def transmit_weights(
    rules: DownlinkRules, decision: Decision, csi: Complexes, ues: Ints, noise_w: float
) -> Complexes:
    """(rb, layer, antenna): the decision's own, or its precoder's on the CSI."""
    precoder = rules.precoder_name(decision)
    if precoder is None:
        return rules.weights(decision, ues)
    power_w = rules.power_w(decision, ues)
    return layer_weights(csi, ues, power_w, cast(Precoder, precoder), noise_w)


@kernel
def drop_uncovered(ues: Ints, csi: Complexes) -> int:
    """Empty the layers whose CSI is all zero, and count the RBs still in use."""
    rbs_used = 0
    for rb in range(len(ues)):
        used = False
        for layer in range(ues.shape[1]):
            ue, ues[rb, layer] = ues[rb, layer], -1
            for antenna in range(csi.shape[2] if ue >= 0 else 0):
                if csi[rb, ue, antenna] != 0:
                    ues[rb, layer], used = ue, True
                    break
        rbs_used += used
    return rbs_used


@kernel
def _look_up_mcs(ues: Ints, csi: Ints, truth: Ints) -> tuple[int, Ints, Ints]:
    """Empty the layers that report no MCS; give the RBs in use, and each layer's highest MCS."""
    expected = np.full(ues.shape, -1, np.int8)
    supported = np.full(ues.shape, -1, np.int8)
    rbs_used = 0
    for rb in range(len(ues)):
        for layer in range(ues.shape[1]):
            ue = ues[rb, layer]
            if ue >= 0 and csi[rb, ue] >= 0:
                expected[rb, layer], supported[rb, layer] = csi[rb, ue], truth[rb, ue]
                rbs_used += 1
            else:
                ues[rb, layer] = -1
    return rbs_used, expected, supported
