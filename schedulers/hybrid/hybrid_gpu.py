"""Launching ``hybrid.cu``."""

from pathlib import Path

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.gpu.device import copied, empty, launch
from tracekit.schedulers.hybrid.zf_kernels import MIN_PIVOT

SOURCE = Path(__file__).with_name("hybrid.cu")

_THREADS = 64


def combined_snr(
    g: Complexes, colour: Complexes, beams: Ints, ues: Ints, widths: Ints
) -> tuple[Ints, Floats]:
    """As the kernel of this name. Only the chosen beams' channels go to the device."""
    n_rb, n_chain = ues.shape
    channels = copied(g[..., beams], complex), copied(colour[np.ix_(beams, beams)], complex)
    block_of_rb = copied(np.repeat(np.arange(len(widths)), widths), np.int64)
    work, kept, snr = (
        empty((n_rb, n_chain, n_chain), complex),
        copied(ues, np.int64),
        empty(ues.shape, float),
    )
    arguments = *channels, block_of_rb, g.shape[1], n_chain, MIN_PIVOT, work, kept, snr
    launch(SOURCE, "combined_snr", (n_rb,), (_THREADS,), *arguments, shared_bytes=32 * n_chain)
    return kept.get(), snr.get()
