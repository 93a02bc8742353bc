"""How well each slice's SLA is kept."""

import numpy as np
import xarray as xr

from tracekit.analysis.results.latency import slice_delay_met
from tracekit.analysis.results.reading import checked_result
from tracekit.analysis.units import described
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, checked

# Slicing schedulers aim at the SLA exactly, so rounding can leave a slice a hair short.
_TOLERANCE = 1e-3


def slice_names(result: xr.Dataset) -> xr.DataArray:
    if "sla_bps" not in checked_result(result):
        raise TracekitError("The result has no slices. Replay with slices=[tk.Slice(...), ...].")
    return result["slice_name"]


def _by_slice(result: xr.Dataset, name: str) -> xr.DataArray:
    member = (slice_names(result) == result["slice"]).drop_vars("slice").astype(float)
    return xr.dot(result[name], member, dim="ue").transpose("tti", "slice_name")


def slice_rate(result: xr.Dataset) -> xr.DataArray:
    """The sum of each slice's users' rates, (tti, slice_name)."""
    return described(_by_slice(result, "rate_bps"), "slice rate", "bit/s", "slice_rate_bps")


def _owed_bps(result: xr.Dataset, window_tti: int | None) -> xr.DataArray:
    """The SLA; with traffic, no more than the slice has had to send in the window."""
    owed = result["sla_bps"].broadcast_like(slice_rate(result))
    if "backlog_bits" not in result:
        return owed
    waiting_bps = _by_slice(result, "backlog_bits") / result.attrs["tti_duration_s"]
    span = np.minimum(np.arange(1, result.sizes["tti"] + 1), window_tti or np.inf)
    offered = _running_mean(slice_rate(result), window_tti) + waiting_bps / xr.DataArray(
        span, dims="tti"
    )
    return owed.where(owed < offered, offered)


def _running_mean(rate_bps: xr.DataArray, window_tti: int | None) -> xr.DataArray:
    """Over the last ``window_tti`` TTIs, or as many as there have been."""
    window = len(rate_bps) if window_tti is None else checked("window_tti", window_tti, Count)
    total = np.cumsum(rate_bps.values, axis=0)
    total[window:] -= total[:-window].copy()
    return rate_bps.copy(data=total / np.minimum(np.arange(1, len(total) + 1), window)[:, None])


def sla_attainment(result: xr.Dataset, window_tti: int | None = None) -> xr.DataArray:
    """The mean rate over a sliding window, as a share of what is owed, (tti, slice_name).

    By default the window reaches back to the start. Where nothing is owed, it is 1.
    """
    mean_bps, owed_bps = (
        _running_mean(slice_rate(result), window_tti),
        _owed_bps(result, window_tti),
    )
    share = (mean_bps / owed_bps.where(owed_bps > 0)).fillna(1.0)
    return described(share, "rate over SLA", "1", "sla_attainment")


def sla_deficit(result: xr.Dataset) -> xr.DataArray:
    """Bits owed at the end of each TTI, (tti, slice_name). An et al., Eq. (2)."""
    short_bps = _owed_bps(result, None) - _running_mean(slice_rate(result), None)
    elapsed_s = (
        xr.DataArray(np.arange(1, result.sizes["tti"] + 1), dims="tti")
        * result.attrs["tti_duration_s"]
    )
    bits = (short_bps * elapsed_s).clip(min=0).transpose("tti", ...)
    return described(bits, "SLA deficit", "bit", "sla_deficit_bits")


def sla_violation_rate(result: xr.Dataset, window_tti: int | None = None) -> xr.DataArray:
    """The share of TTIs in which ``sla_attainment`` is more than 0.1% short, (slice_name,)."""
    behind = sla_attainment(result, window_tti) < 1 - _TOLERANCE
    return described(behind.mean("tti"), "share of TTIs behind the SLA", "1", "sla_violation_rate")


def longest_outage(result: xr.Dataset, window_tti: int | None = None) -> xr.DataArray:
    """The longest unbroken time for which ``sla_attainment`` is short, (slice_name,)."""
    behind = (sla_attainment(result, window_tti) < 1 - _TOLERANCE).values
    tti = np.arange(1, len(behind) + 1)[:, None]
    run = (tti - np.maximum.accumulate(np.where(behind, 0, tti))).max(axis=0)
    seconds = slice_names(result).copy(data=run * result.attrs["tti_duration_s"])
    return described(seconds, "longest outage", "s", "longest_outage_s")


def sla_met(result: xr.Dataset) -> xr.DataArray:
    """Whether the rate over the whole result, and any delay bound, is kept, (slice_name,)."""
    met = sla_attainment(result).isel(tti=-1, drop=True) >= 1 - _TOLERANCE
    return described(met & slice_delay_met(result), "SLA met", "1", "sla_met")


def rbs_saved(result: xr.Dataset, baseline: xr.Dataset | None = None) -> xr.DataArray:
    """The share of RBs that ``result`` does without: of ``baseline``'s, or else of the band's."""
    used = checked_result(result)["rbs_used"].mean()
    whole = (
        result.attrs["n_rb"] if baseline is None else checked_result(baseline)["rbs_used"].mean()
    )
    if whole == 0:
        raise TracekitError("The baseline uses no RBs, so none can be saved. Choose another.")
    return described(1 - used / whole, "share of RBs saved", "1", "rbs_saved")
