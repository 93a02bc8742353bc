"""Inter-user correlation |aᴴb| / (‖a‖‖b‖). It is 0 where either user is all zero."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import (
    LANES,
    WIDE_LANES,
    load,
    load_joined,
    load_splat_wide,
    load_wide,
    splat_wide,
    sqrt,
    store,
)
from tracekit.phy.gains import as_parts, gain_of
from tracekit.phy.packed import PAIR, Pair, add_product, new_packed, pack_rows

_ROWS_AT_ONCE = 4


@kernel
def new_pair_matrix(n_ue: int) -> Floats:
    """Zeros for every pair of users, padded to whole vectors."""
    size = -(-n_ue // WIDE_LANES) * WIDE_LANES
    return np.zeros((size, size), np.float32)


@kernel
def add_correlation(h: Complexes, rb: int, total: Floats) -> None:
    """Add the correlations on one RB of ``h`` (rb, ue, antenna) to ``total``'s lower triangle."""
    packed = unit_channels(h, rb)
    slot = packed.shape[1] * LANES
    size = len(total)
    for row in range(0, h.shape[1], _ROWS_AT_ONCE):
        own = row // LANES * slot + row % LANES
        for block in range(0, row // LANES + 1, WIDE_LANES // LANES):
            low, high = block * slot, min(block + 1, len(packed) - 1) * slot
            c0 = c1 = c2 = c3 = (splat_wide(0.0), splat_wide(0.0))
            for at in range(0, slot - LANES, PAIR):
                real = load_joined(packed, low + at, high + at)
                others = real, load_joined(packed, low + at + LANES, high + at + LANES)
                c0 = add_product(c0, _spread_wide(packed, own + at), others)
                c1 = add_product(c1, _spread_wide(packed, own + at + 1), others)
                c2 = add_product(c2, _spread_wide(packed, own + at + 2), others)
                c3 = add_product(c3, _spread_wide(packed, own + at + 3), others)
            corner = row * size + block * LANES
            _add_magnitude(total, corner, c0)
            _add_magnitude(total, corner + size, c1)
            _add_magnitude(total, corner + 2 * size, c2)
            _add_magnitude(total, corner + 3 * size, c3)


@kernel
def summed_correlation(h: Complexes) -> Floats:
    """The correlations of ``h`` (rb, ue, antenna), summed over RBs: (ue, ue), in float64."""
    n_rb, n_ue, _ = h.shape
    summed = np.zeros((n_ue, n_ue))
    for first in range(0, n_rb, 64):  # short runs, as the kernel adds in float32
        total = new_pair_matrix(n_ue)
        for rb in range(first, min(first + 64, n_rb)):
            add_correlation(h, rb, total)
        for ue in range(n_ue):
            for other in range(ue + 1):
                summed[ue, other] += total[ue, other]
                summed[other, ue] = summed[ue, other]
    return summed


@kernel
def summed_over_pairs(h: Complexes) -> Floats:
    """The correlations of ``h`` (rb, ue, antenna), summed over all pairs of users: (rb,)."""
    summed, total = np.zeros(len(h)), new_pair_matrix(h.shape[1])
    for rb in range(len(h)):
        total[:] = 0
        add_correlation(h, rb, total)
        for ue in range(h.shape[1]):
            for other in range(ue):
                summed[rb] += total[ue, other]
    return summed


@kernel
def unit_channels(h: Complexes, rb: int) -> Floats:
    """The users' channels on one RB, scaled to unit length and packed one user per lane."""
    n_ue = h.shape[1]
    parts = as_parts(h)
    packed = new_packed(-(-n_ue // LANES), h.shape[2])
    rows = np.empty(LANES, np.int64)
    scales = np.empty(LANES, np.float32)
    for slot in range(len(packed)):
        for lane in range(LANES):
            rows[lane] = rb * n_ue + min(slot * LANES + lane, n_ue - 1)
            gain = gain_of(parts, rows[lane])
            scales[lane] = min(1.0 / np.sqrt(gain), 1e38) if gain > 0.0 else 0.0
        pack_rows(parts, rows, packed, slot)
        start = slot * packed.shape[1] * LANES
        for at in range(start, start + parts.shape[1] * LANES, LANES):
            store(packed, at, load(packed, at) * load(scales, 0))
    return packed


@inner_kernel
def _spread_wide(packed: Floats, offset: int) -> Pair:
    return load_splat_wide(packed, offset), load_splat_wide(packed, offset + LANES)


@inner_kernel
def _add_magnitude(total: Floats, offset: int, value: Pair) -> None:
    magnitude = sqrt(value[0] * value[0] + value[1] * value[1])
    store(total, offset, load_wide(total, offset) + magnitude)
