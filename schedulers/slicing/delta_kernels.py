"""Algorithm 1 of An et al., compiled. Comments give its line numbers."""

from typing import NamedTuple

import numpy as np

from tracekit.arrays import Complexes, Floats, Ints
from tracekit.jit import kernel
from tracekit.phy.correlation import add_correlation, new_pair_matrix
from tracekit.phy.grouping import colour_users
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer, zf_gain
from tracekit.schedulers.slicing.kernels import (
    LARGE_DEFICIT,
    SERVED,
    Terms,
    best_merit_by_slice,
    claim_best_rb,
    credit,
    layer_snr_per_gain,
    new_tally,
    rank_slices,
    standing_of_ues,
)


class Grouping(NamedTuple):
    """Each RB's groups. They are formed when the RB is used, and stand for ``period_tti``."""

    group_of_ue: Ints  # (rb, ue)
    expiry_tti: Ints  # (rb,)
    threshold: float
    period_tti: int


@kernel
def allocate(
    h: Complexes, merit: Floats, deficits: Floats, terms: Terms, grouping: Grouping, tti: int
) -> Ints:
    """The users of each RB, (rb, layer). Uses up ``deficits``."""
    ues = np.full((len(h), terms.max_layers), -1, np.int64)
    best_merit = best_merit_by_slice(merit, terms)
    tally = new_tally(terms)
    while True:  # 5
        standing = rank_slices(deficits, best_merit)  # 7
        leader, rb = claim_best_rb(best_merit, standing)
        if rb < 0:
            return ues
        candidates = standing_of_ues(terms, standing, leader)  # 9–11
        groups = current_groups(h, rb, grouping, tti)  # 3
        sinr = fill_rb(h, rb, merit[rb], candidates, groups, terms, ues[rb])  # 12–24
        credit(terms, ues[rb], sinr, tally, deficits)  # 25


@kernel
def current_groups(h: Complexes, rb: int, grouping: Grouping, tti: int) -> Ints:
    if tti >= grouping.expiry_tti[rb]:
        correlation = new_pair_matrix(h.shape[1])
        add_correlation(h, rb, correlation)
        colour_users(correlation, grouping.threshold, grouping.group_of_ue[rb])
        grouping.expiry_tti[rb] = tti + grouping.period_tti
    return grouping.group_of_ue[rb]


@kernel
def fill_rb(
    h: Complexes, rb: int, merit: Floats, standing: Ints, groups: Ints, terms: Terms, chosen: Ints
) -> Floats:
    """Fill ``chosen`` (layer,) group by group, and return the layers' SINR. Uses up ``standing``.

    Each user is tried once, so no group is visited twice and the loop ends with too few users.
    """
    layers = new_layers(terms.max_layers, h.shape[2])
    members = np.empty(len(groups), np.int64)
    count = 0
    while count < terms.max_layers:
        first, top = -1, 0.0  # 8, 22
        for ue in range(len(groups)):
            if standing[ue] == LARGE_DEFICIT and merit[ue] > top:
                first, top = ue, merit[ue]
        if first < 0:
            break
        n_member = 0
        for ue in range(len(groups)):  # 13, 17
            members[n_member] = ue
            n_member += (groups[ue] == groups[first]) & (standing[ue] != SERVED) & (merit[ue] > 0.0)
        for _ in range(n_member):  # 14–19
            ue = _next_in_line(members[:n_member], standing, merit)
            standing[ue] = SERVED
            if put_layer(layers, count, h, rb, ue, IN_SPAN_SHARE):
                chosen[count] = ue
                count += 1
                if count == terms.max_layers:
                    break

    sinr = np.empty(count)
    for layer in range(count):
        sinr[layer] = zf_gain(layers, count, layer) * layer_snr_per_gain(terms, count)
    return sinr


@kernel
def _next_in_line(members: Ints, standing: Ints, merit: Floats) -> int:
    """Large deficits before small ones, then the highest merit, then the lowest index."""
    best = members[0]
    for ue in members:
        if standing[ue] > standing[best] or (
            standing[ue] == standing[best] and merit[ue] > merit[best]
        ):
            best = ue
    return best
