"""How long decisions take, and how long bits wait."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from tracekit.analysis.results.reading import checked_result
from tracekit.analysis.units import described
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Positive, checked

Percents = list[Annotated[float, Field(ge=0, le=100)]]

_UNSTABLE_SHARE = 0.02


def decision_times_s(result: xr.Dataset) -> np.ndarray:
    times_s = checked_result(result)["decision_time_s"].values
    return times_s[times_s > 0] if times_s.any() else times_s  # a held decision takes no time


def _percentiles(values: np.ndarray, percents: list[float]) -> xr.DataArray:
    return xr.DataArray(values, {"percent": percents}, "percent")


def decision_time_percentiles(
    result: xr.Dataset, percents: Sequence[float] = (50, 90, 99, 100)
) -> xr.DataArray:
    """Over the TTIs in which the scheduler was asked, (percent,)."""
    wanted = checked("percents", list(percents), Percents)
    times_s = _percentiles(np.percentile(decision_times_s(result), wanted), wanted)
    return described(times_s, "decision time", "s", "decision_time_s")


def deadline_miss_rate(result: xr.Dataset, deadline_s: float | None = None) -> xr.DataArray:
    """The share of decisions that took longer than ``deadline_s``, by default one TTI."""
    times_s = decision_times_s(result)
    limit_s = result.attrs["tti_duration_s"] if deadline_s is None else deadline_s
    late = times_s > checked("deadline_s", limit_s, Positive)
    return described(late.mean(), "share of decisions late", "1", "deadline_miss_rate")


def _with_queues(result: xr.Dataset) -> xr.Dataset:
    if "delay_s" not in checked_result(result):
        raise TracekitError("With full buffers nothing waits. Replay with traffic=tk.Traffic(...).")
    return result


def delay_percentiles(
    result: xr.Dataset, percents: Sequence[float] = (50, 90, 99, 100)
) -> xr.DataArray:
    """The queueing delay of the delivered bits, (percent,).

    Each bit is counted at the mean delay of those that its user received in the same TTI.
    """
    wanted = checked("percents", list(percents), Percents)
    bits = _with_queues(result)["delivered_bits"].values
    if not bits.any():
        raise TracekitError("No bits were delivered, so they have no delay. Look at backlog_bits.")
    delay_s = result["delay_s"].values[bits > 0]
    values = np.percentile(delay_s, wanted, weights=bits[bits > 0], method="inverted_cdf")
    return described(_percentiles(values, wanted), "queueing delay", "s", "delay_s")


def unstable_queues(result: xr.Dataset) -> xr.DataArray:
    """Whether each user's arrivals keep outrunning its service in the second half, (ue,).

    They do if, in each of the last two quarters, more than 2% of them are dropped or left waiting;
    or if the least backlog rises through the last four eighths, by half in all, as it does under
    the mildest steady overload.
    """
    n_tti = _with_queues(result).sizes["tti"]
    unstable = xr.ones_like(result["ue"], bool)
    for start, stop in ((n_tti // 2, 3 * n_tti // 4), (3 * n_tti // 4, n_tti)):
        part = result[["arrived_bits", "delivered_bits"]].isel(tti=slice(start, stop)).sum("tti")
        unstable &= part["delivered_bits"] < (1 - _UNSTABLE_SHARE) * part["arrived_bits"]
    if n_tti >= 8:
        eighths = np.array_split(result["backlog_bits"].values[n_tti // 2 :], 4)
        least = np.array([one.min(axis=0) for one in eighths])
        unstable |= (np.diff(least, axis=0) > 0).all(axis=0) & (2 * least[3] > 3 * least[0])
    return described(unstable.compute(), "queue is unstable", "1", "unstable")


def slice_delay_met(result: xr.Dataset) -> xr.DataArray | bool:
    """Whether at most ``delay_risk`` of each slice's bits were late or dropped, (slice_name,)."""
    if "late_bits" not in result:
        return True
    member = (result["slice_name"] == result["slice"]).drop_vars("slice")
    missed, arrived = (
        (result[n].sum("tti") * member).sum("ue") for n in ("late_bits", "arrived_bits")
    )
    return missed <= result["delay_risk"] * arrived


def queue_summary(result: xr.Dataset) -> dict[str, xr.DataArray]:
    bits = result["delivered_bits"]
    served = bool(bits.any())
    mean_s = (result["delay_s"] * bits).sum() / bits.sum() if served else np.inf
    top_s = delay_percentiles(result, [99]).item() if served else np.inf
    arrived = max(float(result["arrived_bits"].sum()), 1)
    return {
        "delay_s": described(mean_s, "mean delay", "s"),
        "delay_p99_s": described(top_s, "delay, 99th percentile", "s"),
        "dropped_share": described(
            result["dropped_bits"].sum() / arrived, "share of bits dropped", "1"
        ),
        "unstable_share": described(
            unstable_queues(result).mean(), "share of queues unstable", "1"
        ),
    }
