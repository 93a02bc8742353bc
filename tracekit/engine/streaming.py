"""Writing a result while it is being played."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from tracekit.base.drafts import Keeping, drafting, free_name, making_way, publish, writing
from tracekit.base.files import PathLike
from tracekit.base.stopping import uninterrupted
from tracekit.trace.netcdf_writer import NetcdfWriter
from tracekit.trace.store import marked
from tracekit.trace.stored_results import open_result

_CHUNK_BYTES = 2**20


@contextlib.contextmanager
def result_writer(path: PathLike) -> Iterator["ResultWriter"]:
    """Fails at once if ``path`` cannot be written, and leaves no draft behind."""
    with drafting(path) as (draft, target):
        with writing(path):
            file = NetcdfWriter(draft, path)
        with contextlib.closing(file):
            yield ResultWriter(file, path, draft, target)


class ResultWriter:
    """Appends runs of TTIs to a draft, which takes its place only in ``finish``."""

    def __init__(self, file: NetcdfWriter, path: PathLike, draft: Path, target: Path) -> None:
        self._file, self._path, self._draft, self._target = file, path, draft, target
        self._n_tti = 0

    def append(self, part: xr.Dataset) -> None:
        """A run that is given twice is stored once."""
        growing = {str(name): one for name, one in part.variables.items() if "tti" in one.dims}
        with uninterrupted(), writing(self._path):
            if self._n_tti == 0:
                chunks = {
                    name: (max(1, min(len(one), _CHUNK_BYTES // one[0].nbytes)), *one.shape[1:])
                    for name, one in growing.items()
                }
                self._file.define(marked(part, "result"), chunks=chunks)
            else:
                for name, variable in growing.items():
                    self._file.write(name, int(part["tti"][0]), variable.values)
            self._n_tti = int(part["tti"][-1]) + 1

    def finish(self) -> xr.Dataset:
        with writing(self._path):
            self._file.finish()
            with making_way(self._path, self._draft, self._target):
                publish(self._draft, self._target)
                return open_result(self._target)  # before another job can replace it

    def finish_early(self) -> None:
        """Keep what there is, marked as partial, and never in the place of an earlier file."""
        if self._n_tti == 0:
            return
        with writing(self._path):
            with self._file.hdf5() as file:
                file.attrs["partial"] = 1
            self._file.finish()
            # Jobs that are ended together take turns, so that each finds a free name.
            with making_way(Keeping(self._target, lambda *_: None), self._draft, self._target):
                taken = self._target.exists()
                kept = free_name(self._target, "partial") if taken else self._target
                publish(self._draft, kept)
        warnings.warn(f"Stopped early; {self._n_tti} TTIs are kept in {kept}.", stacklevel=4)
