"""When each TTI and where each RB lies: ``time_s`` and ``frequency_offset_hz``.

Neither is an index, so ``sel(tti=...)`` goes by position and xarray never aligns traces on them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError


class Axis(NamedTuple):
    coordinate: str
    step_attr: str
    meaning: str
    units: str


AXES = {
    "tti": Axis("time_s", "tti_duration_s", "time", "s"),
    "rb": Axis("frequency_offset_hz", "rb_bandwidth_hz", "frequency offset", "Hz"),
}

# On a coordinate that was counted rather than measured: the step that it was counted in.
COUNTED_IN = "counted_in"
MAX_LOADED_TTIS = 2**20  # the times of a longer trace are as lazy as its channel
_SAMPLED_STEPS = 1000
_STEP_TOLERANCE = 0.01


def with_coordinates(trace: xr.Dataset, channel: xr.Variable) -> xr.Dataset:
    """The trace with both coordinates, which follow any change to its attributes."""
    coords = {}
    for dim, axis in AXES.items():
        step, size = float(trace.attrs[axis.step_attr]), channel.sizes[dim]
        own = trace.variables.get(axis.coordinate)
        if own is not None and own.ndim == 0:  # left by, say, isel(tti=3)
            own = own.set_dims(dim) if size == 1 else None
        if own is None and dim == "tti" and trace[dim].dtype.kind in "mM":
            own = trace[dim].variable.to_base_variable()
        if own is None:
            own = counted(dim, channel, step)
        elif dim in own.dims:
            is_assumed = axis.step_attr in trace.attrs["assumed"].split()
            own = _following(_numeric(own, axis), dim, step, is_assumed)
        if own is not trace.variables.get(axis.coordinate) or axis.coordinate not in trace.coords:
            coords[axis.coordinate] = own
    return trace.assign_coords(coords)


def counted(dim: str, channel: xr.Variable, step: float) -> xr.Variable:
    """Even steps: from 0 in time, and around the carrier in frequency."""
    size, axis = channel.sizes[dim], AXES[dim]
    is_long = size > MAX_LOADED_TTIS
    counts = da.arange(size, chunks=(channel.chunksizes[dim],)) if is_long else np.arange(size)
    first = 0 if dim == "tti" else -(size - 1) / 2
    attrs = {"long_name": axis.meaning, "units": axis.units, COUNTED_IN: step}
    return xr.Variable(dim, (counts + first) * step, attrs)


def counted_steps(dataset: xr.Dataset) -> dict[str, float]:
    """The attributes that its coordinates were counted in, which a channel alone has lost."""
    found = ((axis.step_attr, dataset.variables.get(axis.coordinate)) for axis in AXES.values())
    return {
        name: float(own.attrs[COUNTED_IN])
        for name, own in found
        if own is not None and COUNTED_IN in own.attrs
    }


def is_plainly_counted(trace: xr.Dataset, dim: str) -> bool:
    """Whether the coordinate says no more than the attribute, so that it need not be stored."""
    axis = AXES[dim]
    own, step = trace.variables[axis.coordinate], trace.attrs[axis.step_attr]
    if own.dims != (dim,) or own.attrs.get(COUNTED_IN) != step:
        return False
    first = 0 if dim == "tti" else -(own.size - 1) / 2
    for start in range(0, own.size, MAX_LOADED_TTIS):
        values = _loaded(own[start : start + MAX_LOADED_TTIS])
        if not np.array_equal(values, (np.arange(start, start + len(values)) + first) * step):
            return False
    return True


def _numeric(own: xr.Variable, axis: Axis) -> xr.Variable:
    if own.dtype.kind in "mM":
        since = own.values - own.values.flat[0] if own.dtype.kind == "M" else own.values
        return xr.Variable(own.dims, since / np.timedelta64(1, "s"))
    if own.dtype.kind not in "iuf":
        raise TracekitError(
            f"The trace's {axis.coordinate} must hold numbers, but its type is {own.dtype}. "
            f"Convert it, or use trace.drop_vars({axis.coordinate!r})."
        )
    return own


def _following(own: xr.Variable, dim: str, step: float, is_assumed: bool) -> xr.Variable:
    """A counted coordinate is scaled with its attribute. A measured one is a fact, and stays."""
    before = own.attrs.get(COUNTED_IN)
    if before == step or (before is None and not is_assumed):
        return own
    agrees = np.isclose(usual_step(own, dim), step, rtol=_STEP_TOLERANCE, atol=0)
    if before is None:  # where it agrees, a loader has counted it in the assumed step
        return xr.Variable(own.dims, own.data, own.attrs | {COUNTED_IN: step}) if agrees else own
    is_set_to_stride = agrees and abs(before / step - 1) > 2 * _STEP_TOLERANCE
    values = own.data if is_set_to_stride else own.data * (step / before)
    return xr.Variable(own.dims, values, own.attrs | {COUNTED_IN: step})


def usual_step(own: xr.Variable, dim: str) -> float:
    """The median size of the first steps; NaN if there are none."""
    steps = np.abs(np.diff(_loaded(own.isel({dim: slice(_SAMPLED_STEPS)}).transpose(..., dim))))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan


def steps_along(trace: xr.Dataset, dim: str, limit: int | None = None) -> Iterator[Floats]:
    """From each of the first ``limit`` entries to the next, in runs, (run of steps, part).

    Parts that were joined along another axis may differ in their steps, and have a column each.
    """
    axis = AXES[dim]
    own, size = trace.variables[axis.coordinate], min(trace.sizes[dim], limit or np.inf)
    for start in range(0, int(size) - 1, MAX_LOADED_TTIS):
        stop = int(min(start + MAX_LOADED_TTIS + 1, size))
        if dim in own.dims:
            values = _loaded(own.isel({dim: slice(start, stop)}).transpose(dim, ...))
            yield np.diff(values.reshape(stop - start, -1), axis=0)
        else:  # it says when each user of a survey was measured
            yield np.full((stop - start - 1, 1), trace.attrs[axis.step_attr])


def _loaded(own: xr.Variable) -> Floats:
    return np.asarray(own.compute(scheduler="synchronous").values, float)
