"""Channels laid out for SIMD, one per lane, and complex arithmetic on them."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import LANES, Lanes, load, load_splat, store, transpose_tile

Pair = tuple[Lanes, Lanes]  # a complex number in every lane: real parts, imaginary parts
PAIR = 2 * LANES  # its size in floats


@kernel
def new_packed(n_slot: int, n_antenna: int) -> Floats:
    """Room for LANES channels per slot, as (slot, antenna and part, lane).

    Each slot ends in a spare vector, which keeps slots from mapping to the same cache sets.
    """
    return np.empty((n_slot, 2 * n_antenna + 1, LANES), np.float32)


@inner_kernel
def pack_rows(parts: Floats, rows: Ints, packed: Floats, slot: int) -> None:
    """Put the channel ``parts[rows[lane]]`` into each lane of ``slot``."""
    width = parts.shape[1]
    tiled = width - width % LANES
    start = slot * packed.shape[1] * LANES
    for column in range(0, tiled, LANES):
        transpose_tile(parts, rows, column, packed, start + column * LANES)
    for column in range(tiled, width):
        for lane in range(LANES):
            packed[slot, column, lane] = parts[rows[lane], column]


@inner_kernel
def get(array: Floats, offset: int) -> Pair:
    return load(array, offset), load(array, offset + LANES)


@inner_kernel
def spread(array: Floats, offset: int) -> Pair:
    """The complex number of one lane, in every lane."""
    return load_splat(array, offset), load_splat(array, offset + LANES)


@inner_kernel
def put(array: Floats, offset: int, value: Pair) -> None:
    store(array, offset, value[0])
    store(array, offset + LANES, value[1])


@inner_kernel
def add_product(total: Pair, a: Pair, b: Pair) -> Pair:
    """total + a·conj(b)."""
    return total[0] + a[0] * b[0] + a[1] * b[1], total[1] + a[1] * b[0] - a[0] * b[1]
