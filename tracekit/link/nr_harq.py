"""HARQ on an NR carrier: blocks of the standard's sizes, EESM, and feedback that takes time.

A block's effective SINR γ is taken after chase combining has added up each RB's attempts. It
decodes if all of its code blocks do. Each of those, n symbols long, fails with probability
Q((C(γ) − C₀)·√(n / V(γₘ))). C₀ is placed so that the MCS's largest code block fails 10% of the
time at its threshold γₘ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.link.carrier import Carrier, slot_res, turnaround_tti
from tracekit.link.eesm import effective_sinr, supported_mcs
from tracekit.link.harq import (
    ATTEMPTS,
    CAPACITY,
    DRAW,
    DUE_TTI,
    ERROR_RATE,
    MCS,
    N_RB,
    NOT_SENT,
    TEN_PERCENT_POINT,
    Harq,
    block_draw,
    by_user,
    longest_due,
    margin_step_db,
    moved_margin_db,
    settle,
)
from tracekit.link.options import Link
from tracekit.phy.mcs import McsTable, highest_mcs
from tracekit.phy.transport import Coding, code_block_count, transport_block_bits

_PROCESSES = 16  # the most that TS 38.214 §5.1 gives a user of Release 15

# Further columns of a stored block: its slot's kind, the outer loop's step that waits for its
# feedback, and the RB from which a short retransmission goes on.
_KIND, _PENDING_DB, _NEXT_RB = range(DRAW + 1, DRAW + 4)


class BlockSizes(NamedTuple):
    """A *kind* of slot is a number of resource elements for data."""

    kind_of_slot: Ints  # (slot of the pattern,)
    res: Ints  # (kind,), per RB
    bits: Ints  # (kind, number of RBs, mcs)
    code_blocks: Ints  # the same shape


def block_sizes(carrier: Carrier, coding: Coding, n_rb: int) -> BlockSizes:
    res, kind_of_slot = np.unique(slot_res(carrier), return_inverse=True)
    bits = transport_block_bits(res[:, None] * np.arange(n_rb + 1), coding)
    return BlockSizes(kind_of_slot, res, bits, code_block_count(bits, coding))


class _Levels(NamedTuple):
    """Each is (mcs,)."""

    thresholds: Floats
    best_up_to: Ints
    eesm_beta: Floats
    bits_per_re: Floats
    reference_symbols: Floats  # of the code block that the threshold holds for


class _State(NamedTuple):
    margin_db: Floats  # (ue,)
    blocks: Floats  # (ue, process, column); a process is free without attempts, once it is due
    combined: Floats  # (ue, process, rb), each block's SINRs so far
    has_new_data: Bools
    fates: Ints
    new_sizes_bits: Floats
    on_air: Floats
    levels: _Levels
    sizes: BlockSizes
    turnaround_tti: Ints  # (slot of the pattern,)
    bits_per_efficiency: float
    target: float
    max_attempts: int


class NrHarq(Harq):
    """A process stays taken until its feedback is in, and the outer loop learns no sooner."""

    _written = (*Harq._written, "combined")

    def __init__(
        self,
        link: Link,
        table: McsTable,
        coding: Coding,
        sizes: BlockSizes,
        n_ue: int,
        bits_per_efficiency: float,
        seed: int,
    ) -> None:
        shape = n_ue, _PROCESSES
        self._seed, self.has_new_data, self._kernel = seed, np.ones(n_ue, bool), _transmit
        self.fates, self.new_sizes_bits = np.zeros(shape, np.int8), np.zeros(shape)
        turnaround = turnaround_tti(link.carrier or Carrier(), link.harq_delay_tti)
        reference_symbols = coding.largest_code_block_bits / coding.bits_per_re
        self._state = _State(
            np.zeros(n_ue),
            np.zeros((*shape, _NEXT_RB + 1)),
            np.zeros((*shape, sizes.bits.shape[1] - 1)),
            self.has_new_data,
            self.fates,
            self.new_sizes_bits,
            np.zeros((2, n_ue)),
            _Levels(
                table.thresholds,
                table.best_up_to,
                coding.eesm_beta,
                coding.bits_per_re,
                reference_symbols,
            ),
            sizes,
            turnaround,
            bits_per_efficiency,
            link.bler_target,
            link.harq_transmissions,
        )

    def stalled(self, tti: int) -> Bools | None:
        stalled = _stalled(self._state.blocks, tti)
        return stalled if len(stalled) else None

    def grant_margin_db(self, tti: int) -> Floats | None:
        _take_feedback(self._state.margin_db, self._state.blocks, tti)
        return self._state.margin_db.copy()


@kernel
def _stalled(blocks: Floats, tti: int) -> Bools:
    """Who has no process that is free or may be resent; an empty array if nobody."""
    stalled = np.ones(len(blocks), np.bool_)
    for ue in range(len(blocks)):
        for process in range(blocks.shape[1]):
            if blocks[ue, process, DUE_TTI] <= tti:
                stalled[ue] = False
                break
    return stalled if stalled.any() else stalled[:0]


@inner_kernel
def _error_rate(levels: _Levels, mcs: int, sinr: float, n_symbol: float, n_code: int) -> float:
    threshold, length = levels.thresholds[mcs], n_symbol / n_code
    dispersion = 1 - (1 + threshold) ** -2.0
    surplus = (np.log1p(sinr) - np.log1p(threshold)) * np.sqrt(length / dispersion)
    at_threshold = TEN_PERCENT_POINT * np.sqrt(length / levels.reference_symbols[mcs])
    return 1 - (1 - 0.5 * math.erfc((at_threshold + surplus) / np.sqrt(2.0))) ** n_code


@kernel
def _transmit(
    state: _State, seed: int, tti: int, ues: Ints, sinr: Floats, expected_sinr: Floats, mcs: Ints
) -> tuple[Floats, Any, Any, Floats]:
    n_ue = len(mcs)
    carried, repeated = np.zeros(n_ue), np.zeros(n_ue)
    sent, failed = np.zeros(n_ue, np.bool_), np.zeros(n_ue, np.bool_)
    starts, true, expected = by_user(ues, sinr, expected_sinr, n_ue)

    state.fates[:], state.new_sizes_bits[:], state.on_air[:] = NOT_SENT, 0.0, 0.0
    _take_feedback(state.margin_db, state.blocks, tti)
    for ue in range(n_ue):
        free, first, end = _free_process(state.blocks[ue], tti), starts[ue], starts[ue + 1]
        while first < end:
            process = longest_due(state.blocks[ue], tti)
            if process < 0:
                break
            stop = min(first + _rbs_to_repeat(state, ue, process, tti), end)
            carried[ue] += _attempt(state, ue, process, true[first:stop], tti)
            first = stop
        repeated[ue] = first - starts[ue]
        if first == end or free < 0 or not state.has_new_data[ue]:
            mcs[ue] = -1
            continue

        levels, margin_db, own = state.levels, state.margin_db[ue], expected[first:end]
        scale, ceiling = 10 ** (-margin_db / 10), len(levels.thresholds) - 1
        if mcs[ue] >= 0:
            ceiling = mcs[ue]
            shifted = highest_mcs(levels.thresholds, levels.thresholds[ceiling] * scale)
        else:
            shifted = supported_mcs(levels.thresholds, levels.eesm_beta, own, scale)
        is_hopeless = (
            mcs[ue] < 0
            and shifted <= 0
            and supported_mcs(levels.thresholds, levels.eesm_beta, own, 1.0) < 0
        )
        mcs[ue] = ceiling if shifted >= ceiling else levels.best_up_to[max(0, shifted)]
        _begin_block(state, ue, free, mcs[ue], len(own), tti)
        state.blocks[ue, free, DRAW] = block_draw(seed, tti, ue)
        decoded = _attempt(state, ue, free, true[first:end], tti)
        carried[ue] += decoded
        sent[ue], failed[ue] = True, decoded == 0
        state.blocks[ue, free, _PENDING_DB] = margin_step_db(
            margin_db, failed[ue], is_hopeless, mcs[ue] == ceiling, state.target
        )
    return carried, sent, failed, repeated


@inner_kernel
def _take_feedback(margin_db: Floats, blocks: Floats, tti: int) -> None:
    """Move the margins by the feedback that is in and has not counted yet."""
    for ue in range(len(blocks)):
        for process in range(blocks.shape[1] - 1, -1, -1):
            block = blocks[ue, process]
            if block[_PENDING_DB] != 0.0 and block[DUE_TTI] <= tti:
                margin_db[ue] = moved_margin_db(margin_db[ue], block[_PENDING_DB])
                block[_PENDING_DB] = 0.0


@inner_kernel
def _free_process(blocks: Floats, tti: int) -> int:
    for process in range(len(blocks)):
        if blocks[process, ATTEMPTS] == 0 and blocks[process, DUE_TTI] <= tti:
            return process
    return -1


@inner_kernel
def _kind_at(sizes: BlockSizes, tti: int) -> int:
    return sizes.kind_of_slot[tti % len(sizes.kind_of_slot)]


@inner_kernel
def _rbs_to_repeat(state: _State, ue: int, process: int, tti: int) -> int:
    """Those with room for all of a block's symbols in this kind of slot."""
    block, res = state.blocks[ue, process], state.sizes.res
    return -(-int(block[N_RB]) * res[int(block[_KIND])] // res[_kind_at(state.sizes, tti)])


@inner_kernel
def _begin_block(state: _State, ue: int, process: int, mcs: int, n_rb: int, tti: int) -> None:
    block, kind = state.blocks[ue, process], _kind_at(state.sizes, tti)
    block[MCS], block[N_RB], block[_KIND], block[_NEXT_RB] = mcs, n_rb, kind, 0
    block[CAPACITY], block[ERROR_RATE] = 0.0, 1.0
    for rb in range(n_rb):
        state.combined[ue, process, rb] = 0.0
    state.new_sizes_bits[ue, process] = state.sizes.bits[kind, n_rb, mcs]


@inner_kernel
def _attempt(state: _State, ue: int, process: int, sinr: Floats, tti: int) -> float:
    """Send a block once more on RBs at ``sinr``, and return the bit/s/Hz that it delivers.

    RBs with less room than at first repeat a part of its symbols, and the next attempt goes on from
    there.
    """
    block, sizes, levels = state.blocks[ue, process], state.sizes, state.levels
    mcs, n_rb, kind = int(block[MCS]), int(block[N_RB]), int(block[_KIND])
    first_res, res = sizes.res[kind], sizes.res[_kind_at(sizes, tti)]
    combined, beta = state.combined[ue, process, :n_rb], levels.eesm_beta[mcs]
    n_repeated, spare_res = divmod(min(len(sinr) * res, n_rb * first_res), first_res)
    for part in range(n_repeated):
        combined[(int(block[_NEXT_RB]) + part) % n_rb] += sinr[part * first_res // res]
    block[_NEXT_RB] = (block[_NEXT_RB] + n_repeated) % n_rb
    if spare_res:  # too few for a whole RB, which gains what EESM makes of its two parts
        gain = -beta * np.log1p(spare_res / first_res * np.expm1(-sinr[-1] / beta))
        combined[int(block[_NEXT_RB])] += gain
    block[DUE_TTI] = tti + state.turnaround_tti[tti % len(state.turnaround_tti)]

    bits, effective = sizes.bits[kind, n_rb, mcs], effective_sinr(combined, beta)
    n_code = sizes.code_blocks[kind, n_rb, mcs]
    error_rate = _error_rate(levels, mcs, effective, n_rb * first_res, n_code)
    for one in sinr:
        block[CAPACITY] += res * np.log2(1 + one)
    # A user's own thresholds may lie below capacity, to stand for a gain that the trace lacks.
    if block[CAPACITY] < bits and levels.bits_per_re[mcs] <= np.log2(1 + levels.thresholds[mcs]):
        error_rate = 1.0
    return settle(state, ue, process, bits / state.bits_per_efficiency, error_rate)
