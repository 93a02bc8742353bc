"""RBs that hold no channel, as on the guard and DC subcarriers of a Wi-Fi capture."""

import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from tracekit.base.arrays import Bools, Complexes

_MIN_RBS = 8  # fewer have no majority to stand out from
_LOUD = 100  # times the median RB's power, which fading does not reach


class RbWatch:
    """Takes in runs of TTIs, and tells which RBs are empty or hold junk."""

    def __init__(self, h: xr.DataArray) -> None:
        self._axes = h.get_axis_num(("rb", "ue"))
        self._power = np.zeros(h.sizes["rb"])
        self._changes = np.zeros(h.sizes["rb"], bool)
        self._seen = np.zeros(h.sizes["ue"], bool)
        self._first: Complexes | None = None  # (rb, ue, the rest): each user's first channel

    def add(self, block: Complexes) -> None:
        h = np.moveaxis(block, self._axes, (1, 2))
        h = h.reshape(*h.shape[:3], -1)
        power = np.square(np.abs(h), dtype=float).sum(axis=3)
        self._power += power.sum(axis=(0, 2))
        if self._changes.all():
            return
        if self._first is None:
            self._first = np.zeros_like(h[0])
        covered = power.any(axis=1)
        new = np.flatnonzero(covered.any(axis=0) & ~self._seen)
        self._first[:, new] = h[covered.argmax(axis=0)[new], :, new].swapaxes(0, 1)
        self._seen[new] = True
        self._changes |= ((h != self._first).any(axis=3) & covered[:, None]).any(axis=(0, 2))

    def empty(self) -> Bools:
        """Zero throughout, while others are not."""
        return (self._power == 0) & self._seen.any()

    def junk(self) -> Bools:
        """Fixed while most others change, or far louder than the rest."""
        used = self._power > 0
        if self._first is None or used.sum() < _MIN_RBS:
            return np.zeros_like(used)
        changes = self._changes
        if not changes.any():  # a survey changes from user to user instead
            first = self._first[:, self._seen]
            changes = (first != first[:, :1]).any(axis=(1, 2))
        fixed = used & ~changes & (changes.sum() > used.sum() / 2)
        return fixed | (self._power > _LOUD * np.median(self._power[used]))


def warn_of_unused_rbs(trace: xr.Dataset, first_frames: Iterable[Complexes]) -> None:
    """Models and reports of SINR have no such RBs, and are not read for it."""
    is_capture = trace.attrs["origin"] in ("measured", "unknown") and "made_from" not in trace.attrs
    if not is_capture or trace.sizes["rb"] < _MIN_RBS:
        return
    watch = RbWatch(trace["h"])
    for frame in first_frames:
        watch.add(frame[None])
    empty, junk = watch.empty(), watch.junk()
    faults = [f"{empty.sum()} are all zero, and carry nothing"] * int(empty.any())
    faults += [
        f"{junk.sum()} are fixed or far too loud, and would be scheduled and set the scale of an "
        "SNR"
    ] * int(junk.any())
    if faults:
        edges = np.flatnonzero(np.diff(~(empty | junk), prepend=False, append=False))
        runs = ", ".join(f"{start}:{stop}" for start, stop in edges.reshape(-1, 2))
        warnings.warn(
            f"Some of the trace's {len(empty)} RBs look like unused subcarriers. In its first "
            f"TTIs, {'; '.join(faults)}. Keep the others with trace.isel(rb=np.r_[{runs}]).",
            stacklevel=4,
        )
