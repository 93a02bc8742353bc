"""The rounds of dro-parallel and drs-parallel, with each round's correlations from the GPU."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.gpu import batched
from tracekit.phy.grouping import colour_users
from tracekit.schedulers.slicing.delta_kernels import Grouping
from tracekit.schedulers.slicing.kernels import Terms, best_merit_by_slice, new_tally
from tracekit.schedulers.slicing.parallel_kernels import claim_round, fill_round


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
    """As the kernel of this name. Choosing an RB's users is sequential, and stays on the CPU."""
    ues, n_round = np.full((len(h), terms.max_layers), -1), 0
    best_merit, tally, carried = (
        best_merit_by_slice(merit, terms),
        new_tally(terms),
        np.zeros(len(deficits)),
    )
    while len((claimed := claim_round(best_merit, deficits + carried, terms, rate_per_rb[0]))[0]):
        stale = claimed[0][grouping.expiry_tti[claimed[0]] <= tti]
        for rb, pairs in zip(
            stale, batched.correlation(h, stale[:, None]) if len(stale) else (), strict=True
        ):
            colour_users(pairs, grouping.threshold, grouping.group_of_ue[rb])
        grouping.expiry_tti[stale] = tti + grouping.period_tti
        fill_round(h, merit, *claimed, terms, grouping, tti, ues, tally, carried, n_thread)
        n_round += 1
    if carried.sum() < 0:
        rate_per_rb[0] = -carried.sum() / (ues[:, 0] >= 0).sum()
    return ues, n_round
