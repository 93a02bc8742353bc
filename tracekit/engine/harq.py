"""Transport blocks, outer-loop link adaptation, and HARQ with chase combining.

A block's effective SINR γ is the one whose capacity is the mean over its RBs. It fails with
probability Q(Q⁻¹(0.1) + (C(γ) − C(γₘ))·√(n / V(γₘ))): the normal approximation of Polyanskiy, Poor
and Verdú (2010) for n symbols, placed so that it passes through 10% at the MCS's threshold γₘ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tracekit.arrays import Floats, Ints
from tracekit.draws import draw_bits
from tracekit.engine.contract import Cell
from tracekit.jit import kernel
from tracekit.phy.mcs import highest_mcs

_SYMBOLS_PER_RB = 12 * 14
_TEN_PERCENT_POINT = 1.2815515655446004  # Q⁻¹(0.1)
_STEP_DB = 0.5  # of the outer loop: a failure and a success together move the margin this far
_MAX_MARGIN_DB = 30.0
_STREAM = 2**40  # apart from the streams that schedulers number by TTI

# The columns of a stored block.
_DUE_TTI, _MCS, _N_RB, _ATTEMPTS, _SINR = range(5)


class _State(NamedTuple):
    margin_db: Floats  # (ue,)
    blocks: Floats  # (ue, process, column); a free process has no attempts
    efficiency: Floats
    thresholds: Floats
    target: float
    max_attempts: int
    delay_tti: int


class Harq:
    """A failed block is sent again on the first RBs that its user gets once the delay is over."""

    def __init__(self, cell: Cell) -> None:
        link, table = cell.link, cell.mcs_table
        self._cell, self._tti = cell, 0
        blocks = np.zeros((cell.n_ue, max(16, 2 * link.harq_delay_tti), 5))
        limits = link.bler_target, link.harq_transmissions, link.harq_delay_tti
        self._state = _State(
            np.zeros(cell.n_ue), blocks, table.efficiency, table.thresholds, *limits
        )

    def transmit(
        self, ues: Ints, sinr: Floats, expected_sinr: Floats, mcs: Ints
    ) -> tuple[Floats, dict[str, Any]]:
        """The rate of the blocks decoded in this TTI, and a report.

        Leaves the new MCS in ``mcs``.
        """
        carried, sent, failed, repeated = _transmit(
            self._state, ues, sinr, expected_sinr, mcs, self._cell.seed, self._tti
        )
        self._tti += 1
        report = {"new_block": sent, "new_block_failed": failed, "retransmission_rbs": repeated}
        return carried * self._cell.rb_bandwidth_hz, report


@kernel
def block_error_rate(sinr: float, threshold: float, n_rb: float) -> float:
    dispersion = 1 - (1 + threshold) ** -2.0
    surplus = (np.log1p(sinr) - np.log1p(threshold)) * np.sqrt(n_rb * _SYMBOLS_PER_RB / dispersion)
    return 0.5 * math.erfc((_TEN_PERCENT_POINT + surplus) / np.sqrt(2.0))


@kernel
def _transmit(
    state: _State, ues: Ints, sinr: Floats, expected_sinr: Floats, mcs: Ints, seed: int, tti: int
) -> tuple[Floats, Any, Any, Floats]:
    n_ue = len(mcs)
    carried, repeated = np.zeros(n_ue), np.zeros(n_ue)
    sent, failed = np.zeros(n_ue, np.bool_), np.zeros(n_ue, np.bool_)
    true, expected = np.empty((n_ue, len(ues))), np.empty((n_ue, len(ues)))  # capacities, by grant
    counts = np.zeros(n_ue, np.int64)
    for rb in range(len(ues)):
        for layer, ue in enumerate(ues[rb]):
            if ue >= 0:
                true[ue, counts[ue]] = np.log1p(sinr[rb, layer])
                expected[ue, counts[ue]] = np.log1p(expected_sinr[rb, layer])
                counts[ue] += 1

    for ue in range(n_ue):
        key, blocks, first = (
            draw_bits(draw_bits(draw_bits(seed, _STREAM), tti), ue),
            state.blocks[ue],
            0,
        )
        for process in np.argsort(blocks[:, _DUE_TTI], kind="mergesort"):
            block = blocks[process]
            if first < counts[ue] and block[_ATTEMPTS] > 0 and block[_DUE_TTI] <= tti:
                stop = min(first + int(block[_N_RB]), counts[ue])
                carried[ue] += _attempt(state, block, true[ue, first:stop], key, process, tti)
                first = stop
        repeated[ue] = first

        free = blocks[:, _ATTEMPTS].argmin()
        if first == counts[ue] or blocks[free, _ATTEMPTS] > 0:
            mcs[ue] = -1
            continue
        # A scheduler's own MCS is shifted by the margin like any other.
        basis = (
            state.thresholds[mcs[ue]]
            if mcs[ue] >= 0
            else np.expm1(expected[ue, first : counts[ue]].mean())
        )
        mcs[ue] = max(0, highest_mcs(state.thresholds, basis * 10 ** (-state.margin_db[ue] / 10)))
        block = blocks[free]
        block[_MCS], block[_N_RB], block[_SINR] = mcs[ue], counts[ue] - first, 0.0
        decoded = _attempt(state, block, true[ue, first : counts[ue]], key, len(blocks), tti)
        carried[ue] += decoded
        sent[ue], failed[ue] = True, decoded == 0
        moved_db = state.margin_db[ue] + _STEP_DB * (failed[ue] - state.target)
        state.margin_db[ue] = min(max(moved_db, -_MAX_MARGIN_DB), _MAX_MARGIN_DB)
    return carried, sent, failed, repeated


@kernel
def _attempt(
    state: _State, block: Floats, capacities: Floats, key: Any, number: Any, tti: int
) -> float:
    """Send a block once more, and return what it delivers.

    Fewer RBs than at first add less energy.
    """
    block[_SINR] += np.expm1(capacities.mean()) * len(capacities) / block[_N_RB]
    block[_ATTEMPTS] += 1
    block[_DUE_TTI] = tti + state.delay_tti
    mcs = int(block[_MCS])
    error_rate = block_error_rate(block[_SINR], state.thresholds[mcs], block[_N_RB])
    decoded = draw_bits(key, number) / 2.0**64 >= error_rate
    if decoded or block[_ATTEMPTS] == state.max_attempts:
        block[_ATTEMPTS] = 0
    return state.efficiency[mcs] * block[_N_RB] * decoded
