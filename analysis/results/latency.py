"""How long decisions take."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from tracekit.analysis.results.selections import checked_result, tti_duration_s
from tracekit.analysis.units import described
from tracekit.base.settings import Positive, checked

Percents = list[Annotated[float, Field(ge=0, le=100)]]


def decision_times_s(result: xr.Dataset) -> np.ndarray:
    times_s = checked_result(result)["decision_time_s"].values
    return times_s[times_s > 0] if times_s.any() else times_s  # a held decision takes no time


def over_percents(values: np.ndarray, percents: list[float]) -> xr.DataArray:
    return xr.DataArray(values, {"percent": percents}, "percent")


def decision_time_percentiles(
    result: xr.Dataset, percents: Sequence[float] = (50, 90, 99, 100)
) -> xr.DataArray:
    """Over the TTIs in which the scheduler was asked, (percent,)."""
    wanted = checked("percents", list(percents), Percents)
    times_s = over_percents(np.percentile(decision_times_s(result), wanted), wanted)
    return described(times_s, "decision time", "s", "decision_time_s")


def deadline_miss_rate(result: xr.Dataset, deadline_s: float | None = None) -> xr.DataArray:
    """The share of decisions that took longer than ``deadline_s``, by default one TTI."""
    times_s = decision_times_s(result)
    limit_s = tti_duration_s(result) if deadline_s is None else deadline_s
    late = times_s > checked("deadline_s", limit_s, Positive)
    return described(late.mean(), "share of decisions late", "1", "deadline_miss_rate")
