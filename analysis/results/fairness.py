"""How evenly a result serves its users, judged by their mean rates.

Where there are slices, users outside them are owed nothing and do not count.
"""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from tracekit.analysis.results.selections import checked_result
from tracekit.analysis.results.sla import with_slices
from tracekit.analysis.units import described
from tracekit.base.settings import checked

Percent = Annotated[float, Field(ge=0, le=100)]


def user_rate(result: xr.Dataset) -> xr.DataArray:
    """Each counted user's mean rate, (ue,)."""
    return described(_counted(result)["rate_bps"].mean("tti").compute(), "mean rate", "bit/s")


def _counted(result: xr.Dataset) -> xr.Dataset:
    result = checked_result(result)
    sliced = result["slice"].values != ""
    return result.isel(ue=sliced) if sliced.any() and not sliced.all() else result


def never_served_ues(result: xr.Dataset) -> xr.DataArray:
    """How many counted users had something to send, and got nothing."""
    result = _counted(result)
    unserved = ~(result["rate_bps"] > 0).any("tti")
    if "backlog_bits" in result:
        unserved = unserved & (result["backlog_bits"] + result["dropped_bits"] > 0).any("tti")
    return described(unserved.sum().compute(), "users never served", "1")


def jain_index(result: xr.Dataset, per_slice: bool = False) -> xr.DataArray:
    """(Σx)² / (n·Σx²): 1 for equal rates, all zero included, and 1 / n if one user gets all."""
    rate_bps = user_rate(result)
    if not per_slice:
        return described(_jain(rate_bps.values), "Jain's index", "1", "jain_index")
    names = with_slices(result)["slice_name"]
    values = [_jain(rate_bps.values[rate_bps["slice"].values == name]) for name in names.values]
    return described(names.copy(data=values), "Jain's index", "1", "jain_index")


def _jain(rates: np.ndarray) -> float:
    return float(rates.sum() ** 2 / (len(rates) * (rates**2).sum())) if rates.any() else 1.0


def pf_utility(result: xr.Dataset) -> xr.DataArray:
    """Σ ln(mean rate in bit/s). It is −∞ if any user gets nothing."""
    rates = user_rate(result).values
    utility = np.log(rates).sum() if rates.all() else -np.inf
    return described(utility, "PF utility", "1", "pf_utility")


def geometric_mean_rate(result: xr.Dataset) -> xr.DataArray:
    """The geometric mean over users; 0 if any of them gets nothing."""
    rates = user_rate(result).values
    mean = np.exp(np.log(rates).mean()) if rates.all() else 0.0
    return described(mean, "geometric mean rate", "bit/s", "geometric_mean_rate_bps")


def percentile_rate(result: xr.Dataset, percent: float = 5) -> xr.DataArray:
    """The mean rate that ``percent`` of the users fall below: the cell edge's, by default."""
    value = np.percentile(user_rate(result), checked("percent", percent, Percent))
    return described(value, f"user rate, percentile {percent:g}", "bit/s", "rate_bps")
