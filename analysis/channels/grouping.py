"""Groups of users that can share an RB: how few there can be, how long they last, what they give.

Users conflict if their mean correlation exceeds a threshold (An et al., §4.1).
"""

import itertools
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from tracekit.analysis.channels.coherence import first_fall
from tracekit.analysis.channels.correlations import (
    Correlated,
    correlation,
    mean_correlation,
    pairs_of,
)
from tracekit.analysis.channels.gains import snr_per_gain
from tracekit.analysis.channels.lags import on_grid
from tracekit.analysis.channels.reading import channel_blocks, label_order, with_channels
from tracekit.analysis.units import described
from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Share, checked
from tracekit.link.options import Link
from tracekit.phy.grouping import colour_users
from tracekit.phy.zf import zf_gains
from tracekit.trace.radio_record import budget_set_by

_CLIQUE_STARTS = 64
_RATED_TTIS = 8
_NOBODY_COVERED = "No user is ever covered, so there is nobody to group. Check the selection."


def group_users(trace: Correlated, threshold: float = 0.5) -> xr.DataArray:
    """A group number per user, such that no two users of a group correlate above ``threshold``.

    Colours the graph of conflicts with Welsh and Powell's heuristic, whose ties go by the users'
    labels. Users who are never covered conflict with nobody, and are in group 0.
    """
    threshold, pairs = checked("threshold", threshold, Share), pairs_of(trace)
    groups = pairs["ue"].copy(data=_coloured(pairs.values, threshold, label_order(pairs)))
    return described(groups, "group", "1", "group").assign_attrs(threshold=threshold)


def _coloured(pairs: Floats, threshold: float, order: Ints) -> Ints:
    groups = np.empty(len(pairs), np.int64)
    colour_users(np.array(pairs[np.ix_(order, order)], float, order="C"), threshold, groups)
    return groups[np.argsort(order)]


def group_lower_bound(trace: Correlated, threshold: float = 0.5) -> xr.DataArray:
    """No grouping has fewer groups than this: the size of a set of users who all conflict."""
    pairs = pairs_of(trace)
    conflict = pairs.values > checked("threshold", threshold, Share)
    np.fill_diagonal(conflict, False)
    order = label_order(pairs)
    order = order[np.argsort(-conflict.sum(axis=1)[order], kind="stable")]
    conflict, largest = conflict[np.ix_(order, order)], 1
    for start in np.unique(np.linspace(0, len(order) - 1, _CLIQUE_STARTS).astype(int)):
        size, candidates = 1, conflict[start].copy()
        while candidates.any():
            size, candidates = size + 1, candidates & conflict[candidates.argmax()]
        largest = max(largest, size)
    return described(largest, "lower bound on groups", "1", "group_lower_bound")


def group_validity(trace: xr.Dataset, threshold: float = 0.5, max_lag: int = 100) -> xr.DataArray:
    """The share of users who have no conflict in their group some time after grouping, (lag_s,).

    Groups are made from one TTI, and again once they are more than ``max_lag`` steps of ``time_s``
    old. Only users who are covered both then and at the lag count; it is NaN if there are none.
    Conflicts are judged by the mean over the RBs; select one RB to follow the groups that DRO and
    DRS keep on it.
    """
    trace, threshold = with_channels(trace, "Grouping"), checked("threshold", threshold, Share)
    if trace.sizes["tti"] == 1:
        raise TracekitError("The trace has one TTI, so its groups never age. Use a longer one.")
    grid = on_grid(trace, "tti", checked("max_lag", max_lag, Count))
    valid, count = np.zeros((2, grid.n_lag))
    order, others = label_order(trace), ~np.eye(trace.sizes["ue"], dtype=bool)
    frames = (h for block in channel_blocks(grid.trace) for h in block)
    grouped_at = -grid.n_lag
    for slot, h in zip(grid.slots, frames, strict=True):
        covered = h.any(axis=(0, 2))
        if not covered.any():
            continue
        pairs = mean_correlation([h], len(others))
        if slot - grouped_at >= grid.n_lag:
            groups, grouped, grouped_at = _coloured(pairs, threshold, order), covered, slot
            together = (groups[:, None] == groups) & others & grouped
        in_conflict = (together & (pairs > threshold)).any(axis=1)
        valid[slot - grouped_at] += (grouped & covered & ~in_conflict).sum()
        count[slot - grouped_at] += (grouped & covered).sum()
    if not count.any():
        raise TracekitError(_NOBODY_COVERED)
    means = np.divide(valid, count, out=np.full(grid.n_lag, np.nan), where=count > 0)
    lags, occurring = grid.lag_axis("time since grouping")
    shares = xr.DataArray(means[occurring], {"lag_s": lags}, "lag_s")
    return described(shares, "share of users without conflict", "1", "group_validity")


