"""The online heuristic (§V-B), and the two benchmarks of §VI-F."""

from typing import Literal

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.base.settings import Natural
from tracekit.engine.contract import Cell, Decision
from tracekit.schedulers.hybrid.base import UplinkScheduler
from tracekit.schedulers.hybrid.kernels import remove_conflicts, schedule_beams


class HbfOnline(UplinkScheduler):
    """Uplink: a greedy scheduler on each beam, the most loaded beams, zero forcing, and power."""

    name = "hbf-online"
    has_gpu_path = True

    extra_steps: Natural = 24  #: that do not raise a user's rate, before it is given up
    by_block: bool = True
    power: Literal["water-filling", "mcs"] = "water-filling"

    def _solve(self, g: Complexes, weights: Floats) -> Decision:
        search = self._widths, self._levels, self.extra_steps, self.by_block
        by_beam = schedule_beams(g, weights, self._member, *search)  # step 1
        beams, ues = self._select(g, weights, by_beam)  # steps 2 and 3
        return self._finished(g, beams, ues, self.power == "mcs")[0]  # step 4

    def _select(self, g: Complexes, weights: Floats, by_beam: Ints) -> tuple[Ints, Ints]:
        return self._load_aware(g, weights, by_beam, False)


class HbfB2(HbfOnline):
    """As hbf-online, but a user is given up at the first PRB that does not raise its rate."""

    name = "hbf-b2"

    extra_steps: Natural = 0
    by_block: bool = False


class HbfB1(HbfB2):
    """As hbf-b2, but the matched beams take turns."""

    name = "hbf-b1"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._turn = 0

    def _select(self, g: Complexes, weights: Floats, by_beam: Ints) -> tuple[Ints, Ints]:
        beams = np.sort((self._turn + np.arange(self._n_chain)) % max(len(self._beams), 1))
        self._turn += self._n_chain
        chosen = by_beam[beams]
        remove_conflicts(g.take(beams, axis=2), chosen, self._widths)
        return beams, chosen.T.copy()
