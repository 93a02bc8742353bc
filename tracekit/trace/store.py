"""Our own files: traces and results as versioned NetCDF-4."""

import contextlib
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.drafts import Keeping, replacing
from tracekit.base.errors import TracekitError
from tracekit.base.files import HeldFile, PathLike, as_path, reading
from tracekit.base.limits import check_claimed_size
from tracekit.base.progress import progress_bar
from tracekit.base.stopping import stop_point
from tracekit.base.version import RESULT_FORMAT_VERSION
from tracekit.trace.chunks import iter_blocks, lazy_runs
from tracekit.trace.coordinates import MAX_LOADED_TTIS, is_plainly_counted
from tracekit.trace.dataset import FORMAT_VERSION, channel_name, checked_blocks, checked_trace
from tracekit.trace.netcdf_writer import NetcdfWriter
from tracekit.trace.radio_record import RECORD

# Through h5py, as for writing. The netCDF C library can crash on a file that is already open.
NETCDF4_READER: Final = "h5netcdf"

_KIND_ATTR = "tracekit_content"
_VERSIONS = {"trace": FORMAT_VERSION, "result": RESULT_FORMAT_VERSION}
_OPENERS = {"trace": "tk.open_trace", "result": "tk.open_result"}


def save(dataset: xr.Dataset, path: PathLike, *, progress: bool | None = None) -> None:
    """Write a trace or a result to a NetCDF-4 file.

    A trace is written chunk by chunk. The file appears only once it is complete, so a failure
    leaves any earlier one whole, and a trace may be saved over the file it is read from.
    """
    is_result = isinstance(dataset, xr.Dataset) and "rate_bps" in dataset
    kind = "result" if is_result else "trace"
    dataset = dataset if is_result else _without_derived(checked_trace(dataset))
    check_destination(path, kind, dataset.attrs.get("trace_source" if is_result else "source"))
    if not is_result:  # such a file would be refused when it is opened
        check_claimed_size("The trace", dataset[channel_name(dataset)].shape)
    stored = marked(dataset, kind)
    with replacing(path) as draft, contextlib.closing(NetcdfWriter(draft, path)) as writer:
        lazy = _streamed(stored)
        if not is_result:  # its channel is checked as it is written, so it is always streamed
            lazy = list(dict.fromkeys([channel_name(stored), *lazy]))
        writer.define(stored, later=lazy)
        if not is_result:
            lazy = _write_channel(writer, dataset, lazy, progress)
        for key in lazy:
            _write_blocks(writer, key, iter_blocks(stored[key].data))
        writer.finish()


def _without_derived(trace: xr.Dataset) -> xr.Dataset:
    """Without the text, and the long count of times, that opening it gives back.

    Shorter counts stay, so that a stride shows also in a file opened with plain xarray.
    """
    is_long = trace.sizes["tti"] > MAX_LOADED_TTIS and is_plainly_counted(trace, "tti")
    return trace.drop_vars([RECORD, *["time_s"] * is_long])


def marked(dataset: xr.Dataset, kind: str) -> xr.Dataset:
    return dataset.drop_encoding().assign_attrs(
        {_KIND_ATTR: kind, "format_version": _VERSIONS[kind]}
    )


def check_destination(path: PathLike, kind: str, source: str | None) -> None:
    """Refuse to write over the file that a trace came from, unless like replaces like."""
    target = as_path(path)
    if isinstance(path, Keeping) and kind == "trace":  # the original is kept beside it
        return
    if not (source and target.is_file() and Path(source).exists() and target.samefile(source)):
        return
    with reading(target):
        if stored_kind(target) != kind:
            raise TracekitError(
                f"{path} is the file that the trace was read from, and saving this {kind} there "
                "would destroy it. Choose another name."
            )


def _streamed(dataset: xr.Dataset) -> list[str]:
    """The lazy numbers, which need not fit into memory."""
    return [
        str(name)
        for name, one in dataset.variables.items()
        if one.chunks and one.ndim and one.dtype.kind in "biufc"
    ]


