"""Traces written by ``tk.save``."""

from pathlib import Path

import xarray as xr

from tracekit.loaders.base import Loader
from tracekit.trace.store import open_stored_trace, stored_kind


class Native(Loader):
    """NetCDF-4 files written by tk.save or tracekit convert."""

    name = "tracekit"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return stored_kind(path) is not None

    def open(self, path: Path) -> xr.Dataset:
        return open_stored_trace(path)
