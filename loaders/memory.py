"""Traces from arrays that are already loaded."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.base.settings import checked
from tracekit.loaders.axes import axis_named, plain_name
from tracekit.loaders.holds import Content, CqiTable, Holds
from tracekit.trace.coordinates import AXES
from tracekit.trace.dataset import DIMS, Radio, checked_blocks, make_trace
from tracekit.trace.radio_record import RECORD


def from_array(
    values: Any,
    dims: Sequence[str],
    *,
    coords: Mapping[str, Any] | None = None,
    origin: str = "unknown",
    holds: Holds | None = None,
    cqi_table: CqiTable | None = None,
    **radio: Any,
) -> xr.Dataset:
    """A trace from a NumPy, Dask or xarray array.

    Parameters
    ----------
    dims
        A name for each axis, in any order, from ``tti``, ``ru``, ``rb``, ``ue``, ``antenna`` and
        ``ue_antenna``. Missing required axes get length 1. A DataArray keeps its coordinates, and
        each axis whose own name says what it is; ``dims`` then names only the others.
    coords
        As xarray takes them, such as ``{"ue": ["a", "b"], "cluster": ("ue", [0, 1])}``.
    origin
        ``"measured"``, ``"ray-traced"``, ``"synthetic"`` or ``"unknown"``.
    holds
        ``"h"``, ``"mcs"``, ``"cqi"``, ``"sinr_db"`` or ``"sinr"`` (a ratio). By default a
        DataArray's name decides; otherwise integers are MCS indices, and the rest are channels.
    cqi_table
        ``"cqi_table2"`` for CQIs of the 256-QAM table.
    radio
        Any of ``tti_duration_s`` (else 1 ms is assumed), ``rb_bandwidth_hz`` (else 180 kHz),
        ``numerology`` (0–3, for both of those), ``carrier_hz``, ``tx_power_w`` and ``noise_w``.
        Another trace's channel is assumed to have the steps that its coordinates were counted in.
    """
    known = Radio(**radio).known()
    kind: str | None = checked("holds", holds, Holds) if holds is not None else None
    cqi_table = checked("cqi_table", cqi_table, CqiTable) if cqi_table is not None else None
    if isinstance(values, xr.DataArray):
        kind = kind or _named_content(values)
        dims = _own_dims(values, dims)
        coords = _own_coords(values, dims) | dict(coords or {})
        values = values.data
    elif isinstance(values, xr.Dataset):
        raise TracekitError("from_array takes one array. Pick it from the Dataset: dataset['h'].")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise TracekitError("The array has masked entries; fill them, as with values.filled(0).")
    try:
        array = values if isinstance(values, da.Array) else np.asarray(values)
        dims = checked_dims(dims, array.shape)
        content = Content("The array", kind, cqi_table)
        content.check_axes(dims)
        if kind == "h" and array.dtype.kind in "iu":
            array = array.astype(np.complex64)
        trace = make_trace(
            array if kind == "mcs" else content.converted(array),
            dims,
            origin=origin,
            history="; ".join(filter(None, ["from an array", content.note()])),
            coords=coords,
            holds_mcs=kind == "mcs",  # even as floats, which masking makes of it
            **content.attrs() | known,
        )
    except ValueError as error:
        raise TracekitError(f"The array or its coords do not fit together: {error}.") from error
    if isinstance(array, np.ndarray):
        for _ in checked_blocks(trace):  # already in memory, so checking now costs little
            pass
    if kind is None and _may_be_levels(array, dims):
        warnings.warn(
            "The array's real numbers are read as amplitudes, whose square is the gain. If so, say "
            "holds='h'; otherwise give holds='sinr_db', 'sinr', 'cqi' or 'mcs'.",
            stacklevel=2,
        )
    return trace


def _named_content(array: xr.DataArray) -> str | None:
    name = plain_name(array.name)
    if array.dtype.kind == "c" or name == "h":
        return "h" if array.dtype.kind in "cf" else None
    if name.endswith(("sinrdb", "snrdb")):
        return "sinr_db"
    kinds = [kind for kind in ("cqi", "mcs") if kind in name]
    return kinds[0] if len(kinds) == 1 else None


def _may_be_levels(array: Any, dims: Sequence[str]) -> bool:
    """Real numbers without antennas, unless they are as small as only amplitudes are."""
    if array.dtype.kind != "f" or "antenna" in dims:
        return False
    return isinstance(array, da.Array) or bool(np.abs(array).max() > 1)


def _own_dims(array: xr.DataArray, dims: Sequence[str]) -> tuple[str, ...]:
    """The trace's name for each axis. An axis that has such a name keeps it, wherever it stands."""
    own = [str(dim) for dim in array.dims]
    meant = [axis_named(dim) for dim in own]
    given = checked_dims(dims, array.shape)
    if given == tuple(own):
        return tuple(name or dim for dim, name in zip(own, meant, strict=True))
    for dim in own:
        if dim in DIMS and dim not in given:
            raise TracekitError(
                f"The DataArray's axes are {tuple(own)}, but dims is {given}. To read {dim} as "
                "another axis, rename it with array.rename; otherwise give dims=array.dims."
            )
    # A synonym such as "user" counts too, unless dims has no place for it.
    fixed = [
        dim if dim in DIMS else name if name in given and meant.count(name) == 1 else None
        for dim, name in zip(own, meant, strict=True)
    ]
    rest = (name for name in given if name not in fixed)
    return tuple(name or next(rest) for name in fixed)


def _own_coords(array: xr.DataArray, dims: Sequence[str]) -> dict[str, Any]:
    new_name = dict(zip(array.dims, dims, strict=True))
    stacked = [dim for dim in array.dims if isinstance(array.indexes.get(dim), pd.MultiIndex)]
    coords = {}
    for name, one in array.reset_index(stacked).coords.items():
        # The axis time_s labels no TTIs: it gives their times.
        is_label = name in new_name and name not in {axis.coordinate for axis in AXES.values()}
        if is_label or (name != RECORD and name not in dims):
            own_dims = [new_name[dim] for dim in one.dims]
            coords[new_name[name] if is_label else str(name)] = (own_dims, one.data, one.attrs)
    return coords


def checked_dims(dims: Sequence[str], shape: Sequence[int]) -> tuple[str, ...]:
    """``dims`` as a tuple with one distinct name per axis; text may list them with commas."""
    names = tuple(dims.replace(",", " ").split() if isinstance(dims, str) else dims)
    if len(names) != len(shape) or len(set(names)) != len(names):
        raise TracekitError(
            f"The array has shape {tuple(shape)}, but dims is {names}. Give {len(shape)} different "
            "names, one per axis."
        )
    return names
