"""Analog beams for a half-wavelength linear array."""

import numpy as np

from tracekit.base.arrays import Complexes


def codebook(n_antenna: int, n_beam: int) -> Complexes:
    """Unit-length beams (beam, antenna) of phase shifts only, in equal steps of sin θ.

    With fewer beams than antennas, a quadratic phase widens each to fill its step. With as many,
    they are the DFT's.
    """
    place = np.arange(n_antenna) - (n_antenna - 1) / 2
    sine = (2 * np.arange(n_beam)[:, None] + 1) / n_beam - 1
    widening = max(0.0, 2 / n_beam - 2 / n_antenna)
    phase = np.pi * (sine * place + widening * place**2 / (2 * n_antenna))
    return (np.exp(1j * phase) / np.sqrt(n_antenna)).astype(np.complex64)
