"""Transport blocks, outer-loop link adaptation, and HARQ with chase combining.

A block's effective SINR γ is the one whose capacity is the mean over its RBs. It fails with
probability Q(Q⁻¹(0.1) + (C(γ) − C(γₘ))·√(n / V(γₘ))): the normal approximation of Polyanskiy, Poor
and Verdú (2010) for n symbols, placed so that it passes through 10% at the MCS's threshold γₘ.
That curve has a tail below capacity, which is cut: no block decodes with more bits than the
capacity of all its attempts together.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.compute.draws import draw_bits
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.link.options import Link
from tracekit.phy.mcs import McsTable, highest_mcs

_SYMBOLS_PER_RB = 12 * 14
TEN_PERCENT_POINT = 1.2815515655446004  # Q⁻¹(0.1)
_STEP_DB = 0.5  # of the outer loop: a failure and a success together move the margin this far
_MAX_MARGIN_DB = 30.0
_STREAM = 2**40  # apart from the streams that schedulers number by TTI

# The columns of a stored block. Its one random draw decides all of its attempts, so that a further
# attempt helps only by the energy that it adds.
DUE_TTI, MCS, N_RB, ATTEMPTS, _SINR, CAPACITY, ERROR_RATE, DRAW = range(8)

NOT_SENT, FAILED, DECODED, GIVEN_UP = range(4)


class _State(NamedTuple):
    margin_db: Floats  # (ue,)
    blocks: Floats  # (ue, process, column); a free process has no attempts
    has_new_data: Bools
    fates: Ints
    new_sizes_bits: Floats
    on_air: Floats  # (2, ue): the bit/s/Hz sent in this TTI, and the mean of those that decode
    efficiency: Floats
    thresholds: Floats
    best_up_to: Ints
    bits_per_efficiency: float
    target: float
    max_attempts: int
    delay_tti: int


class Harq:
    """A failed block is sent again on the first RBs that its user gets once the delay is over.

    Queues set ``has_new_data`` (ue,) before a TTI, and read ``fates`` and ``new_sizes_bits``
    (ue, process) after it.
    """

    _written: tuple[str, ...] = "margin_db", "blocks", "fates", "new_sizes_bits", "on_air"
    _state: Any
    _kernel: Callable[..., tuple[Floats, Any, Any, Floats]]

    def __init__(
        self, link: Link, table: McsTable, n_ue: int, bits_per_efficiency: float, seed: int
    ) -> None:
        shape = n_ue, max(16, 2 * link.harq_delay_tti)
        self._seed, self.has_new_data, self._kernel = seed, np.ones(n_ue, bool), _transmit
        self.fates, self.new_sizes_bits = np.zeros(shape, np.int8), np.zeros(shape)
        self._state = _State(
            np.zeros(n_ue),
            np.zeros((*shape, DRAW + 1)),
            self.has_new_data,
            self.fates,
            self.new_sizes_bits,
            np.zeros((2, n_ue)),
            table.efficiency,
            table.thresholds,
            table.best_up_to,
            bits_per_efficiency,
            link.bler_target,
            link.harq_transmissions,
            link.harq_delay_tti,
        )

    def due(self, tti: int) -> Bools:
        """The blocks that may be sent again, (ue, process)."""
        return _due(self._state.blocks, tti)

    def stalled(self, tti: int) -> Bools | None:
        """The users (ue,) who can be sent nothing until feedback comes; None if there are none."""
        return None

    def grant_margin_db(self, tti: int) -> Floats | None:
        """The outer loop's margins (ue,) in this TTI, if plans are to allow for them."""
        return None

    def transmit(
        self, tti: int, ues: Ints, sinr: Floats, expected_sinr: Floats, mcs: Ints
    ) -> tuple[Floats, dict[str, Any]]:
        """The bit/s/Hz decoded in this TTI (ue,), and its variables for the result.

        Leaves each new block's MCS in ``mcs``.
        """
        grants = ues, sinr, expected_sinr, mcs
        carried, sent, failed, repeated = self._kernel(self._state, self._seed, tti, *grants)
        report = {"new_block": sent, "new_block_failed": failed, "retransmission_rbs": repeated}
        return carried, report

    def foresee(self, tti: int, ues: Ints, sinr: Floats, mcs: Ints) -> tuple[Floats, Floats]:
        """The bit/s/Hz that these grants would put on air, and the mean of those that decode.

        Nothing is sent, and the answer does not depend on the blocks' random draws.
        """
        copies = {one: getattr(self._state, one).copy() for one in self._written}
        trial = self._state._replace(**copies)
        self._kernel(trial, self._seed, tti, ues, sinr, sinr, mcs)
        return trial.on_air[0], trial.on_air[1]


