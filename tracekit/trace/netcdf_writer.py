"""Writing NetCDF-4, always through h5py, whose one lock covers every thread's reads and writes.

The netCDF4 package brings a second HDF5 library that has no lock, and that clashes with h5py's.
"""

import contextlib
import io
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import h5netcdf
import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.base.files import PathLike
from tracekit.base.stopping import uninterrupted


class NetcdfWriter:
    """A new file at ``draft``, which errors call ``path``. ``define`` lays it out."""

    def __init__(self, draft: Path, path: PathLike) -> None:
        self._path = path
        with uninterrupted():
            self._disk = _ForgivingFile(draft, "w+")
            self._file = h5py.File(self._disk, "w", track_order=True)

    def define(
        self,
        dataset: xr.Dataset,
        later: Collection[str] = (),
        chunks: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        """Write all but the values of ``later``. Variables in ``chunks`` can grow along ``tti``.

        The others are contiguous, so that reading a run of TTIs is one system call.
        """
        dataset = dataset.copy()
        for name, one in dataset.variables.items():
            if name in later:  # xarray leaves Dask arrays unwritten
                one.data = da.empty(one.shape, dtype=one.dtype, chunks=-1)
            else:
                one.load()
        encoding = {name: {"chunksizes": shape} for name, shape in (chunks or {}).items()}
        try:
            _check_names_and_attrs(dataset)
            with self.hdf5() as file, h5netcdf.File(file, "w") as netcdf:
                growing = ["tti"] if chunks else []
                store = xr.backends.H5NetCDFStore(netcdf)
                dataset.dump_to_store(store, encoding=encoding, unlimited_dims=growing)
        except (TypeError, ValueError, AttributeError, h5netcdf.CompatibilityError) as error:
            raise TracekitError(
                f"{self._path} cannot be written: {error}. Remove that attribute or variable, or "
                "turn it into text or numbers."
            ) from error

    def write(self, name: str, start: int, rows: NDArray[Any]) -> None:
        with self.hdf5() as file:
            stored, stop = file[name], start + len(rows)
            if stop > len(stored):
                stored.resize(stop, axis=0)
            stored[start:stop] = rows.astype(stored.dtype, copy=False)

    @contextlib.contextmanager
    def hdf5(self) -> Iterator[h5py.File]:
        """The file, for one short step. A write that failed is raised after it."""
        with uninterrupted():
            yield self._file
        if self._disk.failure:
            raise self._disk.failure

    def finish(self) -> None:
        with self.hdf5():
            self.close()

    def close(self) -> None:
        with uninterrupted():
            self._file.close()
            self._disk.close()


def _check_names_and_attrs(dataset: xr.Dataset) -> None:
    for name in dataset.variables:
        if not (isinstance(name, str) and name):
            raise TypeError(f"the variable {name!r} needs text for a name")
    for attrs in (dataset.attrs, *(one.attrs for one in dataset.variables.values())):
        for name, value in attrs.items():
            held = np.asarray(value)
            if not isinstance(name, str) or held.dtype.kind not in "iufSU" or held.ndim > 1:
                raise TypeError(f"NetCDF cannot hold the attribute {name!r}")


class _ForgivingFile(io.FileIO):
    """Hides a full disk from HDF5, which crashes the process when it cannot close a file.

    What could not be written stays in memory, as HDF5 may read it back.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        start, rest = self.tell(), memoryview(content).cast("B")
        length = len(rest)
        with self._noting_failure():
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        if rest:
            self._unwritten.append((start + length - len(rest), bytes(rest)))
            self.seek(start + length)
        return length

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        with self._noting_failure():
            super().readinto(view)
        for offset, content in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(content))
            if first < last:
                view[first - start : last - start] = content[first - offset : last - offset]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Without its traceback, which would keep a view of HDF5's own memory.
            self.failure = self.failure or OSError(error.errno, error.strerror)
