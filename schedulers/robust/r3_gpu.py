"""Launching ``r3.cu``. Both functions take and give what the CPU kernels of their names do."""

from pathlib import Path

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.gpu.device import copied, empty, launch
from tracekit.schedulers.robust.near_rt_kernels import BATCH, Demand, Table
from tracekit.schedulers.robust.rt_kernels import Plan

SOURCE = Path(__file__).with_name("r3.cu")

_WARP, _THREADS = 32, 128
_MAX_BLOCKS = 1024  # each has its own work space, so this bounds the memory


def search(
    table: Table, demand: Demand, subsets: Ints, n_candidate: int, seed: int, tti: int
) -> Ints:
    """The allocation stays on the device from batch to batch."""
    (n_rbg, _, n_place, padded), (n_ue, n_mcs) = table.levels.shape, demand.needed_rbs.shape
    place_of = np.full((n_ue + 1, n_rbg), -1)
    place_of[table.pools, np.arange(n_rbg)[:, None]] = np.arange(n_place)
    best, scores = copied(subsets, np.int64), empty(BATCH + 1, np.int64)
    arrays = [copied(one, np.int8) for one in (table.levels, place_of[:-1])]
    arrays += [copied(one, np.int64) for one in demand[:6]]
    sizes = n_rbg, n_place, padded, n_ue, n_mcs, demand.n_sample, demand.required
    for first in range(0, n_candidate, BATCH):
        count, draws = min(BATCH, n_candidate - first), (seed, tti, first)
        launch(
            SOURCE,
            "score_allocations",
            (count + 1,),
            (_WARP,),
            *arrays,
            best,
            *sizes,
            *draws,
            scores,
            shared_bytes=8 * _WARP,
        )
        launch(
            SOURCE,
            "adopt_best",
            (1,),
            (_WARP,),
            scores,
            count,
            n_rbg,
            n_place,
            *draws,
            best,
            shared_bytes=16 * _WARP,
        )
    return best.get()


def best_candidate(
    planes: Floats,
    n_sample: int,
    theta: Floats,
    required: int,
    plan: Plan,
    basis: Complexes,
    n_basis: int,
    n_candidate: int,
    seed: int,
    tti: int,
) -> int:
    (n_rbg, n_slot, n_layer, n_antenna), n_ue, padded = basis.shape, len(plan.rate), planes.shape[4]
    n_block = min(n_candidate, _MAX_BLOCKS)
    arrays = [copied(one, one.dtype) for one in (planes, theta, *plan, basis)]
    sizes = n_rbg, n_layer, n_ue, n_antenna, n_slot, n_basis, n_sample, padded, required
    work = (
        empty((n_block, n_layer, n_antenna), np.complex64),
        empty((n_block, n_ue, padded), np.int32),
    )
    best, winner = (empty(n_block, np.int64), empty(n_block, np.int64)), empty(1, np.int64)
    arguments = *arrays, *sizes, seed, tti, n_candidate, *work, *best
    shared_bytes = 8 * _THREADS + 4 * (n_layer + n_basis)
    launch(
        SOURCE, "score_precoders", (n_block,), (_THREADS,), *arguments, shared_bytes=shared_bytes
    )
    launch(SOURCE, "pick_winner", (1,), (_WARP,), *best, n_block, winner, shared_bytes=16 * _WARP)
    return int(winner.get()[0])
