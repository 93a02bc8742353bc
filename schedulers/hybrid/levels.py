"""The link's rate model as the uplink's steps take it."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.link.rate_kernels import PackedRates
from tracekit.link.rates import RateModel

_POINTS_DB = np.arange(-18, 61, 3)  # chords between them lie within 0.03 bit/s/Hz of capacity


class Levels(NamedTuple):
    """The steps of the rate function; or, where it is smooth, points on it for the programs."""

    rates: PackedRates
    thresholds: Floats
    efficiency: Floats  # never falls
    corners: Ints  # the levels on the concave envelope


def levels_of(rates: RateModel) -> Levels:
    thresholds = rates.levels.thresholds if rates.stepped else frozen(10 ** (_POINTS_DB / 10))
    efficiency = frozen(rates.efficiency(thresholds))
    corners = frozen(concave_envelope(thresholds, efficiency))
    return Levels(rates.packed, thresholds, efficiency, corners)


def concave_envelope(thresholds: Floats, efficiency: Floats) -> Ints:
    """The levels at the corners of the least concave function above the rate function, Eq. (19)."""
    corners: list[int] = []
    snr = rate = 0.0
    while (first := corners[-1] + 1 if corners else 0) < len(thresholds):
        corners.append(
            first + int(np.argmax((efficiency[first:] - rate) / (thresholds[first:] - snr)))
        )
        snr, rate = thresholds[corners[-1]], efficiency[corners[-1]]
    return np.array(corners)
