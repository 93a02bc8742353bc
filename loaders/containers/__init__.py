"""General-purpose files, seen as the named numeric arrays that they hold."""

import functools
from collections.abc import Callable
from pathlib import Path

from tracekit.base.errors import TracekitError
from tracekit.loaders.containers import (
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    octave,
    torch_files,
    zarr_store,
)
from tracekit.loaders.containers.sniff import (
    NETCDF3_MAGIC,
    is_hdf5,
    is_workbook,
    matlab_version,
    starts_with,
)
from tracekit.loaders.containers.stored import Stored

Lister = Callable[[Path], dict[str, Stored]]


def lister_for(path: Path) -> Lister | None:
    if path.is_dir():
        return zarr_store.arrays if zarr_store.is_store(path) else None
    if starts_with(path, b"\x93NUMPY"):
        return numpy_files.npy_arrays
    if starts_with(path, b"PK\x03\x04") and not is_workbook(path):
        return torch_files.arrays if torch_files.is_torch(path) else numpy_files.npz_arrays
    if version := matlab_version(path):
        return matlab.v5_arrays if version == "5" else matlab.v73_arrays
    if starts_with(path, NETCDF3_MAGIC):
        return netcdf.arrays
    if is_hdf5(path):
        if netcdf.is_netcdf4(path):
            return netcdf.arrays
        return octave.hdf5_arrays if octave.is_hdf5(path) else hdf5.arrays
    return octave.text_arrays if path.is_file() and octave.is_text(path) else None


@functools.lru_cache(maxsize=1)
def arrays_in(path: Path) -> dict[str, Stored]:
    """Several formats look at a file before one opens it. ``open_trace`` then clears the cache."""
    lister = lister_for(path)
    if lister is None:
        raise TracekitError(
            f"{path} is not a NumPy, PyTorch, HDF5, NetCDF, Zarr, MATLAB or Octave file. Check "
            "format=."
        )
    return lister(path)
