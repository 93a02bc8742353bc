"""Any array in a general-purpose file."""

import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.loaders.axes import axis_named
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import (
    Variable,
    check_not_silent,
    choose,
    contents,
    labelled,
)
from tracekit.loaders.cqi import mcs_of_cqi, whole_numbers
from tracekit.trace.dataset import DIMS, PHYSICAL_ATTRS, make_trace

_PARTS_AXIS = "re_im"
_AXES = (*DIMS, _PARTS_AXIS)


class AnyArray(Loader):
    """An array in .npy, .npz, HDF5, NetCDF, Zarr or MATLAB, with axes named by the user."""

    name = "array"

    variable: Variable | None = None
    dims: tuple[str, ...] | str | None = None
    holds: Literal["h", "mcs", "cqi"] | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return lister_for(path) is not None

    def open(self, path: Path) -> xr.Dataset:
        arrays = arrays_in(path)
        variable, stored = choose(path, arrays, self.variable)
        dims = self._given_dims() or _own_dims(stored)
        if dims is None:
            example = ("tti", "rb", "ue", "antenna", "ue_antenna", "ru")[: len(stored.shape)]
            example = ("ue", "antenna") if len(example) == 2 else example
            raise TracekitError(
                f"{path} holds {contents(arrays)}, and does not say what the axes are. Name them "
                f"in the order that you saw when saving, from {', '.join(_AXES)}: for instance "
                f"tk.open_trace(path, variable={variable!r}, dims={example})."
            )
        array = labelled(path, stored, _fitted(path, stored, dims))
        array = array.squeeze([dim for dim in array.dims if dim not in _AXES])
        array = self._interpreted(path, array)
        if array.dtype.kind != "i":
            check_not_silent(path, stored)
        return make_trace(
            array.data,
            list(map(str, array.dims)),
            origin="unknown",
            history=f"the array {variable!r}, with axes {', '.join(dims)}",
            **_physical_attrs(stored),
        )

    def _given_dims(self) -> Sequence[str] | None:
        dims = self.dims.replace(",", " ").split() if isinstance(self.dims, str) else self.dims
        for dim in dims or ():
            if dim not in _AXES:
                raise TracekitError(unknown_name("axis in dims", dim, _AXES))
        return dims

    def _interpreted(self, path: Path, array: xr.DataArray) -> xr.DataArray:
        """The array as complex channels, or as int8 MCS indices."""
        kind = array.dtype.kind
        if _PARTS_AXIS in array.dims:
            if kind == "c" or array.sizes[_PARTS_AXIS] != 2:
                raise TracekitError(f"{path}: re_im names an axis of two real numbers. Check dims.")
            real, imag = (array.isel({_PARTS_AXIS: part}).astype(np.float32) for part in (0, 1))
            array, kind = real + 1j * imag, "c"
        holds = self.holds or {"c": "h", "i": "mcs", "u": "mcs"}.get(kind)
        if holds is None or (self.holds is None and holds == "mcs" and "antenna" in array.dims):
            raise TracekitError(
                f"{path} holds real numbers ({array.dtype}). For a complex channel, give "
                "variable=(real, imaginary) or name an axis re_im in dims; otherwise say "
                "holds='mcs', 'cqi' or 'h'."
            )
        if holds == "h":
            return array.astype(np.complex64)
        if kind == "c":
            raise TracekitError(f"{path} holds complex numbers; leave holds={holds!r} out.")
        steps = (mcs_of_cqi, path) if holds == "cqi" else (whole_numbers, -1, 127, "MCS", path)
        meta = np.empty((0,) * array.ndim, np.int8)
        return array.copy(data=array.data.map_blocks(*steps, meta=meta))


def _own_dims(stored: Stored) -> list[str] | None:
    named = [_PARTS_AXIS if dim == _PARTS_AXIS else axis_named(dim) for dim in stored.dims or ()]
    dims = [dim for dim in named if dim]
    return dims if dims and len(set(dims)) == len(stored.shape) else None


def _fitted(path: Path, stored: Stored, dims: Sequence[str]) -> Sequence[str]:
    """``dims``, with stand-ins for axes of length 1 if the user has named only the others."""
    shape = stored.shape
    if len(set(dims)) == len(dims):
        if len(dims) == len(shape) or (len(dims) > len(shape) and stored.from_matlab):
            return dims
        if len(dims) == sum(size > 1 for size in shape):
            names = iter(dims)
            return [next(names) if size > 1 else f"_{axis}" for axis, size in enumerate(shape)]
    raise TracekitError(
        f"The array in {path} has shape {shape}, but dims is {tuple(dims)}. Give {len(shape)} "
        "different names, one per axis."
    )


def _physical_attrs(stored: Stored) -> dict[str, Any]:
    values = {name: np.ravel(stored.attrs.get(name, [])) for name in PHYSICAL_ATTRS}
    return {
        name: float(value[0])
        for name, value in values.items()
        if len(value) == 1 and isinstance(value[0], numbers.Real)
    }
