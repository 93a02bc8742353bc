"""How well an array can tell its users apart, and from where it hears them."""

import numpy as np
import xarray as xr
from scipy import special

from tracekit.analysis.channels.reading import channel_blocks, per_rb, with_channels
from tracekit.analysis.units import described
from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Positive, checked

_FLOAT32_RANK_TOLERANCE = 1e-7


def condition_number(trace: xr.Dataset) -> xr.DataArray:
    """σ_max / σ_min of the covered users' channel matrix in dB (20·log₁₀), lazy, (tti, rb).

    It is ∞ where the matrix is rank-deficient, or nobody is covered.
    """
    values = per_rb(with_channels(trace, "A condition number"), _condition_db)
    return described(values, "condition number", "dB", "condition_number_db")


def _condition_db(h: Complexes) -> Floats:
    singular = np.linalg.svdvals(h.astype(complex))
    full_rank = h.any(axis=2).sum(axis=1).clip(1, singular.shape[1])
    largest, least = singular[:, 0], singular[np.arange(len(h)), full_rank - 1]
    regular = least > largest * _FLOAT32_RANK_TOLERANCE
    return 20 * np.log10(np.divide(largest, least, out=np.full(len(h), np.inf), where=regular))


def effective_rank(trace: xr.Dataset) -> xr.DataArray:
    """exp(entropy of σ / Σσ) over the channel matrix's singular values, lazy, (tti, rb).

    It is n for n equally strong orthogonal users, 1 for parallel ones, and 0 with nobody covered.
    """
    values = per_rb(with_channels(trace, "The effective rank"), _effective_rank)
    return described(values, "effective rank", "1", "effective_rank")


def _effective_rank(h: Complexes) -> Floats:
    singular = np.linalg.svdvals(h.astype(complex))
    total = singular.sum(axis=1, keepdims=True)
    shares = singular / np.where(total > 0, total, 1)
    return np.exp(special.entr(shares).sum(axis=1)) * (total[:, 0] > 0)


def angular_spectrum(
    trace: xr.Dataset, spacing_wavelengths: float = 0.5, n_angle: int = 361
) -> xr.DataArray:
    """The share of each user's power that a beam at each angle collects, (ue, angle_deg).

    The antennas are taken for a line, on which a wave from θ off broadside turns by
    +2π·spacing·sin θ from one to the next. For a planar array, select one row first.
    """
    trace = with_channels(trace, "An angular spectrum")
    if trace.sizes.get("ru", 1) > 1 or trace.sizes["antenna"] == 1:
        raise TracekitError(
            "An angular spectrum needs one array of several antennas. Of several radio units, pick "
            "one with trace.isel(ru=0)."
        )
    n_ue, n_antenna = trace.sizes["ue"], trace.sizes["antenna"]
    angle_deg = np.linspace(-90, 90, checked("n_angle", n_angle, Count))
    turns = checked("spacing_wavelengths", spacing_wavelengths, Positive) * np.sin(
        np.radians(angle_deg)
    )
    # On a line, the spectrum depends only on the products of antennas at each distance.
    power = np.zeros((n_ue, 2 * n_antenna))
    for block in channel_blocks(trace):
        for h in block:
            h = h.reshape(len(h), n_ue, n_antenna, -1).astype(complex)
            power += (np.abs(np.fft.fft(h, 2 * n_antenna, axis=2)) ** 2).sum(axis=(0, 3))
    by_distance = np.fft.ifft(power)[:, :n_antenna]
    own = by_distance[:, :1].real
    steering = np.exp(-2j * np.pi * np.arange(n_antenna)[:, None] * turns)
    shares = (2 * (by_distance @ steering).real - own) / np.where(own > 0, own * n_antenna, 1)
    angles = ("angle_deg", angle_deg, {"long_name": "angle", "units": "°"})
    coords = {**trace["ue"].coords, "angle_deg": angles}
    spectrum = xr.DataArray(shares.clip(0, 1), coords, ("ue", "angle_deg"))
    return described(spectrum, "share of power", "1", "angular_spectrum")
