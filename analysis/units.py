"""Units and digits for showing values to people."""

import re
from typing import Any

import numpy as np
import xarray as xr

# Values that differ by less than this share of their size differ by rounding alone.
NOISE = 1e-11
_LEAST_BITS = 1e-6  # what sums of bits leave of zero is less

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
_RANGES = {"bit/s": "GMk ", "bit": "GMk ", "Hz": "GMk ", "s": " mµn", "W": "k mµn"}
_TITLES = {
    "bler": "first-transmission BLER",
    "cell_efficiency": "spectral efficiency per cell",
    "csi_delay_tti": "CSI delay (TTIs)",
    "csi_period_tti": "sounding period (TTIs)",
    "decision_time_median_s": "decision time, median",
    "decision_time_p99_s": "decision time, 99th percentile",
    "delay_p99_s": "delay, 99th percentile",
    "delay_s": "mean delay",
    "efficiency_p5": "user spectral efficiency, 5th percentile",
    "file_delay_s": "mean time of a file or frame",
    "in_time_share": "share of frames in time",
    "jain_index": "Jain's index",
    "jain_index_within_slices": "Jain's index within slices",
    "lost_file_share": "share of files or frames lost",
    "n_antenna": "antennas",
    "n_drawn": "users",
    "n_ue": "users",
    "never_served_ues": "users never served",
    "perceived_rate_bps": "perceived rate, mean",
    "perceived_rate_p5_bps": "perceived rate, 5th percentile",
    "perceived_rate_p50_bps": "perceived rate, median",
    "perceived_rate_p95_bps": "perceived rate, 95th percentile",
    "qos_missed": "share of QoS missed",
    "qos_violated": "share of QoS violated",
    "rate_bps": "total rate",
    "rate_p5_bps": "user rate, 5th percentile",
    "rbs_used": "RBs used",
    "rf_chains": "RF chains",
    "satisfied_share": "share of users satisfied",
    "sla": "SLA",
    "sla_violation_rate": "share of TTIs behind the SLA",
    "slas_met": "share of SLAs met",
    "snr_db": "SNR (dB)",
    "unfinished_file_share": "share of files or frames unfinished",
    "unstable_share": "share of queues unstable",
}


def described(values: Any, meaning: str, units: str, name: str | None = None) -> xr.DataArray:
    array = xr.DataArray(values).drop_attrs(deep=False).assign_attrs(long_name=meaning, units=units)
    return array.rename(name) if name else array


def without_noise(values: xr.DataArray) -> xr.DataArray:
    """With 0 for what rounding has left of it, judged by the other values and by the units."""
    sizes = np.abs(values.values.astype(float))
    least = _LEAST_BITS if values.attrs.get("units") in ("bit", "bit/s") else 0.0
    least = max(least, NOISE * sizes[np.isfinite(sizes)].max(initial=0))
    return values.copy(data=np.where(sizes < least, 0.0, values.values))


def in_display_units(values: xr.DataArray) -> xr.DataArray:
    """Scaled to the prefix that suits the larger values, such as Mbit/s or µs.

    The attribute ``scale`` is what they were divided by.
    """
    units = values.attrs.get("units", "1")
    if units not in _RANGES:
        return values
    sizes = np.abs(values.values[np.isfinite(values.values) & (values.values != 0)])
    typical = np.percentile(sizes, 90) if sizes.size else 1.0
    allowed = [prefix for prefix in _PREFIXES if (prefix or " ") in _RANGES[units]]
    prefix = next((one for one in allowed if typical >= _PREFIXES[one]), allowed[-1])
    scale = _PREFIXES[prefix]
    return values.copy(data=values.values / scale).assign_attrs(units=prefix + units, scale=scale)


def axis_label(values: xr.DataArray) -> str:
    meaning = values.attrs.get("long_name", str(values.name or "value").replace("_", " "))
    units = values.attrs.get("units", "1")
    return meaning[:1].upper() + meaning[1:] + ("" if units == "1" else f" ({units})")


def metric_title(metric: str, units: str) -> str:
    """For a name of ``summarize``, which a colon and a slice's name may follow."""
    name, colon, slice_name = metric.partition(": ")
    words = _TITLES.get(name) or re.sub(r"_(s|bps|bits)$" * (units != "1"), "", name)
    meaning = words.replace("_", " ") + colon + slice_name
    return axis_label(xr.DataArray(0, attrs={"long_name": meaning, "units": units}))


def rounded(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:z.4g}"
