"""The smoothed rates by which proportional-fair schedulers weigh users."""

from collections.abc import Callable

import numpy as np

from tracekit.base.arrays import Floats
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Observation

# In bit/s/Hz. A user out of coverage would otherwise decay to zero, and weigh infinitely.
MIN_AVERAGE = 1e-6

_KEPT_RATES = 2**19  # 4 MiB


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


class RateHistory:
    """The latest rates, from which an average over any window is worked out when it is asked for.

    Older rates are folded into the averages that have been asked for. One that is first asked for
    after that takes their mean in their place.
    """

    def __init__(self, cell: Cell) -> None:
        self._bandwidth_hz = cell.rb_bandwidth_hz
        self._kept_tti = min(max(16, _KEPT_RATES // cell.n_ue), 4096)
        self._rates_bps: list[Floats] = []
        self._n_forgotten = 0
        self._averages: dict[int, tuple[Floats, int]] = {}  # by window, with the TTIs counted

    def append(self, rate_bps: Floats) -> None:
        self._rates_bps.append(rate_bps)
        if len(self._rates_bps) == 2 * self._kept_tti:
            for window in self._averages:
                self._catch_up(window)
            del self._rates_bps[: self._kept_tti]
            self._n_forgotten += self._kept_tti

    def average_bps(self, window: int, start: Callable[[], Floats], sum_bps: Floats) -> Floats:
        """``start`` gives the first averages in bit/s/Hz; ``sum_bps`` is over all TTIs so far."""
        if window not in self._averages:
            average = start()
            if self._n_forgotten:
                forgotten_bps = sum_bps - np.sum(self._rates_bps, axis=0)
                mean = forgotten_bps / (self._n_forgotten * self._bandwidth_hz)
                average = mean + (average - mean) * (1 - 1 / window) ** self._n_forgotten
            self._averages[window] = np.maximum(average, MIN_AVERAGE), self._n_forgotten
        return self._catch_up(window) * self._bandwidth_hz

    def _catch_up(self, window: int) -> Floats:
        average, counted = self._averages[window]
        if new_bps := self._rates_bps[counted - self._n_forgotten :]:
            _update(average, np.array(new_bps), 1 / window, 1 / self._bandwidth_hz)
            self._averages[window] = average, counted + len(new_bps)
        return average


@kernel
def _update(average: Floats, rate_bps: Floats, step: float, per_bps: float) -> Floats:
    for tti in range(len(rate_bps)):
        for ue in range(len(average)):
            moved = average[ue] + step * (rate_bps[tti, ue] * per_bps - average[ue])
            average[ue] = max(moved, MIN_AVERAGE)
    return 1.0 / average
