"""The sizes of NR's transport blocks, and of the code blocks into which they are cut."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.phy.mcs import TableName, table_column

RATE_UNIT = 2048  # every code rate of TS 38.214 is a whole number over this

_CRC_BITS = 24
_SMALL_BITS = 3824  # the most that takes the short CRC, and a size from the table
_GRAPH_1_BITS, _GRAPH_2_BITS = 8448, 3840  # the largest code blocks of the two LDPC base graphs


class Coding(NamedTuple):
    """Each is (mcs,)."""

    modulation_bits: Ints
    rate: Ints  # over RATE_UNIT
    eesm_beta: Floats

    @property
    def bits_per_re(self) -> Floats:
        return self.modulation_bits * self.rate / RATE_UNIT

    @property
    def largest_code_block_bits(self) -> Ints:
        return np.where(4 * self.rate <= RATE_UNIT, _GRAPH_2_BITS, _GRAPH_1_BITS)


@functools.cache
def coding_of(name: TableName) -> Coding:
    return Coding(
        frozen(table_column(name, "qm"), np.int64),
        frozen(table_column(name, "rate_x1024") * (RATE_UNIT // 1024), np.int64),
        table_column(name, "eesm_beta"),
    )


def transport_block_bits(n_re: ArrayLike, coding: Coding) -> Ints:
    """TS 38.214 §5.1.3.2, (..., mcs), for ``n_re`` resource elements over all layers; 0 for none.

    The arithmetic is in whole numbers, as step 4 rounds ties up and floats would miss them.
    """
    scaled = np.asarray(n_re, np.int64)[..., None] * coding.modulation_bits * coding.rate
    is_small = scaled <= _SMALL_BITS * RATE_UNIT

    shift = np.maximum(3, _floor_log2(scaled // RATE_UNIT) - 6)  # step 3
    sizes = table_column("tbs_small", "tbs_bits").astype(np.int64)
    small = sizes[np.searchsorted(sizes, scaled // RATE_UNIT >> shift << shift).clip(max=92)]

    excess = np.maximum(scaled, _SMALL_BITS * RATE_UNIT) - _CRC_BITS * RATE_UNIT  # step 4
    step = 1 << (_floor_log2(excess // RATE_UNIT) - 5)
    rounded = (2 * excess + step * RATE_UNIT) // (2 * step * RATE_UNIT) * step
    with_crc = np.maximum(_GRAPH_2_BITS, rounded) + _CRC_BITS
    n_block = -(-with_crc // (coding.largest_code_block_bits - _CRC_BITS))
    n_block = np.where((with_crc <= _GRAPH_1_BITS) & (4 * coding.rate > RATE_UNIT), 1, n_block)
    large = 8 * n_block * -(-with_crc // (8 * n_block)) - _CRC_BITS
    return np.where(is_small, small, large) * (scaled > 0)


def code_block_count(block_bits: Ints, coding: Coding) -> Ints:
    """TS 38.212 §5.2.2, for sizes (..., mcs). A block with the short CRC is never cut."""
    with_crc, largest = block_bits + _CRC_BITS, coding.largest_code_block_bits
    is_whole = (block_bits <= _SMALL_BITS) | (with_crc <= largest)
    return np.where(is_whole, 1, -(-with_crc // (largest - _CRC_BITS)))


def _floor_log2(values: Ints) -> Ints:
    return np.frexp(values)[1].astype(np.int64) - 1