@kernel
def _due(blocks: Floats, tti: int) -> Bools:
    due = np.empty(blocks.shape[:2], np.bool_)
    for ue in range(len(blocks)):
        for process, block in enumerate(blocks[ue]):
            due[ue, process] = block[ATTEMPTS] > 0 and block[DUE_TTI] <= tti
    return due


@inner_kernel
def longest_due(blocks: Floats, tti: int) -> int:
    """Of one user's processes, that whose block has waited longest to be sent again; or −1."""
    found, due_tti = -1, tti + 1.0
    for process in range(len(blocks)):
        if blocks[process, ATTEMPTS] > 0 and blocks[process, DUE_TTI] < due_tti:
            found, due_tti = process, blocks[process, DUE_TTI]
    return found


@kernel
def block_error_rate(sinr: float, threshold: float, n_rb: float) -> float:
    dispersion = 1 - (1 + threshold) ** -2.0
    surplus = (np.log1p(sinr) - np.log1p(threshold)) * np.sqrt(n_rb * _SYMBOLS_PER_RB / dispersion)
    return 0.5 * math.erfc((TEN_PERCENT_POINT + surplus) / np.sqrt(2.0))


@kernel
def block_draw(seed: int, tti: int, ue: int) -> float:
    return draw_bits(draw_bits(draw_bits(seed, _STREAM), tti), ue) / 2.0**64


@kernel
def margin_step_db(
    margin_db: float, has_failed: bool, is_hopeless: bool, is_at_ceiling: bool, target: float
) -> float:
    """0 where the MCS can go no further, or the margin would wind up and outlast the cause."""
    too_low = has_failed and is_hopeless and margin_db >= 0
    too_high = not has_failed and is_at_ceiling and margin_db <= 0
    return 0.0 if too_low or too_high else _STEP_DB * (has_failed - target)


@kernel
def moved_margin_db(margin_db: float, step_db: float) -> float:
    return min(max(margin_db + step_db, -_MAX_MARGIN_DB), _MAX_MARGIN_DB)


@kernel
def lowered_by_margins(snr: Floats, margin_db: Floats, lowest: float) -> Floats:
    """(rb, ue). No margin takes a user below ``lowest``: only blocks can shrink a margin."""
    lowered, scale = np.empty(snr.shape), 10 ** (-margin_db / 10)
    for rb in range(len(snr)):
        for ue in range(len(scale)):
            own = snr[rb, ue]
            lowered[rb, ue] = own if own < lowest else max(own * scale[ue], lowest)
    return lowered


@kernel
def by_user(
    ues: Ints, sinr: Floats, expected_sinr: Floats, n_ue: int
) -> tuple[Ints, Floats, Floats]:
    """Both SINRs (rb, layer) as flat arrays, where user u has ``starts[u]:starts[u + 1]``."""
    starts = np.zeros(n_ue + 2, np.int64)
    for ue in ues.flat:
        starts[ue + 2] += ue >= 0
    starts = starts.cumsum()
    true, expected = np.empty(starts[-1]), np.empty(starts[-1])
    for rb in range(len(ues)):
        for layer, ue in enumerate(ues[rb]):
            if ue >= 0:
                place = starts[ue + 1]
                true[place], expected[place] = sinr[rb, layer], expected_sinr[rb, layer]
                starts[ue + 1] += 1
    return starts[:-1], true, expected


@inner_kernel
def settle(state: Any, ue: int, process: int, size: float, error_rate: float) -> float:
    """Count an attempt, after which a block has this ``error_rate``; give what it delivers."""
    block = state.blocks[ue, process]
    block[ATTEMPTS] += 1
    state.on_air[0, ue] += size
    state.on_air[1, ue] += size * (1 - error_rate / block[ERROR_RATE])
    block[ERROR_RATE], decoded = error_rate, block[DRAW] >= error_rate
    fate = DECODED if decoded else GIVEN_UP if block[ATTEMPTS] == state.max_attempts else FAILED
    state.fates[ue, process] = fate
    if fate != FAILED:
        block[ATTEMPTS] = 0
    return size * decoded


