"""Random MCS levels, as in the experiments of GPF (Huang, Li, Hou and Lou, MobiCom 2018).

The paper does not give its distribution. Here each user has a top level, and draws uniformly below
it, which gives the paper's gaps to the optimum.
"""

import functools

import numpy as np
import xarray as xr

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.idle import because
from tracekit.base.settings import Count, Natural, Numerology, Positive
from tracekit.compute.draws import draw_bits
from tracekit.compute.jit import kernel
from tracekit.loaders.synthetic.base import Model
from tracekit.trace.dataset import Radio


class RandomMcs(Model):
    """MCS indices drawn uniformly from 0 to each user's own top, as for the GPF paper."""

    name = "mcs"

    n_rb: Count = 100
    n_ue: Count = 100
    min_top_mcs: Natural = 7
    max_top_mcs: Natural = 28
    coherence_bandwidth_hz: Positive | None = None  #: None: independent between RBs
    coherence_tti: Count = 1
    numerology: Numerology = 0

    def idle_options(self) -> dict[str, str | None]:
        is_narrow = self._coherence_rb() == 1 or self.n_rb == 1
        return {
            "coherence_bandwidth_hz": because(is_narrow, "it rounds to one RB, or there is one"),
            "coherence_tti": because(self.n_tti == 1, "there is one TTI"),
        }

    def _coherence_rb(self) -> int:
        rb_bandwidth_hz = Radio(numerology=self.numerology).known()["rb_bandwidth_hz"]
        return max(1, round((self.coherence_bandwidth_hz or 0) / rb_bandwidth_hz))

    def build(self) -> xr.Dataset:
        if not self.min_top_mcs <= self.max_top_mcs <= 28:
            raise TracekitError("mcs: set min_top_mcs ≤ max_top_mcs ≤ 28.")
        frame_shape = self._checked_frame(self.n_rb, self.n_ue)
        radio = Radio(numerology=self.numerology).known()
        coherence_rb = self._coherence_rb()
        rng = np.random.default_rng(self.seed)
        top = rng.integers(self.min_top_mcs, self.max_top_mcs + 1, self.n_ue)
        key = int(rng.integers(2**63))
        read = functools.partial(_draw, key, top, self.n_rb, coherence_rb, self.coherence_tti)
        return self._lazy_trace(read, frame_shape, coords={"top_mcs": ("ue", top)}, **radio)


def _draw(
    key: int, top: Ints, n_rb: int, coherence_rb: int, coherence_tti: int, start: int, stop: int
) -> Ints:
    n_band = -(-n_rb // coherence_rb)
    periods = np.arange(start, stop) // coherence_tti
    mcs = _draw_bands(key, periods, n_band, (top + 1).astype(np.uint32))
    return mcs if coherence_rb == 1 else mcs[:, np.arange(n_rb) // coherence_rb]


@kernel
def _draw_bands(key: int, periods: Ints, n_band: int, n_level: Ints) -> Ints:
    """(tti, band, ue). Each 64-bit draw serves four users."""
    n_ue = len(n_level)
    mcs = np.empty((len(periods), n_band, n_ue), np.int8)
    bits = np.empty(-(-n_ue // 4), np.uint64)
    quarters = bits.view(np.uint16)
    for tti in range(len(periods)):
        period_key = draw_bits(key, periods[tti])
        for band in range(n_band):
            for index in range(len(bits)):
                bits[index] = draw_bits(period_key, band * len(bits) + index)
            row = mcs[tti, band]
            for ue in range(n_ue):
                row[ue] = np.uint32(quarters[ue] * n_level[ue]) >> 16
    return mcs
