"""R³'s RT loop (§IX), compiled: the precoder, for given RBGs and MCS.

Candidates are scored in batches, one to a vector lane. They are all mixtures of the same ZF
solutions and so lie close together: most samples decode under the whole batch, which one bound
shows, and only the others are tried candidate by candidate.
"""

from typing import NamedTuple

import numpy as np

from tracekit.arrays import Bools, Complexes, Floats, Ints
from tracekit.draws import draw_below, draw_bits
from tracekit.jit import inner_kernel, kernel
from tracekit.phy.layers import new_layers
from tracekit.schedulers.robust.kernels import GUARANTEE, add_product, power_of, zero_force
from tracekit.simd import LANES, Lanes, load, load_splat, maximum, splat, sqrt, store, total

_TILE = 4 * LANES  # candidates that share each load of a channel
_BATCH = 4 * _TILE
_SCREENING_MARGIN = np.float32(1.001)  # far above the rounding of either calculation


class Plan(NamedTuple):
    """What the near-RT loop hands over."""

    ues: Ints  # (rbg, layer), ending at the first −1
    widths: Ints  # (rbg,), in RBs
    threshold: Floats  # (ue,), of the user's MCS; float32
    rate: Ints  # (ue,), of that MCS, in 1e-4 bit/s/Hz
    needed_rbs: Ints  # (ue,)


@kernel
def fill_basis(samples: Complexes, ues: Ints, slots: Ints, basis: Complexes) -> None:
    """The ZF solutions of the samples ``slots``, into ``basis`` (rbg, sample, layer, antenna)."""
    layers = new_layers(ues.shape[1], samples.shape[3])
    for slot in slots:
        for rbg in range(len(ues)):
            zero_force(layers, samples[slot], rbg, ues[rbg], basis[rbg, slot])


@kernel
def mixture(n_basis: int, seed: int, tti: int, number: int) -> Floats:
    """The positive weights of candidate ``number``. Candidate 0 weighs all samples alike."""
    key, shares = draw_bits(draw_bits(seed, 2 * tti + 1), number), np.ones(n_basis, np.float32)
    for sample in range(n_basis if number else 0):
        shares[sample] = (draw_below(key, sample, 1024) + 1) / 1024
    return shares


def mixed_weights(basis: Complexes, shares: Floats) -> Complexes:
    """Eq. (25): one candidate's weights (rbg, layer, antenna), of unit power on each RBG."""
    parts = shares @ basis[:, : len(shares)].view(np.float32).reshape(len(basis), len(shares), -1)
    length = np.linalg.norm(parts, axis=1, keepdims=True)
    parts /= np.where(length > 0, length, 1)
    return parts.view(np.complex64).reshape(len(basis), *basis.shape[2:])


class _Beams(NamedTuple):
    """A batch's weights on one RBG. An entry is an antenna's real or imaginary part."""

    parts: Floats  # (layer, entry, candidate)
    lengths: Floats  # (layer, candidate)
    centre: Floats  # (layer, entry), the mean over the candidates
    radius: Floats  # (layer,), the farthest that any lies from the centre
    longest: Floats  # (layer,)


