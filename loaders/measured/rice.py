"""The H_r and H_i files that Rice University's schedulers read (Helix, Agora)."""

from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in, hdf5, lister_for, netcdf
from tracekit.loaders.containers.sniff import is_hdf5
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import check_not_silent, choose, contents, labelled
from tracekit.trace.dataset import make_trace

# By the suffix of the variables' names, and their number of axes.
_LAYOUTS = {
    ("", 5): ("cluster", "location", "antenna", "tti", "rb"),
    ("_200", 4): ("ue", "antenna", "tti", "rb"),
    ("", 3): ("tti", "antenna", "ue"),
}
_BANDWIDTH_HZ = 20e6


class Rice(Loader):
    """HDF5 files with H_r and H_i, as used by the Helix and Agora schedulers."""

    name = "rice"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return (
            is_hdf5(path)
            and lister_for(path) in (hdf5.arrays, netcdf.arrays)
            and bool(_layout(arrays_in(path)))
        )

    def open(self, path: Path) -> xr.Dataset:
        arrays = arrays_in(path)
        layout = _layout(arrays)
        if layout is None:
            raise TracekitError(
                f"{path} holds {contents(arrays)}, not H_r and H_i with three or five axes. Open "
                "it with format='array'."
            )
        suffix, dims = layout
        _, stored = choose(path, arrays, (f"H_r{suffix}", f"H_i{suffix}"))
        check_not_silent(path, stored)
        h, coords = labelled(path, stored, dims).data, {}
        if "cluster" in dims:
            cluster, location = np.indices(h.shape[:2]).reshape(2, -1)
            coords = {"cluster": ("ue", cluster), "location": ("ue", location)}
            h = h.reshape(-1, *h.shape[2:])
        return make_trace(
            h,
            ("ue", *dims[2:]) if coords else dims,
            origin="unknown",
            history=f"H_r{suffix} and H_i{suffix}, with axes {', '.join(dims)}",
            coords=coords,
            assumed={"rb_bandwidth_hz": _BANDWIDTH_HZ / h.shape[-1]} if "rb" in dims else {},
        )


def _layout(arrays: dict[str, Stored]) -> tuple[str, tuple[str, ...]] | None:
    for (suffix, n_axis), dims in _LAYOUTS.items():
        real = arrays.get(f"H_r{suffix}")
        if real and not real.dims and len(real.shape) == n_axis and f"H_i{suffix}" in arrays:
            return suffix, dims
    return None
