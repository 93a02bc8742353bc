"""Changing the number of RBs in a trace."""

from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.limits import MAX_LISTED, check_count
from tracekit.base.settings import Count, checked
from tracekit.trace.chunks import tti_chunk_length
from tracekit.trace.coordinates import COUNTED_IN
from tracekit.trace.dataset import ASSUMED_ATTRS, amended, channel_name, checked_trace

RbMethod = Literal["pick", "average"]


def with_n_rb(trace: xr.Dataset, n_rb: int, method: RbMethod) -> xr.Dataset:
    n_rb, method = checked("n_rb", n_rb, Count), checked("rb_method", method, RbMethod)
    n_old, name = trace.sizes["rb"], channel_name(trace)
    if n_rb == n_old:
        return trace
    if n_rb > n_old > 1:
        raise TracekitError(f"n_rb={n_rb} is more than the trace's {n_old}; ask for at most that.")
    check_count("n_rb", n_rb, MAX_LISTED)
    if name == "mcs" and method == "average":
        raise TracekitError("MCS indices cannot be averaged; use rb_method='pick'.")

    channel = trace[name].variable
    axis = channel.get_axis_num("rb")
    values = channel.data.rechunk({axis: -1})
    edges = np.arange(n_rb + 1) * n_old // n_rb
    if n_old == 1:
        shape = (*values.shape[:axis], n_rb, *values.shape[axis + 1 :])
        longest = min(values.chunksize[0], tti_chunk_length(shape, values.dtype))
        values = da.broadcast_to(values.rechunk({0: longest}), shape)
        note = f"narrowband channel repeated flat over {n_rb} RBs"
    else:
        chunks = (*values.chunks[:axis], (n_rb,), *values.chunks[axis + 1 :])
        reduce = _pick if method == "pick" else _average
        values = values.map_blocks(reduce, edges, axis, chunks=chunks, meta=values._meta)
        verb = "picking the middle one of each" if method == "pick" else "averaging"
        note = f"{n_old} subcarriers reduced to {n_rb} RBs by {verb}"

    resampled = amended(trace.drop_dims("rb").assign({name: (channel.dims, values)}), note)
    # An assumed subcarrier spacing scales too, but not the stand-in for an unknown bandwidth.
    stand_in = trace.attrs["rb_bandwidth_hz"] == ASSUMED_ATTRS["rb_bandwidth_hz"]
    if n_old > 1 and not (stand_in and "rb_bandwidth_hz" in trace.attrs["assumed"].split()):
        for key in {"rb_bandwidth_hz", "tx_power_w", "noise_w"} & resampled.attrs.keys():
            resampled.attrs[key] *= n_old / n_rb  # all three are per RB
        offsets = trace["frequency_offset_hz"].variable.transpose("rb", ...)
        counted_in = {COUNTED_IN: resampled.attrs["rb_bandwidth_hz"]}
        attrs = offsets.attrs | (counted_in if COUNTED_IN in offsets.attrs else {})
        offsets_hz = reduce(offsets.values, edges, 0)
        resampled.coords["frequency_offset_hz"] = (offsets.dims, offsets_hz, attrs)
    return checked_trace(resampled)


def _pick(block: NDArray[Any], edges: Ints, axis: int) -> NDArray[Any]:
    return block.take((edges[:-1] + edges[1:]) // 2, axis)


def _average(block: NDArray[Any], edges: Ints, axis: int) -> NDArray[Any]:
    widths = np.diff(edges).astype(np.float32).reshape(-1, *[1] * (block.ndim - axis - 1))
    return np.add.reduceat(block, edges[:-1], axis) / widths
