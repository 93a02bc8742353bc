"""How long bits wait, and whose queue does not keep up."""

import itertools
import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tracekit.analysis.results.latency import Percents, over_percents
from tracekit.analysis.results.selections import (
    after_warmup,
    has_gaps,
    is_averaged,
    tti_numbers,
    with_queues,
)
from tracekit.analysis.results.waits import can_be_followed, waits_of
from tracekit.analysis.units import described
from tracekit.base.arrays import Bools
from tracekit.base.errors import TracekitError
from tracekit.base.settings import checked

_UNSTABLE_SHARE = 0.02


def delay_distribution(result: xr.Dataset, warmup_tti: int = 0) -> xr.DataArray:
    """The bits delivered from ``warmup_tti`` on, by how long they waited, (ue, delay_s).

    It is exact, unless bits came in TTIs that a selection has left out, or the result has format
    version 1 and HARQ or radio units. Such bits count at the mean delay of their TTI, with a
    warning, and the attribute ``approximate_share`` gives their share.
    """
    result = with_queues(result)
    after_warmup(result, warmup_tti)
    bits, estimated_bits = waits_of(result, warmup_tti)
    share = estimated_bits / max(int(bits.sum()), 1)
    if not is_averaged(result) and share:
        cause = (
            "came in TTIs that the selection leaves out or that do not follow on. For exact "
            "delays, keep the TTIs from the start and give warmup_tti"
            if can_be_followed(result)
            else "cannot be followed through HARQ or radio units in a result of format version 1. "
            "For exact delays, replay it"
        )
        warnings.warn(
            f"The delay percentiles are approximate: {100 * share:.3g}% of the bits count at the "
            f"mean delay of their TTI, as they {cause}.",
            stacklevel=2,
        )
    delay_s = np.arange(1, bits.shape[1] + 1) * result.attrs["tti_duration_s"]
    coords = {name: one.variable for name, one in result["ue"].coords.items()}
    coords["delay_s"] = xr.Variable("delay_s", delay_s, {"long_name": "delay", "units": "s"})
    counts = xr.DataArray(bits, coords, ("ue", "delay_s"))
    return described(counts, "delivered", "bit", "delivered_bits").assign_attrs(
        approximate_share=share
    )


def delay_percentiles(
    result: xr.Dataset, percents: Sequence[float] = (50, 90, 99, 100), warmup_tti: int = 0
) -> xr.DataArray:
    """The queueing delay of the bits of ``delay_distribution``, all users' together, (percent,)."""
    wanted = checked("percents", list(percents), Percents)
    bits = delay_distribution(result, warmup_tti)
    return percentiles_of(bits.sum("ue"), wanted).assign_attrs(
        approximate_share=bits.attrs["approximate_share"]
    )


def percentiles_of(bits: xr.DataArray, percents: list[float]) -> xr.DataArray:
    """For each percent, the least delay that so many of ``bits`` (delay_s,) do not exceed."""
    if not bits.any():
        raise TracekitError("No bits were delivered, so they have no delay. Look at backlog_bits.")
    so_far = np.cumsum(bits.values)
    # In whole bits, so that rounding cannot tip a percentile that falls on a step.
    needed = np.ceil(np.array(percents) / 100 * so_far[-1] * (1 - 1e-15)).clip(1, so_far[-1])
    delay_s = bits["delay_s"].values[np.searchsorted(so_far, needed)]
    return described(over_percents(delay_s, percents), "queueing delay", "s", "delay_s")


