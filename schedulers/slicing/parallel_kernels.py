"""Algorithm 1 of An et al. in rounds, compiled."""

import numba
import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import kernel, parallel_kernel
from tracekit.schedulers.slicing.delta_kernels import (
    Draft,
    Grouping,
    fill_rb,
    new_draft,
    new_scratch,
    regroup,
)
from tracekit.schedulers.slicing.kernels import (
    SERVED,
    Terms,
    Users,
    claim_best_rb,
    credit,
    rank_slices,
    revise_merits,
    standing_of_ues,
)


@kernel
def allocate_in_rounds(
    h: Complexes,
    users: Users,
    deficits: Floats,
    terms: Terms,
    grouping: Grouping,
    tti: int,
    rate_per_rb: Floats,
    n_thread: int,
) -> tuple[Ints, int]:
    """Users (rb, layer), and the number of rounds. Updates ``rate_per_rb[0]`` for the next TTI."""
    draft = new_draft(h, users, terms, grouping, tti)
    carried, n_round, n_used = np.zeros(len(deficits)), 0, 0
    while True:
        rbs, candidates = claim_round(draft, deficits + carried, rate_per_rb[0])
        if len(rbs) == 0:
            break
        fill_round(draft, rbs, candidates, carried, n_thread)
        n_round, n_used = n_round + 1, n_used + len(rbs)
    if carried.sum() < 0:
        rate_per_rb[0] = -carried.sum() / n_used
    return draft.ues, n_round


@kernel
def claim_round(draft: Draft, deficits: Floats, rate_per_rb: float) -> tuple[Ints, Ints]:
    """The RBs of one round, and each user's standing on each of them, (RB of the round, ue).

    Where queues may run dry a round has one RB, or its RBs would all serve the same bits.
    """
    terms, best_merit = draft.terms, draft.merits.best
    standing = rank_slices(deficits, best_merit)
    owed = deficits[standing != SERVED].sum()
    is_serial = draft.users.may_run_dry or owed <= rate_per_rb
    degree = 1 if is_serial else int(min(owed / rate_per_rb, best_merit.shape[1]))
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
def fill_round(draft: Draft, rbs: Ints, candidates: Ints, carried: Floats, n_thread: int) -> None:
    """Fill ``rbs``, and take what they will carry off ``carried``."""
    n_part = min(n_thread, len(rbs))
    if n_part == 1:  # not worth waking another thread
        _fill_every(draft, rbs, candidates, 0, 1)
    else:
        _fill_on_threads(draft, rbs, candidates, n_part)
    for rb in rbs:
        credit(draft.terms, draft.ues[rb], draft.sinr[rb], draft.ledger, carried)
        if draft.users.may_run_dry:
            revise_merits(draft.merits, draft.ues[rb], draft.users, draft.terms, draft.ledger)


@parallel_kernel
def _fill_on_threads(draft: Draft, rbs: Ints, candidates: Ints, n_part: int) -> None:
    # Numba hands no nested tuples to its threads, but a list that holds one passes.
    boxed = [draft]
    for part in numba.prange(n_part):
        _fill_every(boxed[0], rbs, candidates, np.int64(part), n_part)


@kernel
def _fill_every(
    draft: Draft, rbs: Ints, candidates: Ints, first: int | np.int64, step: int
) -> None:
    scratch = new_scratch(draft.h, draft.terms.max_layers)
    for place in range(first, len(rbs), step):
        regroup(draft.h, rbs[place], draft.grouping, draft.tti)
        fill_rb(draft, rbs[place], candidates[place], scratch)
