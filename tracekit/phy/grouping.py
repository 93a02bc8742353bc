"""Groups of mutually uncorrelated users, by graph colouring. An et al., §4.1."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.phy.correlation import add_correlation, new_pair_matrix


@kernel
def group_on_rb(h: Complexes, rb: int, threshold: float, groups: Ints) -> None:
    """Fill ``groups`` (ue,) from the correlations on one RB of ``h`` (rb, ue, antenna)."""
    correlation = new_pair_matrix(h.shape[1])
    add_correlation(h, rb, correlation)
    colour_users(correlation, threshold, groups)


@kernel
def colour_users(correlation: Floats, threshold: float, groups: Ints) -> None:
    """Fill ``groups`` (ue,) so that no two users of a group correlate above ``threshold``.

    Welsh and Powell's heuristic: users with the most conflicts go first (the lower index on a tie),
    each into the first group that will have it. Only the lower triangle of ``correlation`` is read.
    """
    n_ue = len(groups)
    limit = threshold if threshold < 1.0 else np.inf  # rounding can exceed 1
    conflict = np.zeros((n_ue, n_ue), np.uint8)
    degree = np.zeros(n_ue, np.int32)
    for ue in range(n_ue):
        own = 0
        for other in range(ue):
            conflict[ue, other] = correlation[ue, other] > limit
        for other in range(ue):
            degree[other] += conflict[ue, other]
            own += conflict[ue, other]
        degree[ue] = own
    for ue in range(n_ue):  # a loop of its own, so that those above vectorise
        for other in range(ue):
            conflict[other, ue] = conflict[ue, other]

    # A counting sort by falling number of conflicts.
    rank = np.empty(n_ue, np.int64)
    starts = np.zeros(n_ue + 1, np.int64)
    for ue in range(n_ue):
        rank[ue] = n_ue - 1 - degree[ue]
        starts[rank[ue] + 1] += 1
    for place in range(n_ue):
        starts[place + 1] += starts[place]
    order = np.empty(n_ue, np.int64)
    for ue in range(n_ue):
        order[starts[rank[ue]]] = ue
        starts[rank[ue]] += 1

    barred = np.zeros((n_ue, n_ue), np.uint8)  # (group, ue)
    for place in range(n_ue):
        ue = int(order[place])
        group = 0
        while barred[group, ue]:
            group += 1
        groups[ue] = group
        row, conflicts = barred[group], conflict[ue]
        for other in range(n_ue):
            row[other] |= conflicts[other]
