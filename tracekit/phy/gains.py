"""Channel gains ‖h‖²."""

import numpy as np

from tracekit.arrays import Complexes, Floats
from tracekit.jit import kernel, summing_kernel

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
    return h.view(np.float32).reshape(h.shape[0] * h.shape[1], 2 * h.shape[2])


@kernel
def channel_gains(h: Complexes) -> Floats:
    """‖h‖² of a complex64 channel (rb, ue, antenna), shape (rb, ue), in float64."""
    parts = as_parts(h)
    gains = np.empty(len(parts))
    for row in range(len(parts)):
        gains[row] = gain_of(parts, row)
    return gains.reshape(h.shape[0], h.shape[1])
