"""``xr.open_dataset(path, engine="tracekit")``.

xarray imports this at its first open: keep it light.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class TracekitEngine(BackendEntrypoint):
    description = "Open channel traces in any format that tracekit knows"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """``options`` are those of ``tk.open_trace``."""
        from tracekit.loaders.opening import open_trace

        trace = open_trace(filename_or_obj, **options)
        lazy = {
            name: xr.Variable(
                variable.dims,
                indexing.LazilyIndexedArray(_FromDask(variable.data)),
                variable.attrs,
                {"preferred_chunks": dict(variable.chunksizes)},
            )
            for name, variable in trace.variables.items()
            if variable.chunks is not None
        }
        dataset = trace.assign(lazy).drop_vars(drop_variables or (), errors="ignore")
        dataset.set_close(trace.close)
        return dataset


class _FromDask(BackendArray):
    """xarray adds its own Dask layer on request, and wants a plain lazy array beneath it."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        part = xr.Variable([str(axis) for axis in range(len(key))], self.array)[key]
        return np.asarray(part.data.compute(scheduler="synchronous"))
