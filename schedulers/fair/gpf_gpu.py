"""Launching ``gpf.cu``."""

from pathlib import Path
from typing import Any

import numpy as np

from tracekit.base.arrays import Ints
from tracekit.engine.averages import MIN_AVERAGE
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.gpu import batched
from tracekit.gpu.device import blocks_for, copied, empty, launch
from tracekit.gpu.resident import on_device

SOURCE = Path(__file__).with_name("gpf.cu")

_THREADS, _WARP, _SAMPLES_PER_BLOCK, _MAX_TILE = 128, 32, 4, 1024


class DeviceGpf:
    """The averages stay on the device.

    Each TTI, the last rates go there and a decision comes back.
    """

    def __init__(self, cell: Cell, ladder: Ints, depth: int, n_sample: int, window: int) -> None:
        self._cell, self._depth, self._n_sample, self._step = cell, depth, n_sample, 1 / window
        self._ladder, self._efficiency = (
            copied(ladder, np.int64),
            copied(cell.mcs_table.efficiency, float),
        )
        self._thresholds = copied(cell.mcs_table.thresholds, float)
        self._average = copied(np.full(cell.n_ue, cell.n_rb / cell.n_ue), float)
        self._everyone = copied(np.ones(cell.n_ue), bool)
        self._tops, self._decision = (
            empty(cell.n_ue, np.int64),
            empty(cell.n_ue + cell.n_rb, np.int64),
        )
        self._n_block = blocks_for(n_sample, _SAMPLES_PER_BLOCK)
        self._best = empty(self._n_block, np.float64), empty(self._n_block, np.int64)

    def decide(self, observation: Observation) -> Decision:
        cell, backlog = self._cell, observation.backlog_bits
        channel = self._supported(observation), cell.n_rb, cell.n_ue
        waiting = self._everyone if backlog is None else copied(backlog > 0, bool)
        rates = observation.recent_rate_bps * (1 / cell.rb_bandwidth_hz)
        smoothing = copied(rates, float), len(rates), self._step, MIN_AVERAGE, self._average
        ladder = self._ladder, self._ladder.size
        launch(
            SOURCE,
            "prepare",
            (blocks_for(cell.n_ue, _THREADS),),
            (_THREADS,),
            *channel,
            *ladder,
            waiting,
            *smoothing,
            self._tops,
        )

        problem = *channel, self._tops, self._average, self._ladder, self._efficiency, self._depth
        draws, tile = (cell.seed, observation.tti), min(cell.n_ue, _MAX_TILE)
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

    def _supported(self, observation: Observation) -> Any:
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
