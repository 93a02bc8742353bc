"""Which users share each RBG (§VIII): pruning them to a pool, and taking a subset of it."""

import copy
from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.schedulers.robust.kernels import GUARANTEE, PROGRESS, PROGRESS_STEPS, SAMPLE_PADDING
from tracekit.schedulers.robust.near_rt_kernels import (
    Demand,
    Table,
    fill_levels,
    fill_pool,
    new_work,
    score_all,
    set_subset,
    take_best_subset,
)

_MAX_PASSES = 3


class Channels(NamedTuple):
    planes: Floats  # (rbg, ue, antenna, part, sample)
    mean: Complexes  # (rbg, ue, antenna), on which zero forcing is worked out
    theta: Floats  # (rbg, ue)
    thresholds: Floats  # (ue, mcs), float32


class Pruning(NamedTuple):
    g_rate: int
    g_corr: int
    order: Ints  # (ue,), who goes first among equals


class Allocation:
    """A ``table`` of pools, the ``subsets`` of them that are served, and the users' ``scores``."""

    def __init__(self, channels: Channels, demand: Demand, pruning: Pruning) -> None:
        self.channels, self.demand, self._pruning = channels, demand, pruning
        (n_rbg, n_ue), n_place = channels.theta.shape, pruning.g_corr
        padded = -(-demand.n_sample // SAMPLE_PADDING) * SAMPLE_PADDING
        self.table = Table(
            np.full((n_rbg, n_place), -1, np.int64),
            np.full((n_rbg, 1 << n_place, n_place, padded), -1, np.int8),
        )
        entries = channels.planes.reshape(n_rbg, n_ue, -1)
        self._gain = np.vecdot(entries, entries).astype(np.float64)
        # Relative to the user's own mean: by gain alone, distant users would never be candidates.
        # Rounded, so that the last digits do not always favour the same one of equal users.
        share = self._gain / np.maximum(self._gain.sum(axis=0), 1e-300)
        self._quality = np.round(share * n_rbg, 5) / n_rbg
        self._gain_db = np.round(10 * np.log10(np.maximum(self._gain, 1e-300)), 3)
        self._work = new_work(self.table)
        self.take(np.zeros(n_rbg, np.int64))

    def take(self, subsets: Ints) -> None:
        self.subsets = subsets
        self.scores = score_all(self.table, self.demand, subsets)[:, 0].copy()

    @property
    def keeps_all_guarantees(self) -> bool:
        return bool(self.scores.min() >= GUARANTEE)

    def fill(self, neediest_first: bool) -> None:
        """Step 1, RBG by RBG, and a first choice of subsets.

        While guarantees are missing, further passes offer each RBG anew, as later RBGs may have
        made its users' places spare.
        """
        n_rbg = len(self.subsets)
        for turn in range(_MAX_PASSES * n_rbg):
            if turn >= n_rbg and self.keeps_all_guarantees:
                break
            self._offer(turn % n_rbg, neediest_first, turn if turn >= n_rbg else 0)

    def refitted(self, demand: Demand, order: Ints) -> "Allocation":
        """A copy for one TTI's queues: spare places are given up, and go to those who wait."""
        new = copy.copy(self)
        new.table = Table(self.table.pools.copy(), self.table.levels.copy())
        new.demand, new._pruning = demand, self._pruning._replace(order=order)
        new.take(self.subsets.copy())
        new._choose_again(np.arange(len(new.subsets)))
        for rbg in np.argsort(np.bitwise_count(new.subsets), kind="stable").tolist():
            if new._covered().all():
                break
            if not new._offer(rbg, True, 0) and new.subsets[rbg]:
                break  # the other RBGs are at least as full
        new._choose_again(np.flatnonzero(new.subsets))
        return new

    def ues_and_steps(self) -> tuple[Ints, Ints]:
        """The users (rbg, layer), ending at the first −1; and each one's step of rate, or −1."""
        pools = self.table.pools
        taken = (self.subsets[:, None] >> np.arange(pools.shape[1]) & 1 == 1) & (pools >= 0)
        first = np.argsort(~taken, axis=1, kind="stable")
        ues = np.take_along_axis(np.where(taken, pools, -1), first, axis=1)
        return ues, score_all(self.table, self.demand, self.subsets)[:, 1]

    def _covered(self) -> Bools:
        return self.scores >= GUARANTEE + self.demand.queued

    def _worth(self, rbg: int) -> Floats:
        """(ue,), what is left of each queue over the most that anybody could deliver; at most 1."""
        demand = self.demand
        left = demand.queued - self.scores % PROGRESS
        capacity = demand.widths[rbg] * demand.rate[demand.top_mcs] * (demand.top_mcs >= 0)
        return np.minimum(left / max(np.minimum(left, capacity).max(), 1), 1)

    def _choose_again(self, rbgs: Ints) -> None:
        for rbg in rbgs.tolist():
            take_best_subset(self.table, self.demand, self.subsets, rbg, self.scores, self._work)

    def _offer(self, rbg: int, neediest_first: bool, shift: int) -> bool:
        """Give one RBG a new pool, unless that lowers the score. Says whether the score rose."""
        table, demand, subsets, scores = self.table, self.demand, self.subsets, self.scores
        before = table.pools[rbg].copy(), table.levels[rbg].copy(), subsets[rbg], scores.copy()
        set_subset(table, demand, subsets, rbg, 0, scores, self._work)
        table.pools[rbg], table.levels[rbg] = -1, -1

        unmet = np.maximum(1 - scores / (PROGRESS * PROGRESS_STEPS), 0) * demand.needed_rbs[:, -1]
        lead = unmet if neediest_first else 1 / (1 + unmet)
        urgency = np.where(scores < GUARANTEE, 1 + lead, 0.0)
        rank = 4 * len(subsets) * urgency + self._quality[rbg] * self._worth(rbg)
        order = self._pruning.order
        order = order[((self._gain[rbg] > 0) & (demand.top_mcs >= 0) & ~self._covered())[order]]
        # On a flat channel all have the same quality, and the gain decides.
        ranked = order[np.lexsort((-self._gain_db[rbg, order], -rank[order]))]
        ranked = ranked[: self._pruning.g_rate]
        if shift:  # each of the unmet leads some pools
            n_unmet = max(1, (urgency[ranked] > 0).sum())
            ranked[:n_unmet] = np.roll(ranked[:n_unmet], shift)
        fill_pool(self.channels.planes[rbg], self._gain[rbg], ranked, urgency, table.pools[rbg])
        fill_levels(*self.channels, rbg, demand.n_sample, table)

        take_best_subset(table, demand, subsets, rbg, scores, self._work)
        rise = scores.sum() - before[3].sum()
        if rise < 0 or (shift and rise == 0):  # else a shift would undo the order among equals
            table.pools[rbg], table.levels[rbg], subsets[rbg], scores[:] = before
        return bool(rise > 0)
