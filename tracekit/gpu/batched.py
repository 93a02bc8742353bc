"""Launching ``batched.cu``.

Channels are host arrays (row, ue, antenna), resident if they are CSI.
"""

from pathlib import Path
from typing import Any

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.gpu.device import blocks_for, copied, empty, launch
from tracekit.gpu.resident import on_device
from tracekit.phy.zf import MIN_FLOAT64_SHARE

SOURCE = Path(__file__).with_suffix(".cu")

_WARP, _CHANNELS_PER_BLOCK, _TILE, _ZF_THREADS = 32, 4, 16, 64


def gains(h: Complexes) -> Any:
    """‖h‖², (row, ue), left on the device."""
    return _gains(on_device(h))


def _gains(h: Any) -> Any:
    n_channel, gain = h.shape[0] * h.shape[1], empty(h.shape[:2], np.float64)
    grid, block = (blocks_for(n_channel, _CHANNELS_PER_BLOCK),), (_WARP, _CHANNELS_PER_BLOCK)
    launch(
        SOURCE,
        "gains",
        grid,
        block,
        h,
        n_channel,
        h.shape[2],
        gain,
        shared_bytes=8 * _WARP * _CHANNELS_PER_BLOCK,
    )
    return gain


def correlation(h: Complexes, rows: Ints) -> Floats:
    """(run, ue, ue): the correlations summed over each run of ``rows`` (run, row)."""
    _, n_ue, n_antenna = h.shape
    resident, total = on_device(h), empty((len(rows), n_ue, n_ue), np.float64)
    grid = (blocks_for(n_ue, _TILE), blocks_for(n_ue, _TILE), len(rows))
    arguments = (
        resident,
        _gains(resident),
        copied(rows, np.int64),
        rows.shape[1],
        n_ue,
        n_antenna,
        total,
    )
    launch(
        SOURCE,
        "correlation",
        grid,
        (_TILE, _TILE),
        *arguments,
        shared_bytes=16 * _TILE * (_TILE + 1),
    )
    return total.get()


def zf_gains(h: Complexes, ues: Ints) -> tuple[Floats, Bools]:
    """As ``tracekit.phy.zf.zf_gains``."""
    n_row, n_layer = ues.shape
    work = empty((n_row, n_layer, n_layer), np.complex128)
    gain, singular = empty(ues.shape, np.float64), empty(n_row, np.bool_)
    arguments = on_device(h), copied(ues, np.int64), *h.shape[1:], n_layer, MIN_FLOAT64_SHARE
    launch(
        SOURCE,
        "zf_gains",
        (n_row,),
        (_ZF_THREADS,),
        *arguments,
        work,
        gain,
        singular,
        shared_bytes=40 * n_layer,
    )
    return gain.get(), singular.get()
