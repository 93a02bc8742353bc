"""Follows each file or frame through the queues, from its arrival to its last bit.

It reads the queues' own counts for each TTI, and changes nothing in them.
"""

import collections
import heapq
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.engine.contract import Cell
from tracekit.engine.traffic.file_streams import Packet
from tracekit.link.harq import DECODED, GIVEN_UP

_ROUNDING_TTI = 1e-6


@dataclass(slots=True, eq=False)
class _File:
    ue: int
    arrival_s: float
    bits: int
    delivered_bits: int = 0
    is_lost: bool = False


_Piece = tuple[_File, int]  # some of its bits
_Line = collections.deque[_Piece]


class FileLedger:
    """In each TTI: ``arriving_bits`` before the queues take them, and ``follow`` after service.

    A packet joins its queue at the first start of a TTI that is not before its time. A file's time
    runs from that of its first packet to the end of the TTI that delivers the last of its bits.
    """

    def __init__(self, cell: Cell, budget_s: Floats) -> None:
        self._n_ue, self._tti_s = cell.n_ue, cell.tti_duration_s
        self._budget_s, self._has_budgets = budget_s.tolist(), np.isfinite(budget_s).any()
        self._coming: list[tuple[float, int, int, int, Iterator[Packet]]] = []  # a heap
        self._arriving: dict[int, _Line] = {}  # by user, in this TTI
        self._newest: dict[int, _File] = {}
        self._lines: dict[int, list[_Line]] = {}  # by user, then by radio unit
        self._held_bits = np.zeros((cell.n_ue, cell.n_ru), np.int64)
        self._blocks: dict[tuple[int, int], _Line] = {}  # by user and HARQ process
        self._begun: dict[_File, None] = {}  # unfinished files of which bits have been delivered
        self._due: dict[int, list[_File]] = collections.defaultdict(list)  # by their last TTI
        self._n_open = np.zeros(cell.n_ue, np.int64)

    def add(self, ue: int, packets: Iterator[Packet]) -> None:
        self._lines[ue] = [collections.deque() for _ in self._held_bits[ue]]
        self._await_next(ue, packets)

    def _await_next(self, ue: int, packets: Iterator[Packet]) -> None:
        if packet := next(packets, None):
            heapq.heappush(self._coming, (packet[0], ue, packet[1], packet[2], packets))

    def arriving_bits(self, tti: int) -> Ints:
        arrived, self._n_arrived, self._n_lost = np.zeros((3, self._n_ue), np.int64)
        self._arriving.clear()
        while self._coming and self._coming[0][0] <= (tti + _ROUNDING_TTI) * self._tti_s:
            time_s, ue, bits, file_bits, packets = heapq.heappop(self._coming)
            self._await_next(ue, packets)
            if file_bits:
                self._open(_File(ue, time_s, file_bits), tti)
            self._arriving.setdefault(ue, collections.deque()).append((self._newest[ue], bits))
            arrived[ue] += bits
        return arrived

    def _open(self, file: _File, tti: int) -> None:
        self._newest[file.ue] = file
        self._n_arrived[file.ue] += 1
        if (deadline_tti := (file.arrival_s + self._budget_s[file.ue]) / self._tti_s) < math.inf:
            self._due[max(tti, math.floor(deadline_tti + _ROUNDING_TTI) - 1)].append(file)

    def follow(self, tti: int, counts: Mapping[str, Any]) -> dict[str, Any]:
        """The result's variables on files, from those on bits."""
        end_s = (tti + 1) * self._tti_s
        n_delivered = np.zeros(self._n_ue, np.int64)
        delay_s, rate_bps, open_rate_bps = np.zeros((3, self._n_ue))
        for file, bits in self._delivered(counts):
            if file.is_lost:
                continue
            file.delivered_bits += bits
            if file.delivered_bits < file.bits:
                self._begun[file] = None
            else:
                self._begun.pop(file, None)
                n_delivered[file.ue] += 1
                delay_s[file.ue] += end_s - file.arrival_s
                rate_bps[file.ue] += file.bits / (end_s - file.arrival_s)
        for file in self._begun:
            open_rate_bps[file.ue] += file.delivered_bits / (end_s - file.arrival_s)
        self._n_open = self._n_open + self._n_arrived - n_delivered - self._n_lost
        divisor = np.maximum(n_delivered, 1)
        columns = {
            "arrived_files": self._n_arrived,
            "delivered_files": n_delivered,
            "lost_files": self._n_lost,
            "open_files": self._n_open,
            "file_delay_s": delay_s / divisor,
            "file_rate_bps": rate_bps / divisor,
            "open_file_rate_bps": open_rate_bps / np.maximum(self._n_open, 1),
        }
        return columns | self._verdicts(tti) if self._has_budgets else columns

    def _verdicts(self, tti: int) -> dict[str, Ints]:
        """An early file is judged at its deadline too, or the end of a run would favour those."""
        n_due, n_late = np.zeros((2, self._n_ue), np.int64)
        for file in self._due.pop(tti, ()):
            spare_tti = (file.arrival_s + self._budget_s[file.ue]) / self._tti_s - (tti + 1)
            n_due[file.ue] += 1
            n_late[file.ue] += file.delivered_bits < file.bits or spare_tti < -2 * _ROUNDING_TTI
        return {"due_files": n_due, "late_files": n_late}

    def _delivered(self, counts: Mapping[str, Any]) -> list[_Piece]:
        fates = counts.get("block_fate")
        if fates is not None:
            held, left = counts["unsent_bits"][:, None], counts["new_block_bits"][:, None]
        elif "path_backlog_bits" in counts:
            held, left = counts["path_backlog_bits"], counts["path_delivered_bits"]
        else:
            held, left = counts["backlog_bits"][:, None], counts["delivered_bits"][:, None]
        for ue, pieces in self._arriving.items():
            joined = (held[ue] + left[ue] - self._held_bits[ue]).tolist()
            for line, bits in zip(self._lines[ue], joined, strict=True):
                line.extend(_taken(pieces, bits))
            self._lose(pieces)  # they found the buffer full
        self._held_bits = held.copy()
        delivered: list[_Piece] = []
        for ue, ru in _places(left):
            if ue in self._lines:
                pieces = _taken(self._lines[ue][ru], int(left[ue, ru]))
                if fates is None:
                    delivered += pieces
                else:
                    self._blocks[ue, int(counts["new_block_process"][ue])] = pieces
        if fates is not None and self._blocks:
            for place in _places(fates):
                if fates[place] == DECODED:
                    delivered += self._blocks.pop(place, ())
                elif fates[place] == GIVEN_UP and place in self._blocks:
                    self._lose(self._blocks.pop(place))
        return delivered

    def _lose(self, pieces: _Line) -> None:
        for file, _ in pieces:
            self._n_lost[file.ue] += not file.is_lost
            file.is_lost = True
            self._begun.pop(file, None)


def _places(values: Ints) -> Iterator[tuple[int, int]]:
    rows, columns = values.nonzero()
    return zip(rows.tolist(), columns.tolist(), strict=True)


def _taken(line: _Line, bits: int) -> _Line:
    """Removes so many bits from its front."""
    taken: _Line = collections.deque()
    while bits:
        file, size = line.popleft()
        if size > bits:
            line.appendleft((file, size - bits))
            size = bits
        taken.append((file, size))
        bits -= size
    return taken
