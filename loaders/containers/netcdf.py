"""NetCDF files, through xarray, which applies their packing and fill values."""

import functools
from pathlib import Path
from typing import Any

import h5py
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.files import HeldFile
from tracekit.loaders.containers.sniff import NETCDF3_MAGIC, starts_with
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window
from tracekit.trace.store import NETCDF4_READER


def is_netcdf4(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return "_NCProperties" in file.attrs


def open_netcdf(path: Path) -> xr.DataTree:
    plain: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    # SciPy notices a truncated NetCDF-3 file, where the netCDF library would supply zeros.
    if starts_with(path, NETCDF3_MAGIC):
        dataset = xr.open_dataset(path, engine="scipy", **plain)
        tree = xr.DataTree(dataset)
        tree.set_close(dataset.close)
        return tree
    return xr.open_datatree(path, engine=NETCDF4_READER, **plain)


def arrays(path: Path) -> dict[str, Stored]:
    source = HeldFile(path, open_netcdf)
    found = {}
    with source.opened() as tree:
        for group in tree.subtree:
            for key, variable in group.data_vars.items():
                if variable.dtype.kind in NUMERIC_KINDS:
                    name = f"{group.path}/{key}".lstrip("/")
                    read = functools.partial(_read_window, source, name)
                    attrs = tree.attrs | variable.attrs
                    found[name] = Stored(variable.shape, variable.dtype, read, variable.dims, attrs)
    return found


def _read_window(source: HeldFile, name: str, window: Window) -> NDArray[Any]:
    with source.opened() as tree:
        return tree[name].variable[window].values
