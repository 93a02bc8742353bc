"""Launching ``gpf.cu``."""

from pathlib import Path
from typing import Any

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.gpu import batched
from tracekit.gpu.device import blocks_for, copied, empty, launch
from tracekit.gpu.resident import on_device

SOURCE = Path(__file__).with_name("gpf.cu")

_THREADS, _WARP, _SAMPLES_PER_BLOCK, _MAX_TILE = 128, 32, 4, 1024


class DeviceGpf:
    """Each TTI, the users' weights go to the device and a decision comes back."""

    def __init__(self, cell: Cell, ladder: Ints, n_sample: int) -> None:
        self._cell, self._n_sample = cell, n_sample
        self._ladder = copied(ladder, np.int64)
        self._efficiency = copied(cell.rates.levels.efficiency, float)
        self._thresholds = copied(cell.rates.levels.thresholds, float)
        self._tops, self._decision = (
            empty(cell.n_ue, np.int64),
            empty(cell.n_ue + cell.n_rb, np.int64),
        )
        self._n_block = blocks_for(n_sample, _SAMPLES_PER_BLOCK)
        self._best = empty(self._n_block, np.float64), empty(self._n_block, np.int64)

    def solve(self, supported: Any, weights: Floats, depth: int, tti: int) -> Decision:
        """``supported`` (rb, ue) is on the device."""
        cell = self._cell
        channel = supported, cell.n_rb, cell.n_ue
        grid, ladder = (blocks_for(cell.n_ue, _THREADS),), (self._ladder, self._ladder.size)
        launch(SOURCE, "prepare", grid, (_THREADS,), *channel, *ladder, self._tops)

        bids = copied(weights, float), self._ladder, self._efficiency
        problem = *channel, self._tops, *bids, depth
        draws, tile = (cell.seed, tti), min(cell.n_ue, _MAX_TILE)
        block, shared_bytes = (
            (_WARP, _SAMPLES_PER_BLOCK),
            _SAMPLES_PER_BLOCK * (8 * _WARP + 16 + 5 * tile),
        )
        search = *problem, self._n_sample, tile, *draws, *self._best
        launch(SOURCE, "solve_samples", (self._n_block,), block, *search, shared_bytes=shared_bytes)
        choice = *problem, *draws, *self._best, self._n_block, self._decision
        launch(SOURCE, "decide", (1,), (_THREADS,), *choice, shared_bytes=16 * _THREADS)
        decision = self._decision.get()
        return Decision(decision[cell.n_ue :], mcs=decision[: cell.n_ue])

    def uploaded(self, supported: Ints) -> Any:
        return copied(supported, np.int8)

    def supported(self, observation: Observation) -> Any:
        cell = self._cell
        if not cell.has_channels:
            return on_device(observation.mcs)
        supported = empty((cell.n_rb, cell.n_ue), np.int8)
        gains = batched.gains(observation.h), supported.size, cell.tx_power_w / cell.noise_w
        grid = (blocks_for(supported.size, _THREADS),)
        launch(
            SOURCE,
            "highest_mcs",
            grid,
            (_THREADS,),
            *gains,
            self._thresholds,
            self._thresholds.size,
            supported,
        )
        return supported
