"""R³'s two searches, vectorised over candidates, with the product's random numbers."""

import numpy as np

from tests.reference.fair import split_mix

GUARANTEE, PROGRESS = 2**50, 2**30


def draw_below(keys, counters, bound):
    return ((split_mix(keys, counters) >> 32) * np.uint64(bound) >> 32).astype(int)


def score_allocations(table, demand, candidates):
    """(candidate,) for subsets (candidate, rbg)."""
    totals = np.zeros(len(candidates), int)
    for ue, top in enumerate(demand.top_mcs):
        rbgs, places = np.nonzero(table.pools == ue)
        distinct, which = np.unique(candidates[:, rbgs], axis=0, return_inverse=True)
        levels = table.levels[rbgs, distinct, places, : demand.n_sample]
        mcs = np.arange(top + 1, dtype=np.int8)
        counts = demand.widths[rbgs].astype(np.float32) @ (levels[:, None] >= mcs[:, None, None])
        needed = demand.needed_rbs[ue, mcs]
        passes = (counts >= needed[:, None]).sum(axis=-1)
        useful = np.minimum(counts, needed[:, None]).sum(axis=-1).astype(int)
        progress = useful * 1024 // (needed * demand.n_sample + 1) * PROGRESS
        enough = demand.useful_rbs[ue, mcs]
        if enough.min(initial=2**15) < demand.widths.sum():
            counts = np.minimum(counts, enough[:, None].astype(np.float32))
        worth = np.minimum(enough * demand.rate[mcs], demand.queued[ue])
        scores = counts.sum(axis=-1).astype(int) * worth // (enough.clip(1) * demand.n_sample)
        scores += np.where(passes >= demand.required, GUARANTEE, progress)
        totals += scores.max(axis=1, initial=GUARANTEE * (demand.needed_rbs[ue, 0] == 0))[
            which.ravel()
        ]
    return totals


def search(table, demand, subsets, n_candidate, seed, tti):
    key = split_mix(np.uint64([seed]), [2 * tti])
    for first in range(0, n_candidate, 256):
        numbers = np.arange(first, min(first + 256, n_candidate))
        keys, candidates = split_mix(key, numbers), np.tile(subsets, (len(numbers) + 1, 1))
        for change, rows in enumerate([numbers >= 0, numbers % 2 == 1]):
            rbgs = draw_below(keys[rows], [2 * change], len(subsets))
            candidates[1:][rows, rbgs] = draw_below(
                keys[rows], [2 * change + 1], table.levels.shape[1]
            )
        subsets = candidates[score_allocations(table, demand, candidates).argmax()]
    return subsets


def score_precoders(
    planes, n_sample, theta, required, plan, basis, n_basis, n_candidate, seed, tti
):
    key = split_mix(np.uint64([seed]), [2 * tti + 1])
    keys = split_mix(key, np.arange(n_candidate))[:, None]
    shares = ((draw_below(keys, np.arange(n_basis), 1024) + 1) / 1024).astype(np.float32)
    shares[0] = 1
    h = (
        planes[..., 0, :n_sample] + 1j * planes[..., 1, :n_sample]
    ).mT  # (rbg, ue, sample, antenna)
    counts, scores = np.zeros((len(plan.rate), n_sample, n_candidate), np.int16), 0
    for rbg, ues in enumerate(plan.ues):
        ues, own = ues[ues >= 0], np.arange((ues >= 0).sum())
        z = basis[rbg, :n_basis, own].mT @ shares.T  # (layer, antenna, candidate)
        lengths = np.linalg.norm(z, axis=1)
        noise = (lengths**2).sum(axis=0)
        heard = np.abs(h[rbg, ues][:, None] @ z)  # (user, beam, sample, candidate)
        reach = (theta[rbg, ues].astype(np.float32)[:, None, None] * lengths)[:, :, None]
        signal, limit = heard[own, own], plan.threshold[ues, None, None]
        heard[own, own] = 0
        decoded = signal**2 >= limit * ((heard**2).sum(axis=1) + noise)
        scores += plan.widths[rbg] * (plan.rate[ues] @ decoded.sum(axis=1))
        heard += reach
        heard[own, own] = 0
        least = np.maximum(signal - reach[own, own], 0)
        counts[ues] += (least**2 >= limit * ((heard**2).sum(axis=1) + noise)) * np.int16(
            plan.widths[rbg]
        )
    passes = (counts >= plan.needed_rbs[:, None, None]).sum(axis=1)
    return scores + GUARANTEE * (passes >= required).sum(axis=0)


def best_candidate(*problem):
    return int(score_precoders(*problem).argmax())
