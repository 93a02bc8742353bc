"""R³'s near-RT loop (§VIII), compiled: RBGs and one MCS per user.

Each RBG has a *pool* of candidate users, and an allocation is one *subset* of each pool, as a bit
mask. ``levels`` holds what any subset would support on every sample, so that scoring an allocation
only counts.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.draws import draw_below, draw_bits
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.phy.layers import new_layers
from tracekit.schedulers.robust.kernels import (
    GUARANTEE,
    PROGRESS,
    PROGRESS_STEPS,
    sinr_bounds,
    zero_force,
)

BATCH = 256  # candidates that vary the same best allocation so far


class Demand(NamedTuple):
    widths: Ints  # (rbg,), in RBs
    needed_rbs: Ints  # (ue, mcs), to reach the user's rate
    useful_rbs: Ints  # (ue, mcs), to empty the user's queue
    top_mcs: Ints  # (ue,), Eq. (23)
    rate: Ints  # (mcs,), in 1e-4 bit/s/Hz
    queued: Ints  # (ue,), in the same unit, summed over RBs
    n_sample: int
    required: int  # samples on which a guarantee must hold, Eq. (16)


class Table(NamedTuple):
    pools: Ints  # (rbg, place), −1 for none
    levels: Ints  # (rbg, subset, place, sample), int8: the highest MCS under the SINR bound


@kernel
def take_best_subset(
    table: Table, demand: Demand, subsets: Ints, rbg: int, scores: Ints, work: tuple[Ints, Ints]
) -> None:
    """The first such on a tie, which holds nobody who adds nothing."""
    best, best_score, absent = 0, -1, 0
    for place, ue in enumerate(table.pools[rbg]):
        if ue < 0 or demand.top_mcs[ue] < 0:
            absent |= 1 << place
    for subset in range(table.levels.shape[1]):
        if not subset & absent:
            set_subset(table, demand, subsets, rbg, subset, scores, work)
            if scores.sum() > best_score:
                best, best_score = subset, scores.sum()
    set_subset(table, demand, subsets, rbg, best, scores, work)


@kernel
def set_subset(
    table: Table,
    demand: Demand,
    subsets: Ints,
    rbg: int,
    subset: int,
    scores: Ints,
    work: tuple[Ints, Ints],
) -> None:
    """Give one RBG to ``subset`` of its pool, and bring those users' ``scores`` up to date."""
    touched, subsets[rbg] = subsets[rbg] | subset, subset
    for place, ue in enumerate(table.pools[rbg]):
        if ue >= 0 and touched >> place & 1:
            scores[ue] = score_user(table, demand, subsets, ue, work)[0]


@kernel
def fill_pool(planes: Floats, gain: Floats, ranked: Ints, urgency: Floats, pool: Ints) -> None:
    """The first of ``ranked``, then the least correlated with those taken: Eq. (22), normalised.

    A user whose demand is met must be clearly less correlated to go before one whose is not.
    """
    cost = np.where(urgency[ranked] > 0, 0.0, 0.25)
    place = 0
    for slot in range(min(len(pool), len(ranked))):
        ue = pool[slot] = ranked[place]
        cost[place] = np.inf
        for index, other in enumerate(ranked):
            real = planes[ue, :, 0] * planes[other, :, 0] + planes[ue, :, 1] * planes[other, :, 1]
            imag = planes[ue, :, 0] * planes[other, :, 1] - planes[ue, :, 1] * planes[other, :, 0]
            cost[index] += (real.sum() ** 2 + np.float64(imag.sum()) ** 2) / (
                gain[ue] * gain[other]
            )
        place = int((cost <= cost.min() + 1e-6).argmax())  # rounding must not break a tie


@kernel
def fill_levels(
    planes: Floats,
    mean: Complexes,
    theta: Floats,
    thresholds: Floats,
    rbg: int,
    n_sample: int,
    table: Table,
) -> None:
    """Under zero forcing on the samples' mean.

    A subset that cannot be separated supports nothing.
    """
    pool = table.pools[rbg]
    layers = new_layers(len(pool), mean.shape[2])
    weights, sinr = (
        np.empty((len(pool), mean.shape[2]), np.complex64),
        np.empty((2, planes.shape[4]), np.float32),
    )
    for subset in range(1, 1 << int((pool >= 0).sum())):
        places = np.flatnonzero(subset >> np.arange(len(pool)) & 1)
        if zero_force(layers, mean, rbg, pool[places], weights):
            lengths = np.full(len(places), len(places) ** -0.5, np.float32)
            for layer, place in enumerate(places):
                ue, row = pool[place], table.levels[rbg, subset, place]
                sinr_bounds(
                    planes[rbg, ue], weights, lengths, len(places), layer, theta[rbg, ue], sinr
                )
                for limit in thresholds[ue]:
                    for sample in range(n_sample):
                        row[sample] += sinr[1, sample] >= limit


