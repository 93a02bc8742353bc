"""Algorithm 1 of An et al. in rounds, compiled."""

import numba
import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import kernel, parallel_kernel
from tracekit.schedulers.slicing.delta_kernels import Grouping, current_groups, fill_rb
from tracekit.schedulers.slicing.kernels import (
    SERVED,
    Terms,
    best_merit_by_slice,
    claim_best_rb,
    credit,
    new_tally,
    rank_slices,
    standing_of_ues,
)


@kernel
def allocate_in_rounds(
    h: Complexes,
    merit: Floats,
    deficits: Floats,
    terms: Terms,
    grouping: Grouping,
    tti: int,
    rate_per_rb: Floats,
    n_thread: int,
) -> tuple[Ints, int]:
    """Users (rb, layer), and the number of rounds. Updates ``rate_per_rb[0]`` for the next TTI."""
    ues = np.full((len(h), terms.max_layers), -1, np.int64)
    best_merit, tally = best_merit_by_slice(merit, terms), new_tally(terms)
    carried, n_round, n_used = np.zeros(len(deficits)), 0, 0
    while True:
        rbs, candidates = claim_round(best_merit, deficits + carried, terms, rate_per_rb[0])
        if len(rbs) == 0:
            break
        fill_round(h, merit, rbs, candidates, terms, grouping, tti, ues, tally, carried, n_thread)
        n_round, n_used = n_round + 1, n_used + len(rbs)
    if carried.sum() < 0:
        rate_per_rb[0] = -carried.sum() / n_used
    return ues, n_round


@kernel
def claim_round(
    best_merit: Floats, deficits: Floats, terms: Terms, rate_per_rb: float
) -> tuple[Ints, Ints]:
    """The RBs of one round, and each user's standing on each of them, (RB of the round, ue)."""
    standing = rank_slices(deficits, best_merit)
    owed = deficits[standing != SERVED].sum()
    degree = 1 if owed <= rate_per_rb else int(min(owed / rate_per_rb, best_merit.shape[1]))
    rbs, candidates = (
        np.empty(degree, np.int64),
        np.empty((degree, len(terms.slice_of_ue)), np.int64),
    )
    claiming, expected = standing.copy(), np.zeros(len(deficits))
    for place in range(degree):
        leader, rbs[place] = claim_best_rb(best_merit, claiming)
        if leader < 0:
            return rbs[:place], candidates[:place]
        candidates[place] = standing_of_ues(terms, standing, leader)
        # Or the strongest slice would take the whole round for itself.
        expected[leader] += rate_per_rb * terms.private[leader]
        if expected[leader] >= deficits[leader]:
            claiming[leader] = SERVED
    return rbs, candidates


@kernel
def fill_round(
    h: Complexes,
    merit: Floats,
    rbs: Ints,
    candidates: Ints,
    terms: Terms,
    grouping: Grouping,
    tti: int,
    ues: Ints,
    tally: Ints,
    carried: Floats,
    n_thread: int,
) -> None:
    """Fill ``ues`` on ``rbs``, and take what they will carry off ``carried``."""
    sinr, n_part = np.zeros(ues.shape), min(n_thread, len(rbs))
    if n_part == 1:  # not worth waking another thread
        _fill_every(h, merit, rbs, candidates, terms, grouping, tti, ues, sinr, 0, 1)
    else:
        _fill_on_threads(h, merit, rbs, candidates, terms, grouping, tti, ues, sinr, n_part)
    for rb in rbs:
        credit(terms, ues[rb], sinr[rb], tally, carried)


@parallel_kernel
def _fill_on_threads(
    h: Complexes,
    merit: Floats,
    rbs: Ints,
    candidates: Ints,
    terms: Terms,
    grouping: Grouping,
    tti: int,
    ues: Ints,
    sinr: Floats,
    n_part: int,
) -> None:
    for part in numba.prange(n_part):
        _fill_every(
            h, merit, rbs, candidates, terms, grouping, tti, ues, sinr, np.int64(part), n_part
        )


@kernel
def _fill_every(
    h: Complexes,
    merit: Floats,
    rbs: Ints,
    candidates: Ints,
    terms: Terms,
    grouping: Grouping,
    tti: int,
    ues: Ints,
    sinr: Floats,
    first: int | np.int64,
    step: int,
) -> None:
    for place in range(first, len(rbs), step):
        rb = rbs[place]
        groups = current_groups(h, rb, grouping, tti)
        filled = fill_rb(h, rb, merit[rb], candidates[place], groups, terms, ues[rb])
        for layer in range(len(filled)):
            sinr[rb, layer] = filled[layer]
