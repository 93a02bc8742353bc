"""Choosing users and slices from a trace, with the choice written into its history."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError, abridged, unknown_name
from tracekit.base.limits import MAX_LISTED, check_count, length_of
from tracekit.engine.slices import Slice
from tracekit.trace.dataset import amended, checked_trace

_DRAW_STREAM = 11  # apart from what the replay draws with the same seed


def numbers(text: str) -> list[int]:
    """``0-99,120``; ranges include both ends."""
    found: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise TracekitError(f"Cannot read {part!r} as a range; write it like 0-99,120.")
        check_count(f"The length of {text!r}", len(found) + length_of(span), MAX_LISTED)
        found += span
    return found


def labels_in(trace: xr.Dataset, ues: Any) -> Any:
    """User labels from text such as ``0-99,120`` or ``anna,ben``; anything else as it is."""
    if not isinstance(ues, str):
        return ues
    return (
        numbers(ues) if trace["ue"].dtype.kind in "iu" else [one.strip() for one in ues.split(",")]
    )


def take_positions(trace: xr.Dataset, axis: str, positions: Sequence[int]) -> xr.Dataset:
    if axis not in trace.dims:
        raise TracekitError(unknown_name("axis", axis, map(str, trace.dims)))
    if max(positions) >= trace.sizes[axis]:
        raise TracekitError(
            f"The trace's {axis} runs from 0 to {trace.sizes[axis] - 1}, so it has no "
            f"{max(positions)}. Choose within that range."
        )
    contiguous = (np.diff(positions) == 1).all()
    taken = trace.isel({axis: slice(positions[0], positions[-1] + 1) if contiguous else positions})
    listed = f"{positions[0]}-{positions[-1]}" if contiguous else ",".join(map(str, positions))
    return checked_trace(amended(taken, f"kept {axis} positions {listed}"))


def select_ues(trace: xr.Dataset, labels: Iterable[Any]) -> xr.Dataset:
    known = trace["ue"].to_index()
    missing = [label for label in labels if label not in known]
    if missing:
        raise TracekitError(
            f"The trace has no users {abridged(missing)}. Choose among: {abridged(known)}."
        )
    chosen = trace.sel(ue=list(dict.fromkeys(labels)))
    return amended(chosen, f"kept {chosen.sizes['ue']} of {len(known)} users, by label")


def select_clusters(trace: xr.Dataset, clusters: Sequence[int]) -> xr.Dataset:
    known = np.unique(trace["cluster"]).tolist()
    if missing := [one for one in clusters if one not in known]:
        raise TracekitError(
            f"The trace has no users in cluster {abridged(missing)}. Choose among: "
            f"{abridged(known, 12)}."
        )
    return select_ues(trace, trace["ue"].values[np.isin(trace["cluster"], clusters)])


def spread_ues(trace: xr.Dataset, n_ue: int) -> xr.Dataset:
    """``n_ue`` users at even steps through the trace's, so that a survey is covered end to end."""
    n_all = trace.sizes["ue"]
    if not 1 <= n_ue <= n_all:
        raise TracekitError(f"Cannot keep {n_ue} users; choose between 1 and {n_all}.")
    chosen = trace.isel(ue=np.arange(n_ue) * n_all // n_ue)
    return amended(chosen, f"kept {n_ue} of {n_all} users, evenly spread")


def draw_ues(trace: xr.Dataset, n_ue: int, seed: int) -> xr.Dataset:
    """``n_ue`` of the trace's users at random, none twice, and in random order."""
    n_all = trace.sizes["ue"]
    if n_ue > n_all:
        raise TracekitError(f"Cannot draw {n_ue} users; choose between 1 and {n_all}.")
    places = np.random.default_rng([seed, _DRAW_STREAM]).permutation(n_all)[:n_ue]
    return amended(trace.isel(ue=places), f"drew {n_ue} of {n_all} users, with seed {seed}")


def equal_slices(trace: xr.Dataset, sla_bps: Sequence[float]) -> list[Slice]:
    """One slice per SLA, each a run of consecutive users."""
    runs = np.array_split(trace["ue"].values, len(sla_bps))
    return [Slice(f"slice-{number}", ues, sla_bps[number]) for number, ues in enumerate(runs)]
