"""R³'s RT loop (§IX), compiled: the precoder, for given RBGs and MCS."""

from typing import NamedTuple

import numpy as np

from tracekit.arrays import Bools, Complexes, Floats, Ints
from tracekit.draws import draw_below, draw_bits
from tracekit.jit import inner_kernel, kernel
from tracekit.phy.layers import new_layers
from tracekit.schedulers.robust.kernels import GUARANTEE, sinr_bounds, zero_force
from tracekit.simd import LANES, load, load_splat, splat, store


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


@inner_kernel
def _mix(basis: Floats, shares: Floats, parts: Floats, lengths: Floats) -> None:
    """Eq. (25) for one RBG, on real and imaginary parts. Also gives each layer's length."""
    size = len(parts)
    tiled = size - size % (4 * LANES)
    for at in range(0, tiled, 4 * LANES):
        a = b = c = d = splat(0.0)
        for sample in range(len(shares)):
            share, first = load_splat(shares, sample), sample * size + at
            a, b = a + share * load(basis, first), b + share * load(basis, first + LANES)
            c, d = (
                c + share * load(basis, first + 2 * LANES),
                d + share * load(basis, first + 3 * LANES),
            )
        for place, summed in enumerate((a, b, c, d)):
            store(parts, at + place * LANES, summed)
    for at in range(tiled, size):
        rest = np.float32(0.0)
        for sample in range(len(shares)):
            rest += shares[sample] * basis[sample, at]
        parts[at] = rest
    width, power = len(parts) // len(lengths), np.float32(0.0)
    for layer in range(len(lengths)):
        own = np.float32(0.0)
        for at in range(width):
            own += parts[np.uintp(layer * width + at)] ** 2
        lengths[layer], power = own, power + own
    scale = np.float32(1.0) / np.sqrt(power) if power > 0 else np.float32(0.0)
    for at in range(len(parts)):
        parts[at] *= scale
    for layer in range(len(lengths)):
        lengths[layer] = np.sqrt(lengths[layer]) * scale


@kernel
def evaluate(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    required: int,
    plan: Plan,
    basis: Complexes,
    shares: Floats,
) -> tuple[int, Complexes, Bools]:
    """Algorithm 1 and the objective of OPT-D2: a candidate's score, weights and guarantees."""
    n_rbg, n_layer = plan.ues.shape
    weights, lengths = (
        np.empty((n_rbg, *basis.shape[2:]), np.complex64),
        np.empty(n_layer, np.float32),
    )
    basis_parts = basis.view(np.float32).reshape(n_rbg, basis.shape[1], -1)
    parts = weights.view(np.float32).reshape(n_rbg, -1)
    sinr, counts = (
        np.empty((2, planes.shape[4]), np.float32),
        np.zeros((len(plan.rate), planes.shape[4]), np.int32),
    )
    carried = _count(
        planes, theta, plan, basis_parts, shares, parts, weights, lengths, sinr, counts
    )
    guaranteed = np.empty(len(plan.rate), np.bool_)
    for ue in range(len(guaranteed)):
        passes = 0
        for sample in range(n_sample):
            passes += counts[ue, sample] >= plan.needed_rbs[ue]
        guaranteed[ue] = passes >= required
    return int(guaranteed.sum()) * GUARANTEE + carried, weights, guaranteed


@inner_kernel
def _count(
    planes: Floats,
    theta: Floats,
    plan: Plan,
    basis: Floats,
    shares: Floats,
    parts: Floats,
    weights: Complexes,
    lengths: Floats,
    sinr: Floats,
    counts: Ints,
) -> int:
    """Add up each user's RBs that decode at worst, by sample; return what decodes as sampled."""
    carried = 0
    for rbg in range(len(plan.ues)):
        _mix(basis[rbg], shares, parts[rbg], lengths)
        n_layer, width = 0, np.int32(plan.widths[rbg])
        for ue in plan.ues[rbg]:
            n_layer += ue >= 0
        for layer in range(n_layer):
            ue = plan.ues[rbg, layer]
            sinr_bounds(
                planes[rbg, ue], weights[rbg], lengths, n_layer, layer, theta[rbg, ue], sinr
            )
            own, threshold, decoded = counts[ue], plan.threshold[ue], np.int32(0)
            for sample in range(len(own)):
                decoded = np.int32(decoded + (sinr[0, sample] >= threshold))
                own[sample] += width if sinr[1, sample] >= threshold else np.int32(0)
            carried += decoded * width * plan.rate[ue]
    return carried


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
    for number in range(n_candidate):
        shares = mixture(n_basis, seed, tti, number)
        score = evaluate(planes, n_sample, theta, required, plan, basis, shares)[0]
        if score > best_score:
            best, best_score = number, score
    return best
