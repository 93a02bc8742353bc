"""Traces written by ``tk.save``, or by xarray's own ``to_netcdf`` and ``to_zarr``."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from tracekit.base.limits import check_claimed_size, check_loadable
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in, zarr_store
from tracekit.loaders.containers.sniff import NETCDF3_MAGIC, is_hdf5, starts_with
from tracekit.loaders.containers.variables import labelled
from tracekit.trace.coordinates import counted_steps
from tracekit.trace.dataset import ASSUMED_ATTRS, REQUIRED_DIMS, channel_name, checked_trace
from tracekit.trace.radio_record import RECORD
from tracekit.trace.store import NETCDF4_READER, check_version, open_stored_trace, stored_kind

_TRACE_ATTRS = {"format_version", "origin", "assumed"}


class Native(Loader):
    """Traces written by tk.save, tracekit convert, or xarray's to_netcdf and to_zarr."""

    name = "tracekit"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return stored_kind(path) is not None or _written_by_xarray(path)

    def open(self, path: Path) -> xr.Dataset:
        if stored_kind(path) is None and _written_by_xarray(path):
            return _open_plain(path)
        return open_stored_trace(path)


def _written_by_xarray(path: Path) -> bool:
    """Whether it holds a trace, or a trace's channel alone."""
    if is_hdf5(path):
        with h5py.File(path, "r") as file:
            has_channel = any(name in file for name in REQUIRED_DIMS)
            return has_channel and (RECORD in file or file.attrs.keys() >= _TRACE_ATTRS)
    if starts_with(path, NETCDF3_MAGIC) or (path.is_dir() and zarr_store.is_store(path)):
        arrays = arrays_in(path)
        channels = (arrays[name] for name in REQUIRED_DIMS if name in arrays)
        return any(one.attrs.keys() >= _TRACE_ATTRS for one in channels)
    return False


def _open_plain(path: Path) -> xr.Dataset:
    arrays = arrays_in(path)  # first, as it refuses unsafe Zarr codecs
    options: dict[str, Any] = {"engine": NETCDF4_READER if is_hdf5(path) else "scipy"}
    if path.is_dir():
        options = {"engine": "zarr", "consolidated": False}
    with xr.open_dataset(path, decode_timedelta=False, **options) as stored:
        name = channel_name(stored)
        channel, rest = stored[name].variable, stored.drop_vars(name)
        check_claimed_size(path, channel.shape)
        check_loadable(path, rest.nbytes)
        trace = rest.load().drop_encoding()
    own = {
        key: one.item() if isinstance(one, np.generic) else one for key, one in rest.attrs.items()
    }
    check_version(path, own.get("format_version", 1), "trace")
    steps = ASSUMED_ATTRS | counted_steps(trace)
    guesses = {key: value for key, value in steps.items() if key not in own}
    trace.attrs = guesses | {"assumed": " ".join(guesses), "history": f"the array {name!r}"} | own
    values = labelled(path, arrays[name], list(map(str, channel.dims))).data
    return checked_trace(trace.assign({name: (channel.dims, values, channel.attrs)}))