@inner_kernel
def _mix(basis: Floats, shares: Floats, n_layer: int, beams: _Beams) -> None:
    """Eq. (25) for ``basis`` (sample, layer × entry) and ``shares`` (sample, candidate)."""
    parts, lengths = beams.parts, beams.lengths
    n_entry, width, zero = parts.shape[1], parts.shape[2], splat(0.0)
    for at in range(0, width, _TILE):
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
def _enclose(beams: _Beams, n_layer: int, work: Floats) -> None:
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
def _least_sinr(
    planes: Floats,
    mean: Floats,
    beams: _Beams,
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
        for at in range(0, beams.parts.shape[2], _TILE):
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
def _sinr_by_candidate(
    planes: Floats,
    sample: int,
    beams: _Beams,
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
        for tile_at in range(0, width, _TILE):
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


@inner_kernel
def _count(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    plan: Plan,
    basis: Floats,
    shares: Floats,
    beams: _Beams,
    work: Floats,
    sinr: Floats,
    counts: Ints,
    carried: Ints,
) -> None:
    """Add up, by candidate, what decodes as sampled; and each user's RBs that fail at worst."""
    mean, settled = work[2, : beams.parts.shape[1]], 0
    for rbg in range(len(plan.ues)):
        n_layer, width = 0, np.int32(plan.widths[rbg])
        for ue in plan.ues[rbg]:
            n_layer += ue >= 0
        _mix(basis[rbg], shares, n_layer, beams)
        _enclose(beams, n_layer, work[0])
        for layer in range(n_layer):
            ue = plan.ues[rbg, layer]
            own, threshold, worth = planes[rbg, ue], plan.threshold[ue], width * plan.rate[ue]
            for entry in range(len(mean)):
                summed = splat(0.0)
                for at in range(0, own.shape[2], LANES):
                    summed = summed + load(own, entry * own.shape[2] + at)
                mean[entry] = total(summed) / n_sample
            _least_sinr(own, mean, beams, n_layer, layer, theta[rbg, ue], work)
            for sample in range(n_sample):
                if work[0, sample] >= threshold * _SCREENING_MARGIN:
                    settled += worth
                    continue
                _sinr_by_candidate(own, sample, beams, n_layer, layer, theta[rbg, ue], sinr)
                failed = counts[ue, sample]
                for number in range(len(carried)):
                    carried[number] += worth if sinr[0, number] >= threshold else 0
                for number in range(len(failed)):
                    failed[number] += np.int32(0) if sinr[1, number] >= threshold else width
    for number in range(len(carried)):
        carried[number] += settled


@kernel
def evaluate(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    required: int,
    plan: Plan,
    basis: Complexes,
    n_basis: int,
    first: int,
    count: int,
    seed: int,
    tti: int,
) -> tuple[Ints, Bools]:
    """Algorithm 1 and the objective of OPT-D2, for ``count`` candidates from ``first`` on.

    Gives their scores, and the guarantees that they keep (ue, candidate).
    """
    (n_rbg, n_layer), n_ue, n_entry = plan.ues.shape, len(plan.rate), 2 * basis.shape[3]
    width = -(-count // _TILE) * _TILE
    shares = np.empty((n_basis, width), np.float32)
    for place in range(width):  # spare lanes repeat the last, and so widen no bound
        shares[:, place] = mixture(n_basis, seed, tti, first + min(place, count - 1))
    beams = _Beams(
        np.empty((n_layer, n_entry, width), np.float32),
        np.empty((n_layer, width), np.float32),
        np.empty((n_layer, n_entry), np.float32),
        np.empty(n_layer, np.float32),
        np.empty(n_layer, np.float32),
    )
    work = np.empty((3, max(planes.shape[4], n_entry)), np.float32)
    failed, scores = np.zeros((n_ue, n_sample, width), np.int32), np.zeros(width, np.int64)
    parts = basis.view(np.float32).reshape(n_rbg, basis.shape[1], -1)
    sinr = np.empty((2, width), np.float32)
    _count(planes, n_sample, theta, plan, parts, shares, beams, work, sinr, failed, scores)

    spare_rbs = -plan.needed_rbs
    for place, served in enumerate(plan.ues.ravel()):
        if served >= 0:
            spare_rbs[served] += plan.widths[place // n_layer]
    guaranteed = np.empty((n_ue, count), np.bool_)
    for ue in range(n_ue):
        passes, spare = np.zeros(width, np.int32), np.int32(spare_rbs[ue])
        for sample in range(n_sample):
            for number in range(width):
                passes[number] += failed[ue, sample, number] <= spare
        for number in range(count):
            guaranteed[ue, number] = passes[number] >= required
            scores[number] += GUARANTEE * guaranteed[ue, number]
    return scores[:count], guaranteed


@kernel
def best_candidate(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    required: int,
    plan: Plan,
    basis: Complexes,
    n_basis: int,
    n_candidate: int,
    seed: int,
    tti: int,
) -> int:
    """The number of the candidate with the highest score; the first such on a tie."""
    best, best_score = 0, -1
    for first in range(0, n_candidate, _BATCH):
        count = min(_BATCH, n_candidate - first)
        scores, _ = evaluate(
            planes, n_sample, theta, required, plan, basis, n_basis, first, count, seed, tti
        )
        if scores.max() > best_score:
            best, best_score = first + int(scores.argmax()), int(scores.max())
    return best
