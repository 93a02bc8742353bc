"""Schedulers side by side, with confidence intervals over seeds."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tracekit.analysis.results.reading import Results, by_label
from tracekit.analysis.results.summary import grid_of, study_table, summarize
from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.settings import Risk, checked

_USUAL_METRICS = (
    "rbs_used", "rate_bps", "geometric_mean_rate_bps", "rate_p5_bps", "jain_index",
    "never_served_ues", "slas_met", "slice_rate_bps", "delay_s", "delay_p99_s", "dropped_share",
    "qos_missed", "bler", "decision_time_median_s", "decision_time_p99_s",
)  # fmt: skip

# The attributes in which results must agree to be comparable.
_CONDITIONS = {
    "traces": ("trace_first_tti_sha256", "trace_sizes", "tti_duration_s", "rb_bandwidth_hz"),
    "links": ("link", "tx_power_w", "noise_w"),
    "slices": ("slices",),
    "traffic": ("traffic",),
    "seeds": ("seed",),
}


def compare(
    results: Results,
    metrics: Sequence[str] | None = None,
    *,
    baseline: str | None = None,
    warmup_tti: int = 0,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """One row per figure and scheduler, with the mean over seeds.

    Parameters
    ----------
    results
        A list of results; a dict from labels to a result, or to one per seed; or the table of
        ``tk.sweep``, whose grid then leads the index.
    metrics
        Names from ``summarize``; by default the usual ones that the results have.
    baseline
        The label that ``difference`` is taken from; by default the first.

    Returns
    -------
    The columns ``units``, ``n_seed``, ``mean`` and ``difference``. With several seeds, ``margin``
    and ``difference_margin`` are the half-widths of Student's intervals. Differences are paired by
    seed, so that what the seeds do to all schedulers alike cancels.
    """
    table = study_table(results)
    if table is None:
        table = _summaries(by_label(results), warmup_tti)
    elif warmup_tti:
        raise TracekitError("A study is already summarised. Set its own warmup_tti instead.")
    labels = table["scheduler"].values.tolist()
    baseline = labels[0] if baseline is None else baseline
    if baseline not in labels:
        raise TracekitError(unknown_name("baseline", baseline, labels))
    if "error" in table and (table["error"] != "").any():
        warnings.warn("Some runs failed, and their seeds are left out; see error.", stacklevel=2)
    confidence = checked("confidence", confidence, Risk)

    grid = grid_of(table)
    rows = []
    for place in np.ndindex(*(table.sizes[dim] for dim in grid)):
        point = table.isel(dict(zip(grid, place, strict=True)))
        at = {dim: point[dim].item() for dim in grid}
        for metric, values in _figures(point, metrics):
            by_seed = values.transpose("scheduler", "seed").values.astype(float)
            for label, own in zip(labels, by_seed, strict=True):
                if not np.isnan(own).all():
                    names = {"metric": metric, "scheduler": label, "units": values.units}
                    reference = by_seed[labels.index(baseline)]
                    rows.append(at | names | _statistics(own, reference, confidence))
    frame = pd.DataFrame(rows).set_index([*grid, "metric", "scheduler"])
    frame = frame.drop(columns=["margin", "difference_margin"] * (table.sizes["seed"] == 1))
    frame.attrs = {"baseline": baseline, "confidence": confidence}
    return frame


def _summaries(runs: Mapping[str, list[xr.Dataset]], warmup_tti: int) -> xr.Dataset:
    counts = {label: len(own) for label, own in runs.items()}
    if len(set(counts.values())) > 1:
        raise TracekitError(f"Results are paired by seed, so give each label as many: {counts}.")
    paired = {label: sorted(own, key=_replication) for label, own in runs.items()}
    for label, own in paired.items():
        if len({_replication(one) for one in own}) < len(own):
            raise TracekitError(
                f"Two results of {label} share their trace and seed, so they are not independent. "
                "Drop one, or give each its own label in a dict."
            )
    _warn_of_differences(list(paired.values()))
    summaries = [
        summarize(one, warmup_tti).expand_dims(scheduler=[label], seed=[number])
        for label, own in paired.items()
        for number, one in enumerate(own)
    ]
    merged = xr.merge(summaries, join="outer", compat="no_conflicts", combine_attrs="override")
    order = {"scheduler": list(runs)}
    if "slice_name" in merged.dims:
        names = (name for one in summaries for name in one.indexes.get("slice_name", ()))
        order["slice_name"] = list(dict.fromkeys(names))
    return merged.sel(order)


def _replication(result: xr.Dataset) -> tuple[int, str]:
    return result.attrs.get("seed", 0), result.attrs.get("trace_first_tti_sha256", "")


def _warn_of_differences(runs: list[list[xr.Dataset]]) -> None:
    def differ(results: Sequence[xr.Dataset], names: Sequence[str]) -> bool:
        return len({tuple(one.attrs.get(name) for name in names) for one in results}) > 1

    pairs = list(zip(*runs, strict=True))
    unlike = [what for what, names in _CONDITIONS.items() if any(differ(x, names) for x in pairs)]
    if "links" not in unlike and any(differ(own, ["link"]) for own in runs):
        unlike.append("links")
    if len({one.sizes["tti"] for own in runs for one in own}) > 1:
        unlike.append("numbers of TTIs")
    if unlike:
        note = f"The results come from different {' and '.join(unlike)}, so not only the schedulers"
        warnings.warn(f"{note} differ.", stacklevel=4)


def _figures(table: xr.Dataset, metrics: Sequence[str] | None) -> Iterator[tuple[str, Any]]:
    known = [str(name) for name, one in table.data_vars.items() if "units" in one.attrs]
    usual = [name for name in _USUAL_METRICS if name in known]
    for name in [metrics] if isinstance(metrics, str) else metrics or usual:
        if name not in known:
            raise TracekitError(unknown_name("metric", name, known))
        if "slice_name" not in table[name].dims:
            yield name, table[name]
        else:
            for values in table[name].transpose("slice_name", ...):
                yield f"{name}: {values['slice_name'].item()}", values


def _statistics(own: Floats, reference: Floats, confidence: float) -> dict[str, float]:
    with np.errstate(invalid="ignore"):  # a delay can be infinite in both
        differences = np.where(own == reference, 0.0, own - reference)
    mean, margin = _mean_and_margin(own, confidence)
    difference, difference_margin = _mean_and_margin(differences, confidence)
    return {
        "n_seed": int(np.count_nonzero(~np.isnan(own))),
        "mean": mean,
        "margin": margin,
        "difference": difference,
        "difference_margin": difference_margin,
    }


def _mean_and_margin(values: Floats, confidence: float) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    if not len(values):  # the baseline lacks this figure
        return np.nan, np.nan
    if len(values) == 1 or np.isinf(values).any():
        return sum(values.tolist()) / len(values), np.inf
    quantile = special.stdtrit(len(values) - 1, (1 + confidence) / 2)
    return float(values.mean()), quantile * values.std(ddof=1) / np.sqrt(len(values))
