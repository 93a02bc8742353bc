"""A first-in, first-out queue of whole bits for each user and radio unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell
from tracekit.engine.referees.base import Outcome


def delay_bounds_tti(cell: Cell) -> Floats:
    """The longest delay that each user's slice allows, (ue,); infinite where there is no bound."""
    most_s = 2**53 * cell.tti_duration_s  # no replay is as long, and kernels count TTIs in int64
    bounds_s = [min(one.delay_s, most_s) if one.delay_s else np.inf for one in cell.slices]
    bounds_s.append(np.inf)
    return np.floor(np.array(bounds_s)[cell.slice_of_ue] / cell.tti_duration_s + 1e-9)


class Queues:
    """Bits arrive at the start of a TTI and leave at its end, so the least delay is one TTI.

    Its counts are the rows of two arrays, as a kernel takes longer to receive and return a dozen
    than to fill them.
    """

    def __init__(self, cell: Cell, arrivals: Iterator[Ints], buffer_bits: Ints) -> None:
        self._arrivals, self._tti_s = arrivals, cell.tti_duration_s
        self._buffer_bits, self._bound_tti = buffer_bits, delay_bounds_tti(cell)
        self._one_path = np.ones((cell.n_ue, 1))
        self._by_user = np.zeros((6, cell.n_ue), np.int64)
        self._by_path = np.zeros((3, cell.n_ue, cell.n_ru), np.int64)
        self._by_arrival = np.zeros((16, cell.n_ue, cell.n_ru), np.int64)  # a ring over TTIs
        self._delay_s = np.zeros(cell.n_ue)
        self._oldest, self._tti = 0, -1
        arrived, dropped, delivered, self._backlog, late, overdue = self._by_user
        self.path_bits, self._oldest_tti, path_delivered = self._by_path
        self._columns: dict[str, Any] = {
            "arrived_bits": arrived,
            "delivered_bits": delivered,
            "dropped_bits": dropped,
            "backlog_bits": self._backlog,
            "delay_s": self._delay_s,
        }
        if any(one.delay_s for one in cell.slices):
            self._columns |= {"late_bits": late, "overdue_bits": overdue}
        if cell.n_ru > 1:  # each is first in, first out, so these give every bit's wait
            self._columns["path_delivered_bits"] = path_delivered
            self._columns["path_backlog_bits"] = self.path_bits

    def admit(self) -> tuple[Ints, Any]:
        """Take in this TTI's arrivals; give each user's backlog, and whether it has none."""
        self._tti += 1
        return _admit(next(self._arrivals), self._buffer_bits, self._by_user)

    def oldest_wait_tti(self) -> Ints:
        """Between ``admit`` and ``serve``: each user's head-of-line delay at the end of this TTI.

        It is 1 for bits that arrived in this TTI, and 0 for an empty queue.
        """
        # An empty path points at this TTI, where its next bits may arrive.
        return (self._tti + 1 - self._oldest_tti.min(axis=1)) * (self._backlog > 0)

    def serve(self, tti: int, outcome: Outcome) -> tuple[Floats, dict[str, Any]]:
        """The rates at which bits really left, and the result's variables until ``admit``."""
        if tti - self._oldest >= len(self._by_arrival):
            # In a ring of twice the size, each TTI lies at its old place or one old size further.
            self._by_arrival = np.concatenate([self._by_arrival] * 2)
        split, rate_bps = outcome.split, outcome.path_rate_bps
        if split is None or rate_bps is None:
            split, rate_bps = self._one_path, outcome.rate_bps[:, None]
        state = self._by_user, self._by_path, self._by_arrival, self._delay_s
        self._oldest, left_bps = _serve(state, split, rate_bps, self._bound_tti, self._tti_s, tti)
        return left_bps, self._columns.copy()


@kernel
def _admit(new_bits: Ints, buffer_bits: Ints, by_user: Ints) -> tuple[Ints, Bools]:
    arrived, dropped, _, backlog, _, _ = by_user
    waiting, idle = np.empty(len(new_bits), np.int64), np.empty(len(new_bits), np.bool_)
    for ue, bits in enumerate(new_bits):
        admitted = min(bits, buffer_bits[ue] - backlog[ue])
        arrived[ue], dropped[ue] = bits, bits - admitted
        waiting[ue] = backlog[ue] = backlog[ue] + admitted
        idle[ue] = backlog[ue] == 0
    return waiting, idle


@kernel
def _serve(
    state: tuple[Ints, Ints, Ints, Floats],
    split: Floats,
    rate_bps: Floats,
    bound_tti: Floats,
    tti_s: float,
    tti: int,
) -> tuple[int, Floats]:
    """The oldest TTI whose bits still wait, and each user's rate."""
    by_user, by_path, by_arrival, delay_s = state
    arrived, dropped, delivered, backlog, late, overdue = by_user
    path_bits, oldest_tti, path_delivered = by_path
    left_bps, mask = np.empty(len(arrived)), len(by_arrival) - 1  # its length is a power of two
    oldest_of_all = tti + 1
    for ue in range(len(arrived)):
        delivered[ue], late[ue], delay_s[ue] = 0, 0, 0.0
        share, whole, routed = 0.0, split[ue].sum(), 0
        for ru in range(path_bits.shape[1]):
            share += split[ue, ru]
            new = int(np.rint((arrived[ue] - dropped[ue]) * (share / whole))) - routed
            routed += new
            by_arrival[tti & mask, ue, ru] = new
            path_bits[ue, ru] += new

            room = int(min(rate_bps[ue, ru] * tti_s + 1e-6, path_bits[ue, ru]))
            oldest = oldest_tti[ue, ru]
            path_bits[ue, ru] -= room
            path_delivered[ue, ru] = room
            delivered[ue] += room
            if bound_tti[ue] < 1:  # shorter than any delay
                late[ue] += new
            while oldest <= tti and (room > 0 or by_arrival[oldest & mask, ue, ru] == 0):
                taken = min(room, by_arrival[oldest & mask, ue, ru])
                by_arrival[oldest & mask, ue, ru] -= taken
                room -= taken
                delay_s[ue] += taken * tti_s * (tti + 1 - oldest)
                overdue[ue] -= taken * (tti + 1 - oldest > bound_tti[ue])
                oldest += by_arrival[oldest & mask, ue, ru] == 0
            oldest_tti[ue, ru], oldest_of_all = oldest, min(oldest, oldest_of_all)
            if oldest <= tti + 1 - bound_tti[ue] <= tti:  # these can no longer leave in time
                late[ue] += by_arrival[int(tti + 1 - bound_tti[ue]) & mask, ue, ru]
        overdue[ue] += late[ue]
        late[ue] += dropped[ue] * (bound_tti[ue] < np.inf)
        delay_s[ue] /= max(delivered[ue], 1)
        backlog[ue], left_bps[ue] = path_bits[ue].sum(), delivered[ue] / tti_s
    return oldest_of_all, left_bps
