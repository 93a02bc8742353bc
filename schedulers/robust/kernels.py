"""What both of R³'s loops compute: zero forcing, and the SINR bound over the Wasserstein ball."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import (
    LANES,
    WIDE_LANES,
    Lanes,
    load,
    load_splat,
    maximum,
    splat,
    sqrt,
    store,
)
from tracekit.phy.layers import IN_SPAN_SHARE, Layers, put_layer

SAMPLE_PADDING = 32  # so that loops over int8 samples fill whole vectors too

# A candidate's score is one integer: its guarantees first, then how near the other users come to
# theirs, and then its throughput.
GUARANTEE = 1 << 50
PROGRESS = 1 << 30
PROGRESS_STEPS = 1024


@kernel
def across_lanes(points: Complexes) -> Floats:
    """(sample, rbg, ue, antenna) as (rbg, ue, antenna, part, sample), padded with zeros."""
    n_sample, n_rbg, n_ue, n_antenna = points.shape
    padded = -(-n_sample // WIDE_LANES) * WIDE_LANES
    planes = np.zeros((n_rbg, n_ue, n_antenna, 2, padded), np.float32)
    for rbg in range(n_rbg):
        for ue in range(n_ue):
            for sample in range(n_sample):
                for antenna in range(n_antenna):
                    planes[rbg, ue, antenna, 0, sample] = points[sample, rbg, ue, antenna].real
                    planes[rbg, ue, antenna, 1, sample] = points[sample, rbg, ue, antenna].imag
    return planes


@inner_kernel
def zero_force(layers: Layers, h: Complexes, rbg: int, ues: Ints, weights: Complexes) -> bool:
    """Fill ``weights`` (layer, antenna) with ZF beams that share unit power; False if singular.

    Each user receives its own beam with phase 0. ``ues`` end at the first −1.
    """
    count = 0
    for layer in range(len(weights)):
        for antenna in range(weights.shape[1]):
            weights[layer, antenna] = 0
    while count < len(ues) and ues[count] >= 0:
        if not put_layer(layers, count, h, rbg, ues[count], IN_SPAN_SHARE):
            return False
        count += 1
    factor = layers.inverse_factor
    for layer in range(count):
        scale = 1 / np.sqrt(count * layers.amplification[count - 1, layer])
        for other in range(count):
            entry = 0j  # of the inverse Gram matrix
            for row in range(max(layer, other), count):
                entry += factor[row, other].conjugate() * factor[row, layer]
            for antenna in range(weights.shape[1]):
                own = complex(layers.real[other, antenna], -layers.imag[other, antenna])
                weights[layer, antenna] += own * entry * scale
    return True


@inner_kernel
def sinr_bounds(
    planes: Floats,
    weights: Complexes,
    lengths: Floats,
    count: int,
    layer: int,
    theta: float,
    sinr: Floats,
) -> None:
    """For each of one user's samples: ``sinr[0]`` on it, ``sinr[1]`` at worst within ``theta``.

    Eq. (32), with the signal cut off at zero where the ball reaches a null. Noise has power 1.
    ``lengths`` are those of the ``count`` rows of ``weights``.
    """
    n_antenna, padded = planes.shape[0], planes.shape[2]
    zero = splat(0.0)
    for at in range(0, padded, LANES):
        signal = worst_signal = zero
        others = worst_others = splat(1.0)
        for first in range(0, count, 4):  # four beams share each load of the channel
            last = count - 1
            rows = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
            a = b = c = d = (zero, zero)
            for antenna in range(n_antenna):
                h = (
                    load(planes, 2 * antenna * padded + at),
                    load(planes, (2 * antenna + 1) * padded + at),
                )
                a = _add_term(a, h, weights, 2 * (rows[0] * n_antenna + antenna))
                b = _add_term(b, h, weights, 2 * (rows[1] * n_antenna + antenna))
                c = _add_term(c, h, weights, 2 * (rows[2] * n_antenna + antenna))
                d = _add_term(d, h, weights, 2 * (rows[3] * n_antenna + antenna))
            powers = power_of(a), power_of(b), power_of(c), power_of(d)
            for row in range(first, min(first + 4, count)):
                power, reach = powers[row - first], splat(theta * lengths[row])
                if row == layer:
                    least = maximum(sqrt(power) - reach, zero)
                    signal, worst_signal = power, least * least
                else:
                    most = sqrt(power) + reach
                    others, worst_others = others + power, worst_others + most * most
        store(sinr, at, signal / others)
        store(sinr, sinr.shape[1] + at, worst_signal / worst_others)


@inner_kernel
def _add_term(
    summed: tuple[Lanes, Lanes], h: tuple[Lanes, Lanes], weights: Complexes, at: int
) -> tuple[Lanes, Lanes]:
    return add_product(summed, h, (load_splat(weights, at), load_splat(weights, at + 1)))


@inner_kernel
def add_product(
    summed: tuple[Lanes, Lanes], a: tuple[Lanes, Lanes], b: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """summed + a·b, for complex numbers given as their two parts."""
    return summed[0] + a[0] * b[0] - a[1] * b[1], summed[1] + a[0] * b[1] + a[1] * b[0]


@inner_kernel
def power_of(value: tuple[Lanes, Lanes]) -> Lanes:
    return value[0] * value[0] + value[1] * value[1]
