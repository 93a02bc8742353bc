"""The online heuristic (§V-B), and the two benchmarks of §VI-F."""

from typing import Literal

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.base.settings import Natural
from tracekit.engine.contract import Cell, Decision
from tracekit.engine.scheduler import warn_if_set
from tracekit.schedulers.hybrid.base import Selection, UplinkScheduler
from tracekit.schedulers.hybrid.kernels import schedule_beams


class HbfOnline(UplinkScheduler):
    """Uplink: a greedy scheduler on each beam, the most loaded beams, zero forcing, and power."""

    name = "hbf-online"
    has_gpu_path = True

    extra_steps: Natural = 24  #: that do not raise a user's rate, before it is given up
    by_block: bool = True
    power: Literal["water-filling", "mcs"] = "water-filling"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._optimises_power = self.power == "mcs"
        self._extra_steps = self.extra_steps if cell.rates.stepped else 0
        if not cell.rates.stepped:
            warn_if_set(self, "power", "this link's rates have no levels to aim at")
            warn_if_set(self, "extra_steps", "this link's rates have no steps to look past")
        elif cell.n_rb == 1:
            warn_if_set(self, "extra_steps", "there is one PRB")
        if self._uplink.block_rbs == 1:
            warn_if_set(self, "by_block", "each block is one PRB")

    def _solve(self, g: Complexes, weights: Floats) -> Decision:
        search = self._widths, self._levels, self._extra_steps, self.by_block
        by_beam = schedule_beams(g, weights, self._member, *search)  # step 1
        selection = self._select(g, weights, by_beam)  # steps 2 and 3
        return self._decision(self._uncrowded(g, weights, selection))  # step 4

    def _select(self, g: Complexes, weights: Floats, by_beam: Ints) -> Selection:
        return self._load_aware(g, weights, by_beam, best=False)


class HbfB2(HbfOnline):
    """As hbf-online, but a user is given up at the first PRB that does not raise its rate."""

    name = "hbf-b2"

    extra_steps: Natural = 0


class HbfB1(HbfB2):
    """As hbf-b2, but the matched beams take turns."""

    name = "hbf-b1"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._turn = 0

    def _select(self, g: Complexes, weights: Floats, by_beam: Ints) -> Selection:
        beams = np.sort((self._turn + np.arange(self._n_chain)) % max(len(self._beams), 1))
        self._turn += self._n_chain
        in_turn = super()._select(g.take(beams, axis=2), weights, by_beam[beams])
        return in_turn._replace(beams=beams)
