"""Zero forcing on one RB, built up one user at a time in float64.

With the chosen channels as the rows of H, the kernels keep M, the inverse of the Cholesky factor of
HHᴴ. Then (HHᴴ)⁻¹ = MᴴM, and user k's gain after zero forcing is 1 / [(HHᴴ)⁻¹]ₖₖ. Rows are scaled to
unit length first, so nothing depends on the channel's scale.
"""

from typing import NamedTuple

import numpy as np

from tracekit.arrays import Complexes, Floats
from tracekit.jit import kernel, summing_kernel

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
    gain = 0.0
    for antenna in range(n_antenna):
        real[layer, antenna] = h[rb, ue, antenna].real
        imag[layer, antenna] = h[rb, ue, antenna].imag
    for antenna in range(n_antenna):
        gain += real[layer, antenna] ** 2 + imag[layer, antenna] ** 2
    if gain == 0.0 or layer >= n_antenna:
        return False
    scale = 1.0 / np.sqrt(gain)
    for antenna in range(n_antenna):
        real[layer, antenna] *= scale
        imag[layer, antenna] *= scale

    for other in range(layer):
        re = im = 0.0
        for antenna in range(n_antenna):
            re += real[other, antenna] * real[layer, antenna]
            re += imag[other, antenna] * imag[layer, antenna]
            im += imag[other, antenna] * real[layer, antenna]
            im -= real[other, antenna] * imag[layer, antenna]
        overlap[other] = complex(re, im)

    outside = 1.0
    factor[layer, :layer] = 0.0
    for row in range(layer):
        along = 0j
        for other in range(row + 1):
            along += factor[row, other] * overlap[other]
        outside -= along.real**2 + along.imag**2
        for other in range(row + 1):
            factor[layer, other] -= along.conjugate() * factor[row, other]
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


@kernel
def zf_gain(layers: Layers, count: int, layer: int) -> float:
    """|h·w|² of ``layer`` under its unit-power ZF beam, with the first ``count`` layers on air."""
    return layers.gain[layer] / layers.amplification[count - 1, layer]
