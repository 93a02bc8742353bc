"""Zero forcing over the beams of each PRB, compiled. ``hybrid.cu`` is its twin."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel

# A pivot this small, relative to its user's strongest entry, means that it cannot be separated.
MIN_PIVOT = 1e-4


@kernel
def combined_snr(
    g: Complexes, colour: Complexes, beams: Ints, ues: Ints, widths: Ints
) -> tuple[Ints, Floats]:
    """Step 4: the users (rb, chain) that zero forcing can separate, and their SNR after it."""
    ues, snr = ues.copy(), np.zeros(ues.shape)
    work, chains = np.empty((len(beams), len(beams)), np.complex128), np.empty(len(beams), np.int64)
    asked = np.empty(len(beams), np.int64)
    rb = 0
    for block in range(len(widths)):
        for offset in range(widths[block]):
            same = offset > 0
            for chain in range(len(beams)):
                same &= ues[rb, chain] == asked[chain]
                asked[chain] = ues[rb, chain]
            if same:
                for chain in range(len(beams)):
                    ues[rb, chain], snr[rb, chain] = ues[rb - 1, chain], snr[rb - 1, chain]
            else:
                while not _zero_force(g[block], colour, beams, ues[rb], snr[rb], chains, work):
                    pass
            rb += 1
    return ues, snr


@inner_kernel
def _zero_force(
    g: Complexes,
    colour: Complexes,
    beams: Ints,
    ues: Ints,
    snr: Floats,
    chains: Ints,
    work: Complexes,
) -> bool:
    """Invert in place, pivoting on each user's own beam.

    Takes out a user who fails, and says False.
    """
    size = 0
    for chain in range(len(ues)):
        chains[size] = chain
        size += ues[chain] >= 0
    for row in range(size):
        for column in range(size):
            work[row, column] = g[ues[chains[column]], beams[chains[row]]]
    for pivot in range(size):
        peak, own = 0.0, work[pivot, pivot]
        for row in range(size):
            entry = g[ues[chains[pivot]], beams[chains[row]]]
            peak = max(peak, entry.real**2 + entry.imag**2)
        if own.real**2 + own.imag**2 <= MIN_PIVOT**2 * peak:
            ues[chains[pivot]] = -1
            return False
        inverse = own.conjugate() * (1 / (own.real**2 + own.imag**2))
        work[pivot, pivot] = 1.0
        for column in range(size):
            work[pivot, column] *= inverse
        for row in range(size):
            if row != pivot:
                factor, work[row, pivot] = work[row, pivot], 0.0
                for column in range(size):
                    work[row, column] -= factor * work[pivot, column]
    for row in range(size):
        noise = 0.0
        for first in range(size):
            mixed = 0j
            for second in range(first):
                mixed += (
                    colour[beams[chains[first]], beams[chains[second]]]
                    * work[row, second].conjugate()
                )
            own_part = (
                colour[beams[chains[first]], beams[chains[first]]].real
                * work[row, first].conjugate()
            )
            noise += (work[row, first] * (2 * mixed + own_part)).real
        snr[chains[row]] = 1 / noise
    return True