def _write_channel(
    writer: NetcdfWriter, trace: xr.Dataset, lazy: list[str], progress: bool | None
) -> list[str]:
    """With any lazy numbers per TTI, which can share its reading. Returns what is left to write."""
    name, *others = lazy
    companions = [key for key in others if key in trace.data_vars and trace[key].dims == ("tti",)]
    with progress_bar("Saving", trace.sizes["tti"], progress) as update:
        done = 0
        for block in checked_blocks(trace):
            writer.write(name, done, block)
            for key in companions:
                rows = trace[key].data[done : done + len(block)]
                writer.write(key, done, rows.compute(scheduler="synchronous"))
            done += len(block)
            update(done)
            stop_point()
    return [key for key in others if key not in companions]


def _write_blocks(writer: NetcdfWriter, name: str, blocks: Iterable[NDArray[Any]]) -> None:
    done = 0
    for block in blocks:
        writer.write(name, done, block)
        done += len(block)
        stop_point()


def stored_kind(path: Path) -> str | None:
    """``"trace"`` or ``"result"`` for one of our files, otherwise None."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return None
    with h5py.File(path, "r") as file:
        is_plain_result = "rate_bps" in file and "tracekit_version" in file.attrs  # from to_netcdf
        kind = file.attrs.get(_KIND_ATTR, "result" if is_plain_result else None)
    return kind.decode() if isinstance(kind, bytes) else kind


def open_stored_trace(path: Path) -> xr.Dataset:
    """A trace written by ``save``. The channel is read later, through h5py, which is faster."""
    with open_marked(path, "trace") as stored:
        name = channel_name(stored)
        if name not in stored:
            return checked_trace(stored)  # raises the error that says what is missing
        channel = stored[name].variable
        times = stored.variables.get("time_s")
        if times is not None and (times.dims != ("tti",) or times.size <= MAX_LOADED_TTIS):
            times = None
        trace = stored.drop_vars([name] if times is None else [name, "time_s"]).load()
    # Other tools may have rewritten the file with packing or a fill value, which h5py ignores.
    if {"scale_factor", "add_offset"} & channel.encoding.keys():
        raise TracekitError(f"{path} holds a packed {name}; write it again without scale_factor.")
    check_claimed_size(path, channel.shape)
    source = HeldFile(path, functools.partial(h5py.File, mode="r"))
    read = functools.partial(read_rows, source, name)
    values = lazy_runs(
        read, channel.shape, channel.encoding["dtype"] if name == "mcs" else channel.dtype
    )
    if times is not None:  # too many to load
        read = functools.partial(read_rows, source, "time_s")
        rows = lazy_runs(read, times.shape, times.dtype, int(values.chunksize[0]))
        trace.coords["time_s"] = ("tti", rows, times.attrs)
    trace = checked_trace(trace.assign({name: (channel.dims, values, channel.attrs)}))
    trace.set_close(source.close)
    return trace


def read_rows(
    source: HeldFile, name: str, start: int, stop: int, dtype: Any = None
) -> NDArray[Any]:
    with source.opened() as file:
        stored = file[name]
        block = np.empty((stop - start, *stored.shape[1:]), stored.dtype)
        stored.read_direct(block, np.s_[start:stop])
    return block.astype(dtype or block.dtype, copy=False)


def check_version(path: Path, version: Any, kind: str) -> None:
    if version not in range(1, _VERSIONS[kind] + 1):
        raise TracekitError(
            f"{path} has format version {version}, but this tracekit reads up to "
            f"{_VERSIONS[kind]}. Upgrade tracekit."
        )


def open_marked(path: Path, kind: str) -> xr.Dataset:
    found = stored_kind(path)
    if found != kind:
        mend = (
            f"It holds a {found}: use {_OPENERS[found]}."
            if found in _OPENERS
            else "Check the path."
        )
        raise TracekitError(f"{path} is not a {kind} saved by tracekit. {mend}")
    dataset = xr.open_dataset(path, engine=NETCDF4_READER, decode_timedelta=False)
    try:
        check_version(path, dataset.attrs.get("format_version"), kind)
    except TracekitError:
        dataset.close()
        raise
    dataset.attrs = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in dataset.attrs.items()
        if name != _KIND_ATTR
    }
    return dataset
