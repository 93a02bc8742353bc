"""Confidence intervals, over seeds or over blocks of one run's time."""

import json
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from tracekit.analysis.results.selections import after_warmup
from tracekit.analysis.results.summary import summarize
from tracekit.analysis.units import NOISE
from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError

# Between neighbouring quarters of blocks. If correlation decays exponentially, it is reached when a
# block lasts about five correlation times.
_MAX_CORRELATION = 0.5


def difference(own: Floats, reference: Floats) -> Floats:
    """It is 0 where the two differ by rounding alone, or are both infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isclose(own, reference, rtol=NOISE, atol=0), 0.0, own - reference)


def mean_of(values: Floats) -> float:
    """Of those that are not NaN. It is 0 where they cancel but for rounding."""
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan
    if np.isinf(values).any():
        return float(sum(values.tolist()))
    mean = float(values.mean())
    return mean if abs(mean) > NOISE * np.abs(values).max() else 0.0


def margin_of(values: Floats, centre: float, confidence: float, size: float) -> float:
    """Half the width of Student's interval. Scatter that is rounding beside ``size`` is none.

    Scatter is measured about ``centre``. For blocks, that is the whole run's figure, so a figure
    such as a percentile, which short blocks bias, gets a wider interval and not a misplaced one.
    """
    values = values[~np.isnan(values)]
    if not len(values) or np.isnan(centre):  # the baseline lacks this figure
        return np.nan
    if len(values) == 1 or np.isinf(values).any() or np.isinf(centre):
        return np.inf
    deviation = np.sqrt(((values - centre) ** 2).sum() / (len(values) - 1))
    quantile = special.stdtrit(len(values) - 1, (1 + confidence) / 2)
    return float(quantile * deviation / np.sqrt(len(values))) if deviation > NOISE * size else 0.0


def is_timing(metric: str) -> bool:
    """Times on the machine's clock vary from run to run, whatever the seed does."""
    return "_time_" in metric and metric.endswith("_s")


def unvaried(table: xr.Dataset) -> xr.DataArray:
    """Where several seeds gave the same in every figure, over the table's other axes."""
    found = table["rate_bps"].count("seed") > 1
    for name, values in table.data_vars.items():
        if "units" in values.attrs and "seed" in values.dims and not is_timing(str(name)):
            low, high = values.fillna(np.inf).min("seed"), values.fillna(-np.inf).max("seed")
            same = low.copy(data=(difference(low.values, high.values) == 0) | (low > high).values)
            found = found & same.all([dim for dim in same.dims if dim not in found.dims])
    return found


def unvaried_note(labels: list[str], blocks: bool = False) -> str:
    if blocks:
        return (
            f"All blocks of time gave the same for {', '.join(labels)}, so there is no interval. "
            "On a survey, draw users anew for each seed: users.n_drawn in a study."
        )
    return (
        f"The seeds did not vary anything for {', '.join(labels)}, so they give no interval. Use "
        "blocks of one run's time (compare or report with n_block=10), or draw users anew for "
        "each seed (users.n_drawn in a study)."
    )


def block_summaries(result: xr.Dataset, warmup_tti: int, n_block: int) -> Iterator[xr.Dataset]:
    """Each block has all before it as its warm-up, so that its delays and credit are exact."""
    n_tti = after_warmup(result, warmup_tti).sizes["tti"]
    if n_block > n_tti:
        raise TracekitError(f"n_block={n_block} is more than the {n_tti} TTIs. Lower it.")
    edges = warmup_tti + np.arange(n_block + 1) * n_tti // n_block
    for start, stop in zip(edges.tolist(), edges[1:].tolist(), strict=False):
        yield summarize(result.isel(tti=slice(stop)), start)


def warn_of_dependent_blocks(label: str, result: xr.Dataset, n_block: int) -> None:
    length = json.loads(result.attrs.get("trace_sizes", "{}")).get("tti", 1)
    if result.sizes["tti"] > length > 1:
        warnings.warn(
            f"The trace of {label} loops, so blocks repeat its channel and the intervals are too "
            f"narrow. Replay at most its {length} TTIs.",
            stacklevel=4,
        )
    for name in ("rate_bps", "backlog_bits"):
        if name in result and _neighbours_correlate(result[name].sum("ue").values, 4 * n_block):
            warnings.warn(
                f"The {name} of {label} changes too slowly for {n_block} blocks to be independent, "
                "so the intervals are too narrow. Use a longer run, a warm-up, or fewer blocks.",
                stacklevel=4,
            )
            return


def _neighbours_correlate(series: Floats, n_part: int) -> bool:
    means = np.array([one.mean() for one in np.array_split(series, min(n_part, len(series)))])
    swings = difference(means, np.array(means.mean()))
    return bool(swings[1:] @ swings[:-1] > _MAX_CORRELATION * (swings @ swings))
