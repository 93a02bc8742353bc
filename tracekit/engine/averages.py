"""The smoothed rates by which proportional-fair schedulers weigh users."""

import numpy as np

from tracekit.base.arrays import Floats
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Observation

# In bit/s/Hz. A user out of coverage would otherwise decay to zero, and weigh infinitely.
MIN_AVERAGE = 1e-6


class PfAverages:
    """Exponential averages over ``window`` TTIs, in units of one RB's bandwidth.

    Huang et al., Eq. (8). By default they start at an equal share of the band at 1 bit/s/Hz.
    """

    def __init__(self, cell: Cell, window: int, start: float | None = None) -> None:
        self._average = np.full(cell.n_ue, start or cell.n_rb / cell.n_ue)
        self._step = 1 / window
        self._per_bps = 1 / cell.rb_bandwidth_hz

    def weights(self, observation: Observation) -> Floats:
        """1 / average, (ue,). Call this once for each decision."""
        return _update(self._average, observation.recent_rate_bps, self._step, self._per_bps)


@kernel
def _update(average: Floats, rate_bps: Floats, step: float, per_bps: float) -> Floats:
    for tti in range(len(rate_bps)):
        for ue in range(len(average)):
            moved = average[ue] + step * (rate_bps[tti, ue] * per_bps - average[ue])
            average[ue] = max(moved, MIN_AVERAGE)
    return 1.0 / average
