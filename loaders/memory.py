"""Traces from arrays that are already loaded."""

from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.trace.dataset import Radio, checked_blocks, make_trace


def from_array(
    values: Any,
    dims: Sequence[str],
    *,
    coords: Mapping[str, Any] | None = None,
    origin: str = "unknown",
    **radio: Any,
) -> xr.Dataset:
    """A trace from a NumPy or Dask array. Integers are MCS indices; other numbers are channels.

    Parameters
    ----------
    dims
        A name for each axis, in any order, from ``tti``, ``ru``, ``rb``, ``ue``, ``antenna`` and
        ``ue_antenna``. Missing required axes get length 1.
    coords
        As xarray takes them, such as ``{"ue": ["a", "b"], "cluster": ("ue", [0, 1])}``.
    origin
        ``"measured"``, ``"ray-traced"``, ``"synthetic"`` or ``"unknown"``.
    radio
        Any of ``tti_duration_s`` (else 1 ms is assumed), ``rb_bandwidth_hz`` (else 180 kHz),
        ``numerology`` (0–3, for both of those), ``carrier_hz``, ``tx_power_w`` and ``noise_w``.
    """
    known = Radio(**radio).known()
    if isinstance(values, xr.DataArray):
        values = values.data
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise TracekitError("The array has masked entries; fill them, as with values.filled(0).")
    try:
        array = values if isinstance(values, da.Array) else np.asarray(values)
        trace = make_trace(
            array,
            checked_dims(dims, array.shape),
            origin=origin,
            history="from an array",
            coords=coords,
            **known,
        )
    except ValueError as error:
        raise TracekitError(f"The array or its coords do not fit together: {error}.") from error
    if isinstance(array, np.ndarray):
        for _ in checked_blocks(trace):  # already in memory, so checking now costs little
            pass
    return trace


def checked_dims(dims: Sequence[str], shape: Sequence[int]) -> tuple[str, ...]:
    """``dims`` as a tuple with one distinct name per axis; text may list them with commas."""
    names = tuple(dims.replace(",", " ").split() if isinstance(dims, str) else dims)
    if len(names) != len(shape) or len(set(names)) != len(names):
        raise TracekitError(
            f"The array has shape {tuple(shape)}, but dims is {names}. Give {len(shape)} different "
            "names, one per axis."
        )
    return names
