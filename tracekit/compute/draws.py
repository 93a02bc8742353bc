"""Counter-based random draws for kernels.

A draw is a pure function of a key and a counter, so it cannot depend on chunking, on threads or on
the order of evaluation. The mixing function is SplitMix64's (Steele, Lea and Flood, OOPSLA 2014).
"""

import numpy as np

from tracekit.compute.jit import kernel


@kernel
def draw_bits(key: np.uint64 | int, counter: int) -> np.uint64:
    """Output number ``counter`` of the stream ``key``: 64 bits, also fit to be a further key."""
    bits = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def draw_below(key: np.uint64 | int, counter: int, bound: int) -> np.int64:
    """A uniform integer in 0 … ``bound`` − 1, for a bound far below 2³²."""
    high = draw_bits(key, counter) >> np.uint64(32)
    return np.int64((high * np.uint64(bound)) >> np.uint64(32))