@kernel
def _transmit(
    state: _State, seed: int, tti: int, ues: Ints, sinr: Floats, expected_sinr: Floats, mcs: Ints
) -> tuple[Floats, Any, Any, Floats]:
    n_ue = len(mcs)
    carried, repeated = np.zeros(n_ue), np.zeros(n_ue)
    sent, failed = np.zeros(n_ue, np.bool_), np.zeros(n_ue, np.bool_)
    starts, true, expected = by_user(ues, sinr, expected_sinr, n_ue)
    true, expected = np.log1p(true), np.log1p(expected)  # capacities

    state.fates[:], state.new_sizes_bits[:], state.on_air[:] = NOT_SENT, 0.0, 0.0
    for ue in range(n_ue):
        blocks, first, end = state.blocks[ue], starts[ue], starts[ue + 1]
        free = int(blocks[:, ATTEMPTS].argmin())  # before any is freed: one fate per process
        can_start = blocks[free, ATTEMPTS] == 0 and state.has_new_data[ue]
        while first < end:
            process = longest_due(blocks, tti)
            if process < 0:
                break
            stop = min(first + int(blocks[process, N_RB]), end)
            carried[ue] += _attempt(state, ue, process, true[first:stop], tti)
            first = stop
        repeated[ue] = first - starts[ue]
        if first == end or not can_start:
            mcs[ue] = -1
            continue

        named, margin_db = mcs[ue] >= 0, state.margin_db[ue]
        ceiling = mcs[ue] if named else len(state.thresholds) - 1
        basis = np.expm1(expected[first:end].mean())
        basis = state.thresholds[ceiling] if named else basis
        shifted = highest_mcs(state.thresholds, basis * 10 ** (-margin_db / 10))
        mcs[ue] = ceiling if shifted >= ceiling else state.best_up_to[max(0, shifted)]
        block = blocks[free]
        block[MCS], block[N_RB], block[_SINR] = mcs[ue], end - first, 0.0
        block[CAPACITY], block[ERROR_RATE] = 0.0, 1.0
        block[DRAW] = block_draw(seed, tti, ue)
        size = state.efficiency[mcs[ue]] * block[N_RB]
        state.new_sizes_bits[ue, free] = size * state.bits_per_efficiency
        decoded = _attempt(state, ue, free, true[first:end], tti)
        carried[ue] += decoded
        sent[ue], failed[ue] = True, decoded == 0
        is_hopeless = basis < state.thresholds[0]
        step_db = margin_step_db(
            margin_db, failed[ue], is_hopeless, mcs[ue] == ceiling, state.target
        )
        state.margin_db[ue] = moved_margin_db(margin_db, step_db)
    return carried, sent, failed, repeated


@kernel
def _attempt(state: _State, ue: int, process: int, capacities: Floats, tti: int) -> float:
    """Send a block once more, and return what it delivers.

    Fewer RBs than at first repeat only a part of its symbols, and leave the others as they were.
    """
    block = state.blocks[ue, process]
    mcs, repeated_share = int(block[MCS]), len(capacities) / block[N_RB]
    combined = block[_SINR] + np.expm1(capacities.mean())
    if repeated_share < 1:
        before = np.log1p(block[_SINR])
        combined = np.expm1(before + repeated_share * (np.log1p(combined) - before))
    block[_SINR] = combined
    block[CAPACITY] += capacities.sum() / np.log(2)
    block[DUE_TTI] = tti + state.delay_tti

    size, threshold = state.efficiency[mcs] * block[N_RB], state.thresholds[mcs]
    error_rate = block_error_rate(combined, threshold, block[N_RB])
    # A user's own thresholds may lie below capacity, to stand for a gain that the trace lacks.
    if block[CAPACITY] < size and state.efficiency[mcs] <= np.log2(1 + threshold):
        error_rate = 1.0
    return settle(state, ue, process, size, error_rate)
