"""Algorithm 1 of An et al., compiled. Comments give its line numbers."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.phy.grouping import group_on_rb
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer
from tracekit.schedulers.slicing.kernels import (
    LARGE_DEFICIT,
    SERVED,
    Terms,
    best_merit_by_slice,
    claim_best_rb,
    credit,
    fill_sinr,
    new_tally,
    rank_slices,
    standing_of_ues,
)

_LOWEST = np.iinfo(np.int64).min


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
        group_on_rb(h, rb, grouping.threshold, grouping.group_of_ue[rb])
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
    members, priority = np.empty(len(groups), np.int64), np.empty(len(groups), np.int64)
    # Positive floats order as their bits do, and integer maxima need no branches.
    merit_bits = merit.view(np.int64)
    count = 0
    while count < terms.max_layers:
        first = _best_of_large_deficit(merit_bits, standing)  # 8, 22
        if first < 0:
            break
        n_member = _line_up(
            groups, groups[first], merit_bits, standing, members, priority
        )  # 13, 17
        for _ in range(n_member):  # 14–19
            ue = members[_take_highest(priority, n_member)]
            standing[ue] = SERVED
            if put_layer(layers, count, h, rb, ue, IN_SPAN_SHARE):
                chosen[count] = ue
                count += 1
                if count == terms.max_layers:
                    break

    sinr = np.empty(count)
    fill_sinr(layers, count, terms, sinr)
    return sinr


@inner_kernel
def _best_of_large_deficit(merit_bits: Ints, standing: Ints) -> int:
    """The user of highest merit in the slices furthest behind; the first on a tie, or −1."""
    top = 0
    for ue in range(len(standing)):
        top = max(top, merit_bits[ue] * (standing[ue] == LARGE_DEFICIT))
    for ue in range(len(standing) if top else 0):
        if merit_bits[ue] == top and standing[ue] == LARGE_DEFICIT:
            return ue
    return -1


@inner_kernel
def _line_up(
    groups: Ints, group: int, merit_bits: Ints, standing: Ints, members: Ints, priority: Ints
) -> int:
    """List and count a group's eligible users. Priority is by standing, and then by merit."""
    n_member = 0
    for ue in range(len(groups)):
        members[n_member] = ue
        n_member += groups[ue] == group
    n_eligible = 0
    for place in range(n_member):
        ue = members[n_eligible] = members[place]
        priority[n_eligible] = merit_bits[ue] + _LOWEST * (standing[ue] != LARGE_DEFICIT)
        n_eligible += (standing[ue] != SERVED) & (merit_bits[ue] > 0)
    return n_eligible


@inner_kernel
def _take_highest(priority: Ints, n_member: int) -> int:
    top, top_place = _LOWEST, 0
    for place in range(n_member):
        if priority[place] > top:
            top, top_place = priority[place], place
    priority[top_place] = _LOWEST
    return top_place