def unstable_queues(result: xr.Dataset) -> xr.DataArray:
    """Whether each user's service fails to keep up with its arrivals, (ue,).

    It does if more than 2% of them are dropped in each of the last two quarters. It does too if
    the queue is more than waiting for its turn, and

    - ends with more than came in the whole second half;
    - or is longer throughout the last eighth than it ever was in the first half;
    - or its least length rises through the last four eighths, by half in all, as it does under the
      mildest steady overload.
    """
    result = with_queues(result)
    n_tti, gaps = result.sizes["tti"], has_gaps(result)
    backlog, arrived, dropped = (
        result[f"{name}_bits"].data for name in ("backlog", "arrived", "dropped")
    )
    half, last_quarter = n_tti // 2, 3 * n_tti // 4
    overflows = np.ones(result.sizes["ue"], bool)
    for part in (slice(half, last_quarter), slice(last_quarter, n_tti)):
        overflows &= _total(dropped[part]) > _UNSTABLE_SHARE * _total(arrived[part])

    highest = np.asarray(backlog[:half].max(axis=0)) if half else 0
    grows = np.asarray(backlog[7 * n_tti // 8 :].min(axis=0)) > highest
    if gaps:  # what came is not known, but a queue that is never served shows
        grows |= _total(result["delivered_bits"].data[half:] + (backlog[half:] == 0)) == 0
    else:
        grows |= np.asarray(backlog[-1]) > _total(arrived[half:] - dropped[half:]).clip(min=0)
    if n_tti >= 8:
        edges = half + np.arange(5) * (n_tti - half) // 4
        least = np.array([backlog[a:b].min(axis=0) for a, b in itertools.pairwise(edges)])
        grows |= (np.diff(least, axis=0) > 0).all(axis=0) & (2 * least[3] > 3 * least[0])
    grows &= ~_awaits_its_turn(result)
    if (grows & ~overflows).any() and tti_numbers(result)[0] > n_tti:
        warnings.warn(
            f"Stability is judged on the {n_tti} selected TTIs alone, over which a stable queue "
            "can seem to grow, and then counts against its SLA. Keep the TTIs from the start, and "
            "give summarize warmup_tti.",
            stacklevel=2,
        )
    unstable = result["ue"].copy(data=overflows | grows)
    return described(unstable.compute(), "queue is unstable", "1", "unstable")


def _total(values: Any) -> Any:
    return np.asarray(values.sum(axis=0))


def _awaits_its_turn(result: xr.Dataset) -> Bools:
    """Whether a queue was empty within the last round, and has not been served since.

    In a round, every user of the cell could have had one RB.
    """
    attrs = result.attrs
    n_ue = json.loads(attrs.get("trace_sizes", "{}")).get("ue", result.sizes["ue"])
    hold_tti = json.loads(attrs.get("scheduler_options", "{}")).get("hold_tti", 1)
    round_tti = math.ceil(n_ue / attrs.get("n_rb", n_ue)) * hold_tti
    delivered, backlog = (
        result.variables[name][-round_tti:].values for name in ("delivered_bits", "backlog_bits")
    )
    # In less than a round, it cannot be told that a queue has missed its turn.
    empty = np.vstack([np.full(backlog.shape[1], len(backlog) < round_tti), backlog == 0])
    served_from = np.cumsum(delivered[::-1], axis=0)[::-1] > 0
    return (empty & ~np.vstack([served_from, np.zeros_like(empty[0])])).any(axis=0)


def queue_summary(whole: xr.Dataset, warmup_tti: int) -> dict[str, xr.DataArray]:
    result, bits = after_warmup(whole, warmup_tti), delay_distribution(whole, warmup_tti).sum("ue")
    served = bool(bits.any())
    mean_s = (bits * bits["delay_s"]).sum() / bits.sum() if served else np.inf
    top_s = percentiles_of(bits, [99]).item() if served else np.inf
    arrived = max(float(result["arrived_bits"].sum()), 1)
    return {
        "delay_s": described(mean_s, "mean delay", "s"),
        "delay_p99_s": described(top_s, "delay, 99th percentile", "s"),
        "dropped_share": described(
            result["dropped_bits"].sum() / arrived, "share of bits dropped", "1"
        ),
        "unstable_share": described(unstable_queues(whole).mean(), "share of queues unstable", "1"),
    }
