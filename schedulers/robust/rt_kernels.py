"""R³'s RT loop (§IX), compiled: the precoder, for given RBGs and MCS.

Candidates are scored in batches, one to a vector lane. They are all mixtures of the same ZF
solutions and so lie close together: most samples decode under the whole batch, which one bound
shows, and only the others are tried candidate by candidate.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.draws import draw_below, draw_bits
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import (
    WIDE_LANES as LANES,
    load_wide as load,
    splat_wide as splat,
    total,
)
from tracekit.phy.layers import new_layers
from tracekit.schedulers.robust.batch_kernels import (
    TILE,
    Beams,
    enclose,
    least_sinr,
    mix,
    sinr_by_candidate,
)
from tracekit.schedulers.robust.kernels import GUARANTEE, zero_force

_BATCH = 128
_SCREENING_MARGIN = np.float32(1.001)  # far above the rounding of either calculation


class Plan(NamedTuple):
    """What the near-RT loop hands over."""

    ues: Ints  # (rbg, layer), ending at the first −1
    widths: Ints  # (rbg,), in RBs
    threshold: Floats  # (ue,), of the user's MCS; float32
    rate: Ints  # (ue,), what an RB delivers at that MCS, in 1e-4 bit/s/Hz
    needed_rbs: Ints  # (ue,)


@kernel
def fill_basis(samples: Complexes, ues: Ints, slots: Ints, rbgs: Ints, basis: Complexes) -> None:
    """The ZF solutions of some samples and RBGs, into ``basis`` (rbg, sample, layer, antenna)."""
    layers = new_layers(ues.shape[1], samples.shape[3])
    for slot in slots:
        for rbg in rbgs:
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


@inner_kernel
def _count(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    plan: Plan,
    basis: Floats,
    shares: Floats,
    beams: Beams,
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
        mix(basis[rbg], shares, n_layer, beams)
        enclose(beams, n_layer, work[0])
        for layer in range(n_layer):
            ue = plan.ues[rbg, layer]
            own, threshold, worth = planes[rbg, ue], plan.threshold[ue], width * plan.rate[ue]
            for entry in range(len(mean)):
                summed = splat(0.0)
                for at in range(0, own.shape[2], LANES):
                    summed = summed + load(own, entry * own.shape[2] + at)
                mean[entry] = total(summed) / n_sample
            least_sinr(own, mean, beams, n_layer, layer, theta[rbg, ue], work)
            for sample in range(n_sample):
                if work[0, sample] >= threshold * _SCREENING_MARGIN:
                    settled += worth
                    continue
                sinr_by_candidate(own, sample, beams, n_layer, layer, theta[rbg, ue], sinr)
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
    width = -(-count // TILE) * TILE
    shares = np.empty((n_basis, width), np.float32)
    for place in range(width):  # spare lanes repeat the last, and so widen no bound
        shares[:, place] = mixture(n_basis, seed, tti, first + min(place, count - 1))
    beams = Beams(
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
