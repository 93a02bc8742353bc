"""What the functions on results share."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

from tracekit.analysis.units import described
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Natural, checked

Results = xr.Dataset | Iterable[xr.Dataset] | Mapping[str, xr.Dataset | Iterable[xr.Dataset]]

_COMMON = {"rate_bps", "rbs_used", "decision_time_s", "scheduled", "sinr", "mcs"}


def checked_result(result: object) -> xr.Dataset:
    if not (isinstance(result, xr.Dataset) and "rate_bps" in result and "tti" in result.dims):
        raise TracekitError(
            "Expected the result of one replay, with rate_bps over tti. Get one from tk.replay or "
            "tk.open_result."
        )
    if 0 in result["rate_bps"].shape:
        raise TracekitError("The result has no TTIs or no users; check the selection made on it.")
    return result


def label_of(result: xr.Dataset) -> str:
    return str(result.attrs.get("scheduler", "result"))


def by_label(results: Results) -> dict[str, list[xr.Dataset]]:
    """Unlabelled results go by their scheduler, with the options in which its results differ."""
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset) and results:
        return {str(label): _listed(own) for label, own in results.items()}
    listed, runs = _listed(results), dict[str, list[xr.Dataset]]()
    for result in listed:
        alike = [_options(one) for one in listed if label_of(one) == label_of(result)]
        own = [f"{k}={v}" for k, v in _options(result).items() if any(x.get(k) != v for x in alike)]
        runs.setdefault(",".join([label_of(result), *own]), []).append(result)
    return runs


def _listed(results: Any) -> list[xr.Dataset]:
    several = isinstance(results, Iterable) and not isinstance(results, xr.Dataset)
    return [checked_result(one) for one in (list(results) or [None] if several else [results])]


def _options(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs.get("scheduler_options", "{}"))


def conditions(result: xr.Dataset) -> Iterator[str]:
    """Sentences on what a result rests on."""
    attrs = result.attrs
    yield (
        f"Trace: {attrs['trace_origin']}, {result.sizes['ue']} users, {result.sizes['tti']} TTIs. "
        f"Link: {json.loads(attrs['link'])['rate']} rates, {attrs['link_budget']}."
    )
    assumed = [
        f"{name} = {attrs[name]:g}" for name in attrs["trace_assumed"].split() if name in attrs
    ]
    if assumed:
        yield f"Assumed, as the trace does not say: {', '.join(assumed)}."
    if attrs["partial"]:
        yield f"Partial: stopped after {result.sizes['tti']} of {attrs['n_tti']} TTIs."
    if "sla_bps" not in result and "backlog_bits" not in result:
        yield "No slices were given, so all users want as much as they can get."


def after_warmup(result: xr.Dataset, warmup_tti: int) -> xr.Dataset:
    n_tti = checked_result(result).sizes["tti"]
    if checked("warmup_tti", warmup_tti, Natural) >= n_tti:
        raise TracekitError(f"warmup_tti={warmup_tti} leaves none of the {n_tti} TTIs. Lower it.")
    return result.isel(tti=slice(warmup_tti, None))


def family_variables(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Means of the further variables over TTIs and users.

    A time of 0 is a step that did not run.
    """
    means = {}
    for name, values in result.data_vars.items():
        if name not in _COMMON and "tti" in values.dims:
            timed = str(name).endswith("_time_s") and bool(values.any())
            mean = values.where(values > 0).mean() if timed else values.mean()
            meaning, units = values.attrs.get("long_name", name), values.attrs.get("units", "1")
            means[str(name)] = described(mean.compute(), meaning, units)
    return means
