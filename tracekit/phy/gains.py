"""Single passes over a channel: its gains ‖h‖², and whether it is finite."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats
from tracekit.compute.jit import inner_kernel, kernel, summing_kernel
from tracekit.compute.simd import LANES, Lanes, load, splat, total
from tracekit.compute.views import recast

# Outside this range, float32 squares have underflowed or are about to overflow.
MIN_FLOAT32_GAIN = 1e-28
MAX_FLOAT32_GAIN = 1e28


@summing_kernel
def gain_of(parts: Floats, row: int) -> float:
    """‖h‖² of one row of ``parts``: complex64 channels viewed as float32 pairs."""
    quick = np.float32(0.0)
    for index in range(parts.shape[1]):
        quick += parts[row, index] * parts[row, index]
    if MIN_FLOAT32_GAIN < quick < MAX_FLOAT32_GAIN:
        return float(quick)
    exact = 0.0
    for index in range(parts.shape[1]):
        exact += np.float64(parts[row, index]) ** 2
    return exact


@kernel
def as_parts(h: Complexes) -> Floats:
    """``h`` (rb, ue, antenna) as float32 rows, one per RB and user."""
    return recast(h, np.float32, (h.shape[0] * h.shape[1], 2 * h.shape[2]))


@kernel
def channel_gains(h: Complexes) -> Floats:
    """‖h‖² of a complex64 channel (rb, ue, antenna), shape (rb, ue), in float64."""
    gains = np.empty((h.shape[0], h.shape[1]))
    fill_gains(as_parts(h), recast(gains, np.float64, (gains.size,)))
    return gains


@inner_kernel
def fill_gains(parts: Floats, gains: Floats) -> None:
    """Walks four distant runs of rows at once: one run alone leaves the memory bus half idle."""
    n_row, width = parts.shape
    run, tiled = -(-n_row // 4), width - width % LANES
    for first in range(run):
        last = n_row - 1
        rows = first, min(first + run, last), min(first + 2 * run, last), min(first + 3 * run, last)
        a = b = c = d = splat(0.0)
        for at in range(0, tiled, LANES):
            a = _add_square(a, load(parts, rows[0] * width + at))
            b = _add_square(b, load(parts, rows[1] * width + at))
            c = _add_square(c, load(parts, rows[2] * width + at))
            d = _add_square(d, load(parts, rows[3] * width + at))
        gains[rows[0]], gains[rows[1]] = total(a), total(b)
        gains[rows[2]], gains[rows[3]] = total(c), total(d)
    for row in range(n_row):
        for at in range(tiled, width):
            gains[row] += parts[row, at] * parts[row, at]
        if not MIN_FLOAT32_GAIN < gains[row] < MAX_FLOAT32_GAIN:
            gains[row] = gain_of(parts, row)


@inner_kernel
def all_finite(values: Floats) -> bool:
    """For flat float32 ``values``. x − x is 0, except for NaN and infinity."""
    run = len(values) // (4 * LANES) * LANES
    residue = splat(0.0)
    for at in range(0, run, LANES):
        a, b = load(values, at), load(values, run + at)
        c, d = load(values, 2 * run + at), load(values, 3 * run + at)
        residue = residue + (((a - a) + (b - b)) + ((c - c) + (d - d)))
    rest = total(residue)
    for at in range(4 * run, len(values)):
        rest += values[at] - values[at]
    return rest == 0.0


@inner_kernel
def _add_square(summed: Lanes, value: Lanes) -> Lanes:
    return summed + value * value
