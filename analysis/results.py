"""What the functions on results share."""

from typing import Any

import xarray as xr

from tracekit.errors import TracekitError
from tracekit.settings import Natural, checked

_COMMON = {"rate_bps", "rbs_used", "decision_time_s", "scheduled", "sinr", "mcs"}
_UNITS_BY_SUFFIX = {"s": "s", "bps": "bit/s", "bits": "bit", "w": "W", "db": "dB"}


def checked_result(result: object) -> xr.Dataset:
    if not (isinstance(result, xr.Dataset) and "rate_bps" in result and "tti" in result.dims):
        raise TracekitError(
            "Expected the result of one replay, with rate_bps over tti. Get one from tk.replay or "
            "tk.open_result."
        )
    if 0 in result["rate_bps"].shape:
        raise TracekitError("The result has no TTIs or no users; check the selection made on it.")
    return result


def after_warmup(result: xr.Dataset, warmup_tti: int) -> xr.Dataset:
    n_tti = checked_result(result).sizes["tti"]
    if checked("warmup_tti", warmup_tti, Natural) >= n_tti:
        raise TracekitError(f"warmup_tti={warmup_tti} leaves none of the {n_tti} TTIs. Lower it.")
    return result.isel(tti=slice(warmup_tti, None))


def described(values: Any, meaning: str, units: str, name: str | None = None) -> xr.DataArray:
    array = xr.DataArray(values).drop_attrs(deep=False).assign_attrs(long_name=meaning, units=units)
    return array.rename(name) if name else array


def family_variables(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Means of the further variables over TTIs and users.

    A time of 0 is a step that did not run.
    """
    means = {}
    for name, values in result.data_vars.items():
        if name not in _COMMON and "tti" in values.dims:
            timed = str(name).endswith("_time_s") and bool(values.any())
            mean = values.where(values > 0).mean() if timed else values.mean()
            words, _, suffix = str(name).rpartition("_")
            units = _UNITS_BY_SUFFIX.get(suffix) if words else None
            meaning = (words if units else str(name)).replace("_", " ")
            means[str(name)] = described(mean.compute(), meaning, units or "1")
    return means
