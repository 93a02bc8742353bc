"""Faults in a recording that would pass for properties of the channel."""

import hashlib

import numpy as np
import xarray as xr

from tracekit.base.settings import Positive, checked
from tracekit.trace.chunks import prefetched
from tracekit.trace.dataset import channel_name, checked_blocks, checked_trace
from tracekit.trace.radio_record import BUDGET, RECORD
from tracekit.trace.unused_rbs import RbWatch


def health_check(trace: xr.Dataset, dead_below_db: float = 30) -> xr.Dataset:
    """Masks, true at each fault. Reads the whole trace, and raises on NaN.

    ``lost_frame`` (tti) covers nobody, or lost slots in the recording. ``silent_user`` (ue) is
    never covered. ``duplicate_user`` (ue) has exactly the channel of an earlier user.

    A trace with ``h`` has three more. ``dead_antenna`` ([ru,] antenna) has a mean power
    ``dead_below_db`` under its unit's median, or none. ``empty_rb`` (rb) is zero throughout.
    ``junk_rb`` (rb) never changes while most others do, or is 20 dB above the median RB. Wi-Fi
    captures have these two on their unused subcarriers.
    """
    trace = checked_trace(trace, unused=BUDGET).drop_vars(RECORD)
    floor = 10 ** (-checked("dead_below_db", dead_below_db, Positive) / 10)
    channel = trace[channel_name(trace)]
    array_dims = [dim for dim in channel.dims if dim in ("ru", "antenna")]
    other_axes = tuple(axis for axis, dim in enumerate(channel.dims) if dim not in array_dims)
    power = np.zeros([channel.sizes[dim] for dim in array_dims])
    heard, lost = np.zeros(trace.sizes["ue"], bool), []
    digests = [hashlib.sha1(usedforsecurity=False) for _ in heard]
    rbs = RbWatch(channel)
    for block in prefetched(checked_blocks(trace)):
        by_user = np.ascontiguousarray(np.moveaxis(block, channel.get_axis_num("ue"), 0))
        covered = by_user != (0 if array_dims else -1)
        covered = covered.reshape(len(heard), len(block), -1).any(axis=2)
        heard |= covered.any(axis=1)
        lost.append(~covered.any(axis=0))
        for digest, own in zip(digests, by_user, strict=True):
            digest.update(own)
        if array_dims:
            power += np.square(np.abs(block), dtype=float).sum(axis=other_axes)
            rbs.add(block)

    repeated = heard.copy()
    repeated[np.unique([one.hexdigest() for one in digests], return_index=True)[1]] = False
    lost_slots = trace.get("lost_slots", xr.DataArray(0)) > 0  # where and concat add axes to it
    lost_slots = lost_slots.any([dim for dim in lost_slots.dims if dim != "tti"])
    masks = {
        "lost_frame": ("tti", np.concatenate(lost) | lost_slots.values),
        "silent_user": ("ue", ~heard),
        "duplicate_user": ("ue", repeated),
    }
    health = xr.Dataset(masks)
    if array_dims:
        health["dead_antenna"] = array_dims, power <= floor * np.median(power, -1, keepdims=True)
        health["empty_rb"], health["junk_rb"] = ("rb", rbs.empty()), ("rb", rbs.junk())
    labels = (name for name in (*health.dims, "time_s") if name in trace.coords)
    return health.assign_coords({name: trace.variables[name] for name in labels})
