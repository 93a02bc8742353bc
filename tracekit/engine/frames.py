"""The channel as a stream of TTIs, each with the CSI that the scheduler gets in its place."""

import contextlib
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np
import xarray as xr

from tracekit.base.arrays import frozen
from tracekit.compute.threads import has_spare_core
from tracekit.engine.network.frames_gpu import born_pairs, runs_of
from tracekit.link.csi import CsiModel, Frame
from tracekit.link.modes import ModeCsi
from tracekit.link.options import Link
from tracekit.phy.gains import channel_gains
from tracekit.trace.chunks import prefetched, source_of, tti_chunk_length
from tracekit.trace.dataset import channel_name, checked_blocks
from tracekit.trace.mcs_indices import in_table, own_table

T = TypeVar("T")
View = Callable[[Frame], Frame]  # from a trace's frame to the one that is played

_CALIBRATION_TTIS = 8
_MAX_LOOP_CACHE_BYTES = 128 * 2**20
# For a smaller frame, making the CSI is mostly Python, which would take the GIL from decisions.
_MIN_CSI_AHEAD_BYTES = 128 * 2**10


def frame_batches(
    trace: xr.Dataset,
    link: Link,
    n_tti: int,
    seed: int,
    view: View | None,
    csi_model: CsiModel | ModeCsi,
    backend: str,
) -> Generator[list[tuple[Frame, Frame]]]:
    """Runs of (true channel, CSI), read ahead of their use. Perfect CSI ``is`` the truth."""
    channel = trace[channel_name(trace)]
    length = tti_chunk_length(channel.shape, channel.dtype)
    # A model that can make a network's channel on the device; None once the trace was changed.
    make = getattr(source_of(channel.data), "read_on_device", None) if backend == "gpu" else None
    if make and isinstance(csi_model, ModeCsi) and csi_model.heard_by is not None:
        runs = runs_of(n_tti, len(channel), length)
        pairs = born_pairs(make, runs, next(_frames(trace, 1, link, view)), csi_model, seed)
        return prefetched(_batches(pairs, length))  # its thread mostly waits for the device
    frames = _looped_frames(trace, n_tti, link, view)
    if isinstance(csi_model, CsiModel) and channel.nbytes < _MIN_CSI_AHEAD_BYTES * len(channel):
        return _paired_on_demand(_read_ahead(frames, length), csi_model, seed)
    return _read_ahead(csi_model.paired(frames, seed), length)


def _read_ahead(items: Iterator[T], length: int) -> Generator[list[T]]:
    """On another thread only if that has a core, as its turns would count as time to decide."""
    return prefetched(_batches(items, length)) if has_spare_core() else _batches(items, length)


def _batches(items: Iterator[T], length: int) -> Generator[list[T]]:
    yield from iter(lambda: list(itertools.islice(items, length)), [])


def _paired_on_demand(
    batches: Generator[list[Frame]], csi_model: CsiModel, seed: int
) -> Generator[list[tuple[Frame, Frame]]]:
    with contextlib.closing(batches):
        for pair in csi_model.paired(itertools.chain.from_iterable(batches), seed):
            yield [pair]


def mean_gain(trace: xr.Dataset) -> float:
    """The mean of ‖h‖² over the non-zero entries of the first TTIs; NaN if there are none."""
    n_ue, axis = trace.sizes["ue"], trace["h"].dims.index("ue") - 1
    rows = (h.reshape(math.prod(h.shape[:axis]), n_ue, -1) for h in first_frames(trace))
    gains = np.stack([channel_gains(h) for h in rows])
    return float(gains[gains > 0].mean()) if gains.any() else math.nan


def first_frames(trace: xr.Dataset) -> Iterator[Frame]:
    """The TTIs from which the SNR is set and beams are aligned."""
    return _frames(trace, _CALIBRATION_TTIS, Link(), None)


def _frames(trace: xr.Dataset, limit: int, link: Link, view: View | None) -> Iterator[Frame]:
    done = 0
    for block in checked_blocks(trace, limit):
        if "mcs" in trace:
            block = in_table(block, own_table(trace), link.mcs_table, done)
        done += len(block)
        yield from frozen(block) if view is None else map(view, frozen(block))


def _looped_frames(trace: xr.Dataset, n_tti: int, link: Link, view: View | None) -> Iterator[Frame]:
    length = trace.sizes["tti"]
    if n_tti > length and trace[channel_name(trace)].nbytes <= _MAX_LOOP_CACHE_BYTES:
        yield from itertools.islice(itertools.cycle(_frames(trace, length, link, view)), n_tti)
    else:
        for start in range(0, n_tti, length):
            yield from _frames(trace, n_tti - start, link, view)