def group_lifetime(
    trace: xr.Dataset, threshold: float = 0.5, level: float = 0.9, max_lag: int = 100
) -> xr.DataArray:
    """When ``group_validity`` falls to ``level``; ∞ if not within ``max_lag`` or the trace."""
    lag_s = first_fall(group_validity(trace, threshold, max_lag), level)
    return described(lag_s, "lifetime of groups", "s", "group_lifetime_s")


def threshold_effect(
    trace: xr.Dataset,
    thresholds: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    link: Link | None = None,
    max_layers: int = 16,
) -> xr.Dataset:
    """``n_group``, its ``lower_bound``, and ``zf_efficiency``, over ``threshold``.

    For the last, the groups take turns on each RB of the first 8 TTIs that are not lost, cut into
    equal parts of at most ``max_layers``, with zero forcing on perfect CSI, ``link``'s power, and
    Shannon rates. A user sits out where it is not covered. A turn whose users cannot be separated
    carries nothing.
    """
    trace = with_channels(trace, "Grouping", unused=budget_set_by(link))
    levels = checked("thresholds", list(thresholds), Annotated[list[Share], Field(min_length=1)])
    pairs, snr = correlation(trace), snr_per_gain(trace, link)
    shared = link is None or link.power_mode == "shared"
    heard = (h for block in channel_blocks(trace) for h in block if h.any())
    frames = list(itertools.islice(heard, _RATED_TTIS))
    if not frames:
        raise TracekitError(_NOBODY_COVERED)
    h = frozen(np.concatenate(frames))
    n_layer = min(checked("max_layers", max_layers, Count), h.shape[2])
    order, rows = label_order(trace), []
    covered = order[np.isin(order, np.flatnonzero(h.any(axis=(0, 2))))]
    for threshold in levels:
        groups = _coloured(pairs.values, threshold, order)
        members = (covered[groups[covered] == one] for one in np.unique(groups[covered]))
        turns = [part for ues in members for part in np.array_split(ues, -(-len(ues) // n_layer))]
        carried = 0.0
        for ues in turns:
            present = h[:, ues].any(axis=2)
            gains = zf_gains(h, np.where(present, ues, -1))[0]
            sharing = present.sum(axis=1, keepdims=True).clip(1) if shared else 1
            carried += np.log2(1 + gains * snr / sharing).sum(axis=1).mean()
        bound = group_lower_bound(pairs, threshold).item()
        rows.append((groups.max() + 1, bound, carried / len(turns)))

    axis = {"threshold": ("threshold", levels, {"long_name": "correlation threshold"})}
    n_group, bounds, efficiency = (
        xr.DataArray(list(column), axis, "threshold") for column in zip(*rows, strict=True)
    )
    return xr.Dataset(
        {
            "n_group": described(n_group, "groups", "1"),
            "lower_bound": described(bounds, "lower bound on groups", "1"),
            "zf_efficiency": described(efficiency, "ZF sum rate", "bit/s/Hz"),
        }
    )