@kernel
def new_work(table: Table) -> tuple[Ints, Ints]:
    return np.empty((len(table.pools), 2), np.int64), np.empty(table.levels.shape[3], np.int16)


@inner_kernel
def score_user(
    table: Table, demand: Demand, subsets: Ints, ue: int, work: tuple[Ints, Ints]
) -> tuple[int, int]:
    """Steps 2 and 3 for one user: its best score, and the MCS that gives it.

    On a tie that is the highest; but the lowest, and so the safest, of those that empty its queue.
    """
    own, counts = work
    levels, n_own, n_rb = table.levels, 0, 0
    for rbg in range(len(subsets)):
        for place in range(table.pools.shape[1]):
            if table.pools[rbg, place] == ue and subsets[rbg] >> place & 1:
                own[n_own, 0], own[n_own, 1] = rbg, place
                n_own, n_rb = n_own + 1, n_rb + demand.widths[rbg]
    best, best_mcs = GUARANTEE * (demand.needed_rbs[ue, 0] == 0), -1
    queued = demand.queued[ue]
    for mcs in range(demand.top_mcs[ue] if n_own else -1, -1, -1):
        needed, level = np.int16(demand.needed_rbs[ue, mcs]), np.int8(mcs)
        if best >= GUARANTEE and needed > n_rb and demand.rate[mcs] >= demand.rate[max(mcs - 1, 0)]:
            break  # Eq. (24)
        for sample in range(len(counts)):
            counts[sample] = 0
        for index in range(n_own):
            rbg = own[index, 0]
            row, width = levels[rbg, subsets[rbg], own[index, 1]], np.int16(demand.widths[rbg])
            for sample in range(len(counts)):
                counts[sample] += width if row[sample] >= level else np.int16(0)
        passes = carried = useful = np.int32(0)
        enough = demand.useful_rbs[ue, mcs]
        for sample in range(len(counts)):
            count = counts[sample]
            passes = np.int32(passes + (count >= needed))
            carried = np.int32(carried + min(count, np.int16(enough)))
            useful = np.int32(useful + min(count, needed))
        worth = min(enough * demand.rate[mcs], queued)  # of `enough` RBs together
        score = carried * worth // (max(enough, 1) * demand.n_sample)
        if passes >= demand.required:
            score += GUARANTEE
        else:
            score += useful * PROGRESS_STEPS // (needed * demand.n_sample + 1) * PROGRESS
        if score > best or score == GUARANTEE + queued:
            best, best_mcs = score, mcs
        if score == GUARANTEE + queued:
            continue
        if carried == n_rb * demand.n_sample and demand.rate[mcs] >= demand.rate[max(mcs - 1, 0)]:
            break  # all of its RBs decode on all samples, so a lower MCS can only carry less
    return best, best_mcs


@kernel
def varied(subsets: Ints, n_subset: int, key: np.uint64, number: int) -> Ints:
    """Candidate ``number``: the allocation with new subsets on one or two RBGs."""
    candidate, own_key = subsets.copy(), draw_bits(key, number)
    for change in range(1 + number % 2):
        candidate[draw_below(own_key, 2 * change, len(subsets))] = draw_below(
            own_key, 2 * change + 1, n_subset
        )
    return candidate


@kernel
def score_all(table: Table, demand: Demand, subsets: Ints) -> Ints:
    """(ue, 2): each user's score and MCS."""
    work, scored = new_work(table), np.empty((len(demand.top_mcs), 2), np.int64)
    for ue in range(len(scored)):
        scored[ue, 0], scored[ue, 1] = score_user(table, demand, subsets, ue, work)
    return scored


@kernel
def search(
    table: Table, demand: Demand, subsets: Ints, n_candidate: int, seed: int, tti: int
) -> Ints:
    """Step 4: after each batch of candidates, the best so far is the one that is varied."""
    work, key = new_work(table), draw_bits(seed, 2 * tti)
    counted_in = np.full(len(demand.top_mcs), -1, np.int64)
    for first in range(0, n_candidate, BATCH):
        scores, best, best_rise = score_all(table, demand, subsets)[:, 0], subsets, 0
        for number in range(first, min(first + BATCH, n_candidate)):
            candidate, rise = varied(subsets, table.levels.shape[1], key, number), 0
            for rbg in range(len(subsets)):  # only the users of changed RBGs score anew
                for place in range(table.pools.shape[1] if candidate[rbg] != subsets[rbg] else 0):
                    ue = table.pools[rbg, place]
                    if (
                        ue >= 0
                        and counted_in[ue] != number
                        and (candidate[rbg] | subsets[rbg]) >> place & 1
                    ):
                        counted_in[ue] = number
                        rise += score_user(table, demand, candidate, ue, work)[0] - scores[ue]
            if rise > best_rise:
                best, best_rise = candidate, rise
        subsets = best
    return subsets
