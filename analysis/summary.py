"""The headline figures of a result."""

import numpy as np
import xarray as xr

from tracekit.arrays import Floats

# Slicing schedulers aim at the SLA exactly, so the last TTI can leave a slice a hair short.
SLA_TOLERANCE = 1e-3


def jain_index(rates: Floats) -> float:
    """(Σx)² / (n·Σx²): 1 for equal rates, all zero included, and 1 / n if one user gets all."""
    return float(rates.sum() ** 2 / (len(rates) * (rates**2).sum())) if rates.any() else 1.0


def summarize(result: xr.Dataset) -> xr.Dataset:
    """Means over TTIs. Fairness is among the users in slices, or all users if there are none."""
    rate_bps = result["rate_bps"].mean("tti").values
    slice_of_ue = result["slice"].values
    decided_s = result["decision_time_s"].values
    decided_s = decided_s[decided_s > 0]  # a held decision takes no time
    counted = slice_of_ue != "" if "sla_bps" in result else slice(None)
    summary = xr.Dataset(
        {
            "rbs_used": result["rbs_used"].mean(),
            "rate_bps": rate_bps.sum(),
            "jain_index": jain_index(rate_bps[counted]),
            "decision_time_median_s": np.median(decided_s),
            "decision_time_p99_s": np.percentile(decided_s, 99),
        }
    )
    if "sla_bps" in result:
        by_slice = [rate_bps[slice_of_ue == name].sum() for name in result["slice_name"].values]
        summary["sla_bps"] = result["sla_bps"]
        summary["slice_rate_bps"] = ("slice_name", by_slice)
        summary["sla_met"] = summary["slice_rate_bps"] >= (1 - SLA_TOLERANCE) * result["sla_bps"]
    return summary
