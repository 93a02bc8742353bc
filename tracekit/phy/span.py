"""How every user of an RB stands to a chosen set, as that set grows and shrinks.

With unit-length channels, user u is Σⱼ C[j, u]·hⱼ over the chosen j, plus a part outside their span
that holds the share ``outside[u]`` of its power. Under zero forcing, adding u would leave it that
share of its gain, and raise layer j's noise amplification by |C[j, u]|² / outside[u]. One step
costs one inner product per user, in float32 with the users across SIMD lanes.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import LANES, load, splat, store
from tracekit.phy.correlation import unit_channels
from tracekit.phy.packed import PAIR, add_product, get, spread

# Below this share, float32 no longer tells what lies outside the span from rounding error.
MIN_OUTSIDE_SHARE = 1e-3


class Span(NamedTuple):
    """Callers count the chosen users. Arrays over users are padded to whole vectors."""

    packed: Floats
    ues: Ints  # (layer,)
    real: Floats  # (layer, ue), C
    imag: Floats
    outside: Floats  # (ue,)
    inverse: Complexes  # (layer, layer), of the chosen users' Gram matrix


@kernel
def new_span(h: Complexes, rb: int, max_layers: int) -> Span:
    packed = unit_channels(h, rb)
    width = len(packed) * LANES
    return Span(
        packed,
        np.full(max_layers, -1, np.int64),
        np.empty((max_layers, width), np.float32),
        np.empty((max_layers, width), np.float32),
        np.ones(width, np.float32),
        np.empty((max_layers, max_layers), np.complex128),
    )


@inner_kernel
def amplification(span: Span, layer: int) -> float:
    """‖h‖² over the layer's gain after zero forcing."""
    return span.inverse[layer, layer].real


@inner_kernel
def add_user(span: Span, count: int, ue: int) -> None:
    """Make ``ue`` layer number ``count``."""
    real, imag, inverse, outside = span.real, span.imag, span.inverse, span.outside
    _inner_products(span, count, ue)
    for layer in range(count):  # the last row of the inverse is free until the end
        other = span.ues[layer]
        inverse[count, layer] = complex(real[count, other], imag[count, other])
    for layer in range(count):
        _subtract(span, count, inverse[count, layer], layer)
    pivot = outside[ue]
    scale = np.float32(1.0) / pivot
    own_real, own_imag = real[count], imag[count]
    for other in range(len(outside)):
        outside[other] -= (own_real[other] ** 2 + own_imag[other] ** 2) * scale
        own_real[other] *= scale
        own_imag[other] *= scale

    for layer in range(count):
        weight = complex(real[layer, ue], imag[layer, ue])
        inverse[layer, count] = -weight * scale
        inverse[count, layer] = -weight.conjugate() * scale
        _subtract(span, layer, weight, count)
    for row in range(count):
        for column in range(count):
            inverse[row, column] += inverse[row, count] * pivot * inverse[count, column]
    inverse[count, count] = scale
    span.ues[count], outside[ue] = ue, 0.0


@inner_kernel
def remove_layer(span: Span, count: int, layer: int) -> None:
    """Take one of ``count`` layers out; the last takes its place."""
    real, imag, inverse, outside = span.real, span.imag, span.inverse, span.outside
    scale = np.float32(1.0 / amplification(span, layer))
    own_real, own_imag = real[layer], imag[layer]
    for other in range(len(outside)):
        outside[other] += (own_real[other] ** 2 + own_imag[other] ** 2) * scale
    for row in range(count):
        if row != layer:
            weight = inverse[row, layer] * scale
            _subtract(span, row, weight, layer)
            for column in range(count):
                inverse[row, column] -= weight * inverse[layer, column]

    last = count - 1
    for other in range(len(outside)):
        own_real[other], own_imag[other] = real[last, other], imag[last, other]
    for column in range(count):
        inverse[layer, column] = inverse[last, column]
    for row in range(count):
        inverse[row, layer] = inverse[row, last]
    span.ues[layer], span.ues[last] = span.ues[last], -1


@inner_kernel
def _inner_products(span: Span, row: int, ue: int) -> None:
    """Fill a row of C with every user's inner product with ``ue``. Two sums hide the latency."""
    packed = span.packed
    slot, width = packed.shape[1] * LANES, span.real.shape[1]
    own = ue // LANES * slot + ue % LANES
    for first in range(0, len(packed), 2):
        second = min(first + 1, len(packed) - 1)
        a = b = (splat(0.0), splat(0.0))
        for at in range(0, slot - LANES, PAIR):
            chosen = spread(packed, own + at)
            a = add_product(a, get(packed, first * slot + at), chosen)
            b = add_product(b, get(packed, second * slot + at), chosen)
        store(span.real, row * width + first * LANES, a[0])
        store(span.imag, row * width + first * LANES, a[1])
        store(span.real, row * width + second * LANES, b[0])
        store(span.imag, row * width + second * LANES, b[1])


@inner_kernel
def _subtract(span: Span, row: int, weight: complex, source: int) -> None:
    """C[row] −= weight · C[source]."""
    real, imag, width = span.real, span.imag, span.real.shape[1]
    weight_real, weight_imag = splat(weight.real), splat(weight.imag)
    for at in range(0, width, LANES):
        re, im = load(real, source * width + at), load(imag, source * width + at)
        to = row * width + at
        store(real, to, load(real, to) - weight_real * re + weight_imag * im)
        store(imag, to, load(imag, to) - weight_real * im - weight_imag * re)
