"""How strong each user's channel is, and how steady. Entries out of coverage do not count."""

import numpy as np
import xarray as xr

from tracekit.analysis.channels.reading import (
    by_rb,
    channel_blocks,
    per_rb,
    per_user,
    with_channels,
)
from tracekit.analysis.units import described
from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import checked
from tracekit.engine.frames import mean_gain
from tracekit.link.budget import resolve_budget
from tracekit.link.options import Link
from tracekit.phy.gains import channel_gains
from tracekit.trace.radio_record import budget_set_by


def channel_gain(trace: xr.Dataset) -> xr.DataArray:
    """‖h‖², linear and lazy, (tti, rb, ue)."""
    gains = per_rb(with_channels(trace, "A gain"), channel_gains, keeps_ue=True)
    return described(gains, "channel gain", "1", "gain")


def user_gain(trace: xr.Dataset) -> xr.DataArray:
    """The mean of ‖h‖² in dB, (ue,); −∞ for a user who is never covered."""
    trace = with_channels(trace, "A gain")
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(_moments(trace)[0])
    return described(per_user(trace, gain_db), "mean gain", "dB", "gain_db")


def user_snr(trace: xr.Dataset, link: Link | None = None) -> xr.DataArray:
    """The mean SNR in dB that each user has alone on an RB, under a replay's budget, (ue,)."""
    trace = with_channels(trace, "An SNR", unused=budget_set_by(link))
    snr_db = user_gain(trace) + 10 * np.log10(snr_per_gain(trace, link))
    return described(snr_db, "mean SNR", "dB", "snr_db")


def snr_per_gain(trace: xr.Dataset, link: Link | None) -> float:
    link = checked("link", link or Link(), Link)
    tx_power_w, noise_w, _ = resolve_budget(link, trace.attrs, lambda: mean_gain(trace))
    return tx_power_w / noise_w


def channel_hardening(trace: xr.Dataset) -> xr.DataArray:
    """The variance of ‖h‖² over TTIs and RBs, divided by its squared mean, (ue,).

    It is 1 / M for Rayleigh fading on M independent antennas, and 0 for a channel that never fades.
    """
    trace = with_channels(trace, "Channel hardening")
    if trace.sizes["tti"] * trace.sizes["rb"] == 1:
        raise TracekitError("One TTI of one RB shows no fading. Use a trace with more of either.")
    mean, mean_square = _moments(trace)
    spread = np.divide(mean_square, mean**2, out=np.ones_like(mean), where=mean > 0) - 1
    return described(per_user(trace, spread.clip(0)), "relative variance of gain", "1", "hardening")


def _moments(trace: xr.Dataset) -> Floats:
    """The means of ‖h‖² and of its square, (2, ue)."""
    sums = np.zeros((3, trace.sizes["ue"]))
    for block in channel_blocks(trace):
        gains = channel_gains(by_rb(block))
        sums += (gains > 0).sum(axis=0), gains.sum(axis=0), (gains**2).sum(axis=0)
    return sums[1:] / np.maximum(sums[0], 1)
