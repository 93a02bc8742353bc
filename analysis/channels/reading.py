"""What the functions on traces share: the channel as (tti, rb, ue, antenna), lazily or in turn."""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.arrays import Complexes, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.trace.chunks import prefetched
from tracekit.trace.dataset import check_frame_size, checked_blocks, checked_trace, unmasked
from tracekit.trace.radio_record import BUDGET, RECORD


def with_channels(
    trace: xr.Dataset, what: str, min_ues: int = 1, unused: Collection[str] = BUDGET
) -> xr.Dataset:
    """In standard form. A metric that reads the budget names in ``unused`` what it does not."""
    trace = checked_trace(trace, unused).drop_vars(RECORD)
    if "h" not in trace:
        raise TracekitError(
            f"{what} needs complex channels, but this trace holds MCS indices. Use a trace with h."
        )
    if trace.sizes["ue"] < min_ues:
        raise TracekitError(f"{what} compares users, but the trace has only one. Keep more.")
    return trace


def channel_blocks(trace: xr.Dataset, n_tti: int | None = None) -> Iterator[Complexes]:
    """Chunk by chunk. All antennas of all radio units and of the user count as antennas."""
    has_units = "ru" in trace["h"].dims
    return (_flattened(block, has_units) for block in prefetched(checked_blocks(trace, n_tti)))


def by_rb(block: Complexes) -> Complexes:
    """A block's TTIs as further RBs, which is how kernels take them."""
    return block.reshape(-1, *block.shape[2:])


def per_rb(
    trace: xr.Dataset, function: Callable[[Complexes], NDArray[Any]], keeps_ue: bool = False
) -> xr.DataArray:
    """Lazily, (tti, rb[, ue]), for a function from (rb, ue, antenna) to (rb[, ue])."""
    check_frame_size(trace)
    h, dims = trace["h"], ("tti", "rb", "ue")[: 2 + keeps_ue]
    whole_ttis = h.data.rechunk(dict.fromkeys(range(1, h.ndim), -1))
    values = whole_ttis.map_blocks(
        functools.partial(_applied, function, h.dims),
        drop_axis=range(len(dims), h.ndim),
        chunks=(whole_ttis.chunks[0], *((h.sizes[dim],) for dim in dims[1:])),
        meta=np.empty((0,) * len(dims)),
    )
    coords = {name: one for name, one in h.coords.items() if set(one.dims) <= set(dims)}
    return xr.DataArray(values, coords, dims)


def per_user(trace: xr.Dataset, values: NDArray[Any]) -> xr.DataArray:
    return trace["ue"].copy(data=values).rename(None)


def label_order(users: xr.Dataset | xr.DataArray) -> Ints:
    """Heuristics take users in this order, so that their answers do not hang on the trace's."""
    labels = users["ue"].values
    return np.argsort(labels.astype(str) if labels.dtype.kind == "O" else labels, kind="stable")


def _applied(
    function: Callable[[Complexes], NDArray[Any]], dims: tuple[Any, ...], block: Complexes
) -> NDArray[Any]:
    if not (np.isfinite(block).all() or np.isfinite(block := unmasked(block, dims)).all()):
        raise TracekitError(
            "The trace holds NaN or infinity. Use trace.fillna(0) to put such entries out of "
            "coverage."
        )
    block = _flattened(block, "ru" in dims)
    values = function(by_rb(block))
    return values.reshape(*block.shape[:2], *values.shape[1:])


def _flattened(block: Complexes, has_units: bool) -> Complexes:
    block = np.moveaxis(block, 1, 3) if has_units else block
    return frozen(block.reshape(*block.shape[:3], np.prod(block.shape[3:])))
