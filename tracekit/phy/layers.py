"""Zero forcing on one RB, built up one user at a time in float64.

With the chosen channels as the rows of H, the kernels keep M, the inverse of the Cholesky factor of
HHᴴ. Then (HHᴴ)⁻¹ = MᴴM, and user k's gain after zero forcing is 1 / [(HHᴴ)⁻¹]ₖₖ. Rows are scaled to
unit length first, so nothing depends on the channel's scale.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats
from tracekit.compute.jit import inner_kernel, kernel, summing_kernel

# A channel is "in the span" of others when less than this share of its power lies outside it.
IN_SPAN_SHARE = 1e-6


class Layers(NamedTuple):
    """Work space for up to ``len(gain)`` users. Callers count how many layers are filled."""

    real: Floats  # (layer, antenna), unit-length channels
    imag: Floats
    gain: Floats  # (layer,), ‖h‖²
    inverse_factor: Complexes  # (layer, layer), M, lower triangular
    amplification: Floats  # (count − 1, layer), diagonal of MᴴM with `count` layers filled
    overlap: Complexes  # (layer,), scratch


@kernel
def new_layers(max_layers: int, n_antenna: int) -> Layers:
    return Layers(
        np.empty((max_layers, n_antenna)),
        np.empty((max_layers, n_antenna)),
        np.empty(max_layers),
        np.zeros((max_layers, max_layers), np.complex128),
        np.empty((max_layers, max_layers)),
        np.empty(max_layers, np.complex128),
    )


@summing_kernel
def put_layer(layers: Layers, layer: int, h: Complexes, rb: int, ue: int, min_share: float) -> bool:
    """Make user ``ue`` layer number ``layer``, after the layers before it.

    Returns False, leaving those layers valid, if no more than ``min_share`` of the user's power
    lies outside their span.
    """
    real, imag, factor, overlap = layers.real, layers.imag, layers.inverse_factor, layers.overlap
    n_antenna = h.shape[2]
    channel, own_real, own_imag = h[rb, ue], real[layer], imag[layer]
    gain = 0.0
    for antenna in range(n_antenna):
        re, im = np.float64(channel[antenna].real), np.float64(channel[antenna].imag)
        own_real[antenna], own_imag[antenna] = re, im
        gain += re * re + im * im
    if gain == 0.0 or layer >= n_antenna:
        return False
    scale = 1.0 / np.sqrt(gain)
    for antenna in range(n_antenna):
        own_real[antenna] *= scale
        own_imag[antenna] *= scale

    for other in range(0, layer, 2):  # two at once share their loads; the spare one is harmless
        re0 = im0 = re1 = im1 = 0.0
        for antenna in range(n_antenna):
            re, im = own_real[antenna], own_imag[antenna]
            re0 += real[other, antenna] * re + imag[other, antenna] * im
            im0 += imag[other, antenna] * re - real[other, antenna] * im
            re1 += real[other + 1, antenna] * re + imag[other + 1, antenna] * im
            im1 += imag[other + 1, antenna] * re - real[other + 1, antenna] * im
        overlap[other], overlap[other + 1] = complex(re0, im0), complex(re1, im1)

    outside = _orthogonalise(factor, overlap, layer)
    if outside <= min_share:
        return False

    scale = 1.0 / np.sqrt(outside)
    for other in range(layer):
        entry = complex(factor[layer, other].real * scale, factor[layer, other].imag * scale)
        factor[layer, other] = entry
        before = layers.amplification[layer - 1, other]
        layers.amplification[layer, other] = before + entry.real**2 + entry.imag**2
    factor[layer, layer] = scale
    layers.amplification[layer, layer] = 1.0 / outside
    layers.gain[layer] = gain
    return True


@inner_kernel
def _orthogonalise(factor: Complexes, overlap: Complexes, layer: int) -> float:
    """Start row ``layer`` of M, and return the share of its power outside the earlier rows' span.

    Kept apart from the long sums, as vectorising loops this short costs more than it saves.
    """
    outside = 1.0
    for row in range(layer - 1, -1, -1):  # backwards, so that M·overlap can replace overlap
        along, entries = 0j, factor[row]
        for other in range(row + 1):
            along += entries[other] * overlap[other]
        overlap[row] = along.conjugate()
        outside -= along.real**2 + along.imag**2
    for other in range(layer):
        entry = 0j
        for row in range(other, layer):
            entry -= overlap[np.uintp(row)] * factor[np.uintp(row), other]
        factor[layer, other] = entry
    return outside


@inner_kernel
def zf_gain(layers: Layers, count: int, layer: int) -> float:
    """|h·w|² of ``layer`` under its unit-power ZF beam, with the first ``count`` layers on air."""
    return layers.gain[layer] / layers.amplification[count - 1, layer]
