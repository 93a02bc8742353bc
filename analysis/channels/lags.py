"""How far apart a trace's TTIs or RBs lie, after whatever selection was made on it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from tracekit.base.arrays import Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.trace.coordinates import AXES, steps_along

_LAG_AXES = {"tti": ("lag_s", "s"), "rb": ("lag_hz", "Hz")}
_ROUNDING = 1e-3  # of a step
_JITTER = 0.3  # of a step
_MAX_SHORT_STEP = 4.5  # beyond it, the shortest step is a glitch, and no grid
_MAX_ODD_STEPS = 0.1
_MAX_RESTARTS = 1 / 3


class Grid(NamedTuple):
    """The entries of an axis, on even steps of which some may be empty."""

    trace: xr.Dataset  # sorted along the axis, where that is possible
    dim: str
    slots: Ints  # each entry's step. Runs that no lag may span lie ``n_lag`` steps apart
    places: Floats  # each entry's time or frequency, from the first one's
    n_lag: int

    def lag_axis(self, meaning: str) -> tuple[xr.Variable, Ints]:
        """The lags that occur: the mean distance of each one's pairs, and its number of steps."""
        distances = {}
        for lag in range(self.n_lag):
            later = np.searchsorted(self.slots, self.slots + lag).clip(max=len(self.slots) - 1)
            paired = self.slots[later] == self.slots + lag
            if paired.any():
                mean = (self.places[later] - self.places)[paired].mean()
                distances[lag] = float(f"{mean:.12g}")  # so that sel finds a round lag
        name, units = _LAG_AXES[self.dim]
        axis = xr.Variable(name, list(distances.values()), {"long_name": meaning, "units": units})
        return axis, np.array(list(distances))


def on_grid(trace: xr.Dataset, dim: str, max_lag: int) -> Grid:
    """Entries are sorted if they all differ. If not, each return starts a run of its own."""
    steps = _steps(trace, dim)
    places = np.r_[0, steps.cumsum()]
    order = np.argsort(places, kind="stable")
    least = _ROUNDING * np.abs(steps[steps != 0]).min(initial=np.inf)
    if (steps < 0).any() and np.diff(places[order]).min() > least:
        trace, places = trace.isel({dim: order}), places[order]
        steps = np.diff(places)
    if (steps <= 0).mean() > _MAX_RESTARTS:
        raise _refusal(dim, "repeats itself or runs backwards in too many places")
    counts = _whole_steps(steps, dim)
    runs = np.split(counts, np.flatnonzero(counts <= 0))
    n_lag = min(max_lag, max(int(run.clip(0).sum()) for run in runs)) + 1
    gaps = np.where(counts > 0, counts.clip(max=n_lag), n_lag).astype(int)
    return Grid(trace, dim, np.r_[0, gaps.cumsum()], places, n_lag)


def _steps(trace: xr.Dataset, dim: str) -> Floats:
    steps = np.concatenate(list(steps_along(trace, dim)))
    if not np.isfinite(steps).all():
        raise _refusal(dim, "is missing in places")
    if not np.allclose(steps, steps[:, :1], _ROUNDING, 0):
        raise _refusal(dim, "runs differently in the parts that were joined")
    return steps[:, 0]


def _whole_steps(steps: Floats, dim: str) -> Floats:
    """Each as a multiple of the shortest, or else of the usual one, as for a wavering clock."""
    forward = steps[steps > 0]
    short = np.percentile(forward, 25, method="lower")
    multiples = forward / forward.min()
    is_whole = np.allclose(multiples, multiples.round(), 0, _ROUNDING)
    if is_whole and short < _MAX_SHORT_STEP * forward.min():
        return (steps / forward.min()).round()
    multiples = steps / forward[np.abs(forward / short - 1) <= 0.5].mean()
    odd = (steps > 0) & (np.abs(multiples - multiples.round().clip(1)) > _JITTER)
    if odd.mean() > _MAX_ODD_STEPS:
        raise _refusal(dim, f"is too uneven, with steps of {forward.min():g} to {forward.max():g}")
    return multiples.round()


def _refusal(dim: str, cause: str) -> TracekitError:
    axis = AXES[dim]
    return TracekitError(
        f"The trace's {axis.coordinate} {cause}, so lags along {dim} cannot be measured. Select an "
        f"evenly spaced part; or, to take the entries as {axis.step_attr} apart, use "
        f"trace.drop_vars({axis.coordinate!r})."
    )
