"""Any array in a general-purpose file."""

import numbers
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.loaders.axes import axis_named
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in, hdf5, lister_for, octave
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import (
    Variable,
    check_not_silent,
    choose,
    contents,
    labelled,
    name_words,
)
from tracekit.loaders.hints import guessed_dims
from tracekit.loaders.holds import Content, CqiTable, Holds
from tracekit.loaders.simulated import quadriga, sionna
from tracekit.loaders.simulated.impulse import (
    Search,
    named_as_delays,
    named_as_impulse,
    named_as_response,
)
from tracekit.trace.dataset import DIMS, PHYSICAL_ATTRS, make_trace

_PARTS_AXIS = "re_im"
_AXES = (*DIMS, _PARTS_AXIS)
_LEVEL_WORDS = {"sinr", "snr", "rsrp", "rsrq", "rssi", "db", "dbm"}


class AnyArray(Loader):
    """An array in a NumPy, PyTorch, HDF5, NetCDF, Zarr, MATLAB or Octave file, by its axes."""

    name = "array"

    variable: Variable | None = None
    dims: tuple[str, ...] | str | None = None
    holds: Holds | None = None
    cqi_table: CqiTable | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return lister_for(path) is not None

    def open(self, path: Path) -> xr.Dataset:
        arrays = self._arrays(path)
        variable, stored = choose(path, arrays, self.variable)
        holds = self.holds or _named_content(path, variable, stored)
        dims = self._given_dims() or _own_dims(stored)
        if dims is None:
            raise TracekitError(
                f"{path} holds {contents(arrays)}, and does not say what the axes are. Name them "
                f"in the order that you saw when saving, from {', '.join(_AXES)}. "
                + _advice(path, arrays, variable, stored, holds)
            )
        array = labelled(path, stored, _fitted(path, stored, dims))
        if self.holds is None and "rb" in dims:
            rb_axis = array.get_axis_num("rb") - stored.n_cell_axis
            _check_not_paths(path, arrays, variable, rb_axis)
            if stored.dtype.kind == "c" and array.sizes["rb"] > 1:
                _check_name(path, arrays, variable, array.sizes["rb"])
        array = array.squeeze([dim for dim in array.dims if dim not in _AXES])
        content = Content(path, holds, self.cqi_table)
        array = self._interpreted(path, array, holds)
        if array.dtype.kind != "i" and holds != "sinr_db":
            check_not_silent(path, stored)
        return make_trace(
            array.data,
            list(map(str, array.dims)),
            origin="unknown",
            history=f"the array {variable!r}, with axes {', '.join(dims)}"
            + f"; read as {holds} for its name" * (holds != self.holds)
            + f"; {content.note()}" * bool(content.note()),
            **_physical_attrs(stored) | content.attrs(),
        )

    def _arrays(self, path: Path) -> dict[str, Stored]:
        arrays = arrays_in(path)
        names = [self.variable] if isinstance(self.variable, str) else self.variable or ()
        if lister_for(path) is octave.hdf5_arrays and any(n.endswith("/value") for n in names):
            warnings.warn(
                f"{self.variable!r} is the raw dataset in {path}, whose axes are the reverse of "
                "Octave's. For Octave's order, give the variable's own name.",
                stacklevel=2,
            )
            return hdf5.arrays(path)
        return arrays

    def _given_dims(self) -> Sequence[str] | None:
        dims = self.dims.replace(",", " ").split() if isinstance(self.dims, str) else self.dims
        for dim in dims or ():
            if dim not in _AXES:
                raise TracekitError(unknown_name("axis in dims", dim, _AXES))
        return dims

    def _interpreted(self, path: Path, array: xr.DataArray, holds: str | None) -> xr.DataArray:
        """The array as complex channels, or as int8 MCS indices."""
        kind = array.dtype.kind
        if _PARTS_AXIS in array.dims:
            if kind == "c" or array.sizes[_PARTS_AXIS] != 2:
                raise TracekitError(f"{path}: re_im names an axis of two real numbers. Check dims.")
            real, imag = (array.isel({_PARTS_AXIS: part}).astype(np.float32) for part in (0, 1))
            array, kind = real + 1j * imag, "c"
        holds = holds or {"c": "h", "i": "mcs", "u": "mcs"}.get(kind)
        if holds is None or (self.holds is None and holds != "h" and "antenna" in array.dims):
            raise TracekitError(
                f"{path} holds real numbers ({array.dtype}). For a complex channel, give "
                "variable=(real, imaginary) or name an axis re_im in dims; otherwise say "
                "holds='mcs', 'cqi', 'sinr_db', 'sinr' or 'h'."
            )
        if holds == "h":
            return array.astype(np.complex64)
        content = Content(path, holds, self.cqi_table)
        content.check_axes(array.dims)
        return array.copy(data=content.converted(array.data))


