"""From a trace, a link and slices to the cell and the referee of a replay."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import xarray as xr

from tracekit.engine.contract import Cell
from tracekit.engine.frames import mean_gain
from tracekit.engine.referee import DownlinkReferee, McsTraceReferee, Referee
from tracekit.engine.slices import Slice, assign_slices
from tracekit.errors import TracekitError
from tracekit.phy.link import Link, resolve_budget, table_of
from tracekit.trace import checked_trace


class Setup(NamedTuple):
    trace: xr.Dataset  # in standard form, without optional axes
    cell: Cell
    referee: Referee
    budget: str  # in words, for the result


def set_up(trace: xr.Dataset, link: Link, slices: Iterable[Any], seed: int) -> Setup:
    trace = _single_cell(checked_trace(trace))
    if not isinstance(link, Link):
        raise TracekitError(f"link must be a tk.Link(...), not a {type(link).__name__}.")
    slices = (slices,) if isinstance(slices, Slice) else tuple(slices)
    if not all(isinstance(one, Slice) for one in slices):
        raise TracekitError("slices must be a list of tk.Slice(name, ues, sla_bps).")
    slice_of_ue = assign_slices(slices, trace["ue"].to_index())

    if "h" in trace:
        tx_power_w, noise_w, budget = resolve_budget(link, trace.attrs, lambda: mean_gain(trace))
    else:
        _check_link_for_mcs(link)
        tx_power_w, noise_w, budget = 1.0, 1.0, "the trace's own MCS indices"
    cell = Cell(
        n_rb=trace.sizes["rb"],
        n_ue=trace.sizes["ue"],
        n_antenna=trace.sizes.get("antenna", 1) if "h" in trace else 1,
        tti_duration_s=float(trace.attrs["tti_duration_s"]),
        rb_bandwidth_hz=float(trace.attrs["rb_bandwidth_hz"]),
        link=link,
        tx_power_w=float(tx_power_w),
        noise_w=float(noise_w),
        mcs_table=table_of(link),
        slices=slices,
        slice_of_ue=slice_of_ue,
        seed=seed,
    )
    referee = DownlinkReferee(cell) if "h" in trace else McsTraceReferee(cell)
    return Setup(trace, cell, referee, budget)


def _single_cell(trace: xr.Dataset) -> xr.Dataset:
    optional = [dim for dim in ("ru", "ue_antenna") if dim in trace.dims]
    for dim in optional:
        if trace.sizes[dim] > 1:
            raise TracekitError(
                f"The downlink referee takes one {dim}, but the trace has {trace.sizes[dim]}. Pick "
                f"one with trace.isel({dim}=0), or --select {dim}=0 on the command line."
            )
    return trace.squeeze(optional, drop=True)


def _check_link_for_mcs(link: Link) -> None:
    for name in ("tx_power_w", "noise_w", "snr_db", "csi_nmse_db", "sinr_thresholds_db", "rate"):
        if getattr(link, name) != Link.model_fields[name].default:
            raise TracekitError(
                f"Link({name}={getattr(link, name)!r}) needs complex channels, but the trace holds "
                f"MCS indices. Leave {name} out."
            )
