"""Slicing by projection: tracekit's own."""

import numpy as np

from tracekit.base.settings import Count, Natural
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.schedulers.slicing.base import SlicingScheduler
from tracekit.schedulers.slicing.projection_kernels import Search, allocate


class SliceProjection(SlicingScheduler):
    """Meets SLAs with few RBs, by adding and swapping users for the most deficit-weighted rate."""

    name = "slice-projection"

    rb_trials: Count = 1  #: the most promising free RBs are all filled, and the best one is kept
    swap_passes: Natural = 0  #: over an RB's users, each giving way to any who is better
    lookahead_tti: Natural = 2  #: spare layers serve what will be owed within this many TTIs

    def start(self, cell: Cell) -> None:
        super().start(cell)
        table = cell.mcs_table
        if cell.link.rate == "shannon":
            curve = 1.0, 0.0, 1e12
        else:  # a smooth stand-in for the table: log₂(1 + SINR / gap), between its two ends
            gap = float(np.median(table.thresholds / (2**table.efficiency - 1)))
            curve = gap, table.thresholds[0] / gap, table.thresholds[-1] / gap
        self._search = Search(*curve, self.rb_trials, self.swap_passes)

    def decide(self, observation: Observation) -> Decision:
        deficits = self._deficits(observation)
        wants = self._deficits(observation, self.lookahead_tti)
        channels = observation.h, observation.gain
        fairness = self._fairness(observation)
        return Decision(allocate(*channels, deficits, wants, fairness, self._terms, self._search))
