"""A batch of the RT loop's candidate precoders, one to a vector lane, and their SINR."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Floats
from tracekit.compute.jit import inner_kernel
from tracekit.compute.simd import (
    WIDE_LANES as LANES,
    Lanes,
    load_splat_wide as load_splat,
    load_wide as load,
    maximum,
    splat_wide as splat,
    sqrt,
    store,
    total,
)
from tracekit.schedulers.robust.kernels import add_product, power_of

TILE = 4 * LANES  # candidates that share each load of a channel


class Beams(NamedTuple):
    """A batch's weights on one RBG. An entry is an antenna's real or imaginary part."""

    parts: Floats  # (layer, entry, candidate)
    lengths: Floats  # (layer, candidate)
    centre: Floats  # (layer, entry), the mean over the candidates
    radius: Floats  # (layer,), the farthest that any lies from the centre
    longest: Floats  # (layer,)


@inner_kernel
def mix(basis: Floats, shares: Floats, n_layer: int, beams: Beams) -> None:
    """Eq. (25) for ``basis`` (sample, layer × entry) and ``shares`` (sample, candidate)."""
    parts, lengths = beams.parts, beams.lengths
    n_entry, width, zero = parts.shape[1], parts.shape[2], splat(0.0)
    for at in range(0, width, TILE):
        for row in range(0, n_layer * n_entry, 2):
            real = imag = (zero, zero, zero, zero)
            for sample in range(len(shares)):
                own, first = _tile(shares, sample * width + at), sample * basis.shape[1] + row
                real = _add_scaled(real, own, load_splat(basis, first))
                imag = _add_scaled(imag, own, load_splat(basis, first + 1))
            for place in range(4):
                store(parts, row * width + at + place * LANES, real[place])
                store(parts, (row + 1) * width + at + place * LANES, imag[place])
    for at in range(0, width, LANES):
        power = splat(1e-30)
        for layer in range(n_layer):
            squares = zero
            for row in range(layer * n_entry, (layer + 1) * n_entry):
                squares = squares + load(parts, row * width + at) * load(parts, row * width + at)
            store(lengths, layer * width + at, sqrt(squares))
            power = power + squares
        scale = splat(1.0) / sqrt(power)
        for row in range(n_layer * n_entry):
            store(parts, row * width + at, load(parts, row * width + at) * scale)
        for layer in range(n_layer):
            store(lengths, layer * width + at, load(lengths, layer * width + at) * scale)


@inner_kernel
def _tile(array: Floats, at: int) -> tuple[Lanes, ...]:
    return (
        load(array, at),
        load(array, at + LANES),
        load(array, at + 2 * LANES),
        load(array, at + 3 * LANES),
    )


@inner_kernel
def _add_scaled(to: tuple[Lanes, ...], tile: tuple[Lanes, ...], by: Lanes) -> tuple[Lanes, ...]:
    return to[0] + tile[0] * by, to[1] + tile[1] * by, to[2] + tile[2] * by, to[3] + tile[3] * by


@inner_kernel
def enclose(beams: Beams, n_layer: int, work: Floats) -> None:
    """Find the ball that holds each layer's candidates."""
    parts, (_, n_entry, width) = beams.parts, beams.parts.shape
    for layer in range(n_layer):
        for entry in range(n_entry):
            summed = splat(0.0)
            for at in range(0, width, LANES):
                summed = summed + load(parts, (layer * n_entry + entry) * width + at)
            beams.centre[layer, entry] = total(summed) / width
        farthest = longest = splat(0.0)
        for at in range(0, width, LANES):
            squares = splat(0.0)
            for row in range(layer * n_entry, (layer + 1) * n_entry):
                away = load(parts, row * width + at) - load_splat(beams.centre, row)
                squares = squares + away * away
            farthest = maximum(farthest, squares)
            longest = maximum(longest, load(beams.lengths, layer * width + at))
        beams.radius[layer] = np.sqrt(_largest(farthest, work))
        beams.longest[layer] = _largest(longest, work)


@inner_kernel
def _largest(vector: Lanes, work: Floats) -> float:
    store(work, 0, vector)
    largest = work[0]
    for lane in range(1, LANES):
        largest = max(largest, work[lane])
    return largest


