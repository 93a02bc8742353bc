"""Units and digits for showing values to people."""

import numpy as np
import xarray as xr

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9}
_RANGES = {"bit/s": "GMk", "bit": "GMk", "Hz": "GMk", "s": "mµn", "W": "kmµn"}


def in_display_units(values: xr.DataArray) -> xr.DataArray:
    """Scaled to the prefix that suits the typical value, such as Mbit/s or µs."""
    units = values.attrs.get("units", "1")
    if units not in _RANGES:
        return values
    sizes = np.abs(values.values[np.isfinite(values.values) & (values.values != 0)])
    typical = np.median(sizes) if sizes.size else 1.0
    allowed = [prefix for prefix in _PREFIXES if prefix in _RANGES[units]]
    prefix = next((one for one in allowed if typical >= _PREFIXES[one]), allowed[-1])
    return values.copy(data=values.values / _PREFIXES[prefix]).assign_attrs(units=prefix + units)


def axis_label(values: xr.DataArray) -> str:
    meaning = values.attrs.get("long_name", str(values.name or "value").replace("_", " "))
    units = values.attrs.get("units", "1")
    return meaning[:1].upper() + meaning[1:] + ("" if units == "1" else f" ({units})")


def rounded(value: float) -> str:
    """Four significant digits, without an exponent for everyday sizes."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