def _named_content(path: Path, variable: Variable, stored: Stored) -> str | None:
    """What real numbers are by their name. Integers with no telling name are MCS indices."""
    if stored.dtype.kind == "c":
        return None
    words = name_words(path, variable)
    # Also where it is run into another word, as in wbcqi.
    kinds = [kind for kind in ("cqi", "mcs") if kind in "".join(words)]
    unclear = len(kinds) > 1 or not _LEVEL_WORDS.isdisjoint(words)
    if unclear and stored.dtype.kind in "iu" and kinds != ["mcs"]:
        raise TracekitError(
            f"{path}: the name of {variable!r} leaves in doubt what its integers are. Say so with "
            "holds='mcs', 'cqi', 'sinr_db' or 'sinr'."
        )
    return kinds[0] if kinds and not unclear else None


def _check_not_paths(
    path: Path, arrays: dict[str, Stored], variable: Variable, rb_axis: int
) -> None:
    """Delays that fit may be a coincidence, unless the name or the axis called rb agrees."""
    if named_as_response(path, variable):
        return
    for format, fits, agrees in [
        ("sionna", sionna.delays_fit, rb_axis in (4, 5)),
        ("quadriga", quadriga.delays_fit, rb_axis == 2 and any(map(named_as_delays, arrays))),
    ]:
        suspect = agrees or named_as_impulse(path, variable)
        if suspect and Search(path, arrays, fits).impulse(variable):
            raise TracekitError(
                f"{path} holds the path gains {variable!r} and their delays, and paths are not "
                f"RBs. Use format={format!r} with direction, n_rb and rb_bandwidth_hz in place of "
                "dims. If it is a frequency response after all, give holds='h'."
            )


def _check_name(path: Path, arrays: dict[str, Stored], variable: Variable, n_rb: int) -> None:
    """Squeezed or stacked, path gains fit no simulator's layout, but keep their name."""
    delays = (one for name, one in arrays.items() if named_as_delays(name))
    has_delays = any(n_rb in one.shape for one in delays)
    if not named_as_impulse(path, variable, from_simulator=has_delays):
        return
    doubt = (
        f"{path}: by its name, {variable!r} is an impulse response, and paths or taps are not RBs. "
        "Save it with its delays and all its axes, and use format='sionna' or 'quadriga'. If it "
        "is a frequency response after all, give holds='h'."
    )
    if has_delays:
        raise TracekitError(doubt)
    warnings.warn(doubt, stacklevel=2)


def _advice(
    path: Path, arrays: dict[str, Stored], variable: Variable, stored: Stored, holds: str | None
) -> str:
    is_complex = stored.dtype.kind == "c"
    by_name = named_as_impulse(path, variable, from_simulator=False)
    has_delays = any(map(named_as_delays, arrays)) and not named_as_response(path, variable)
    if is_complex and (by_name or has_delays):
        return (
            "That is only right for a frequency response. This may be an impulse response, whose "
            "paths are not RBs: for those, use format='sionna' or 'quadriga'."
        )
    is_channel = holds == "h" or (holds is None and stored.dtype.kind not in "iu")
    guess = guessed_dims(stored, is_channel)
    simulators = " For a simulator's array, format='sionna', 'quadriga' or 'deepmimo' knows them."
    if guess is None:
        return "Axes of length 1 need no name." + simulators * is_complex
    meaning = ", ".join(f"{size} {dim}" for dim, size in guess.items())
    return (
        f"A guess from the shape alone, which you must check: variable={variable!r}, "
        f"dims={tuple(guess)} would mean {meaning}." + simulators * is_complex
    )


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