@inner_kernel
def _heard(
    h: Floats, first: int, step: int, parts: Floats, layer: int, at: int
) -> tuple[tuple[Lanes, Lanes], ...]:
    """h·z for a tile of candidates, where h's entries lie ``step`` apart from ``first`` on."""
    n_entry, width = parts.shape[1], parts.shape[2]
    a = b = c = d = (splat(0.0), splat(0.0))
    for entry in range(0, n_entry, 2):
        own = load_splat(h, first + entry * step), load_splat(h, first + (entry + 1) * step)
        real = _tile(parts, (layer * n_entry + entry) * width + at)
        imag = _tile(parts, (layer * n_entry + entry + 1) * width + at)
        a, b = add_product(a, own, (real[0], imag[0])), add_product(b, own, (real[1], imag[1]))
        c, d = add_product(c, own, (real[2], imag[2])), add_product(d, own, (real[3], imag[3]))
    return a, b, c, d


@inner_kernel
def least_sinr(
    planes: Floats,
    mean: Floats,
    beams: Beams,
    n_layer: int,
    layer: int,
    theta: float,
    work: Floats,
) -> None:
    """``work[0]``, by sample: a floor under Eq. (32) for every candidate of the batch.

    With h = m + d for the user's ``mean`` sample m, a candidate z differs from the centre c by
    |h·(z − c)| ≤ |m·(z − c)| + ‖d‖·radius. The first term is small, as z nearly nulls m.
    """
    n_entry, padded, zero = len(mean), planes.shape[2], splat(0.0)
    slack = work[1]
    for row in range(n_layer):
        usual, drift = (zero, zero), zero
        for entry in range(0, n_entry, 2):
            usual = add_product(usual, _pair(mean, entry), _pair(beams.centre[row], entry))
        for at in range(0, beams.parts.shape[2], TILE):
            for real, imag in _heard(mean, 0, 1, beams.parts, row, at):
                drift = maximum(drift, power_of((real - usual[0], imag - usual[1])))
        slack[row] = np.sqrt(_largest(drift, work[0])) + theta * beams.longest[row]
    for at in range(0, padded, LANES):
        squares = zero
        for entry in range(n_entry):
            away = load(planes, entry * padded + at) - load_splat(mean, entry)
            squares = squares + away * away
        distance, signal, others = sqrt(squares), zero, splat(1.0)
        for row in range(n_layer):
            heard = (zero, zero)
            for entry in range(0, n_entry, 2):
                h = load(planes, entry * padded + at), load(planes, (entry + 1) * padded + at)
                heard = add_product(heard, h, _pair(beams.centre, row * n_entry + entry))
            reach = load_splat(slack, row) + distance * load_splat(beams.radius, row)
            if row == layer:
                signal = maximum(sqrt(power_of(heard)) - reach, zero)
            else:
                most = sqrt(power_of(heard)) + reach
                others = others + most * most
        store(work, at, signal * signal / others)


@inner_kernel
def _pair(array: Floats, at: int) -> tuple[Lanes, Lanes]:
    return load_splat(array, at), load_splat(array, at + 1)


@inner_kernel
def sinr_by_candidate(
    planes: Floats,
    sample: int,
    beams: Beams,
    n_layer: int,
    layer: int,
    theta: float,
    sinr: Floats,
) -> None:
    """On one sample: ``sinr[0]`` as it is, and ``sinr[1]`` at worst within ``theta``, Eq. (32)."""
    width = sinr.shape[1]
    for at in range(0, 2 * width, LANES):
        store(sinr, at, splat(1.0))  # the noise
    for turn in range(1, n_layer + 1):  # the user's own beam comes last
        row = (layer + turn) % n_layer
        for tile_at in range(0, width, TILE):
            heard = _heard(planes, sample, planes.shape[2], beams.parts, row, tile_at)
            for place in range(4):
                at, power = tile_at + place * LANES, power_of(heard[place])
                reach = splat(theta) * load(beams.lengths, row * width + at)
                others, worst_others = load(sinr, at), load(sinr, width + at)
                if row == layer:
                    least = maximum(sqrt(power) - reach, splat(0.0))
                    store(sinr, at, power / others)
                    store(sinr, width + at, least * least / worst_others)
                else:
                    most = sqrt(power) + reach
                    store(sinr, at, others + power)
                    store(sinr, width + at, worst_others + most * most)
