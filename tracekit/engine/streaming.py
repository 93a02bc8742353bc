"""Writing a result while it is being played."""

import warnings
from pathlib import Path

import h5py
import xarray as xr

from tracekit.base.files import PathLike, new_draft, publish, writing
from tracekit.trace.store import NETCDF4_READER, marked

_CHUNK_BYTES = 2**20


class ResultWriter:
    """Appends runs of TTIs to a draft, which takes its place only in ``finish``."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._draft, self._target = new_draft(path)
        self._n_tti = 0

    def append(self, part: xr.Dataset) -> None:
        growing = {str(name): one for name, one in part.variables.items() if "tti" in one.dims}
        with writing(self._path):
            if self._n_tti == 0:
                encoding = {
                    name: {
                        "chunksizes": (
                            max(1, min(len(one), _CHUNK_BYTES // one[0].nbytes)),
                            *one.shape[1:],
                        )
                    }
                    for name, one in growing.items()
                }
                # Through h5py, whose lock keeps this apart from the thread that reads the trace.
                marked(part, "result").to_netcdf(
                    self._draft, engine=NETCDF4_READER, encoding=encoding, unlimited_dims=["tti"]
                )
            else:
                with h5py.File(self._draft, "r+") as file:
                    for name, variable in growing.items():
                        file[name].resize(int(part["tti"][-1]) + 1, axis=0)
                        file[name][int(part["tti"][0]) :] = variable.values.astype(file[name].dtype)
        self._n_tti = int(part["tti"][-1]) + 1

    def finish(self) -> Path:
        with writing(self._path):
            publish(self._draft, self._target)
        return self._target

    def finish_early(self) -> None:
        """Keep what there is, marked as partial, and never in the place of an earlier file."""
        if self._n_tti == 0:
            return
        with h5py.File(self._draft, "r+") as file:
            file.attrs["partial"] = 1
        if self._target.exists():
            self._target = self._target.with_suffix(f".partial{self._target.suffix}")
        warnings.warn(
            f"Stopped early; {self._n_tti} TTIs are kept in {self.finish()}.", stacklevel=3
        )

    def discard(self) -> None:
        self._draft.unlink(missing_ok=True)
