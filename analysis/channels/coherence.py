"""How fast channels change over time and frequency."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.analysis.channels.lags import Grid, on_grid
from tracekit.analysis.channels.reading import channel_blocks, with_channels
from tracekit.analysis.units import described
from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Risk, checked
from tracekit.trace.coordinates import steps_along

Along = Literal["tti", "rb"]

_SAMPLED_RBS = 8
_STEP_SLOTS = 32
_STEP_RBS = 64
_MEANINGS = {"tti": "time lag", "rb": "frequency lag"}


def autocorrelation(
    trace: xr.Dataset, along: Along = "tti", max_lag: int = 100, ignore_phase: bool = False
) -> xr.DataArray:
    """|Σ aᴴb| / √(Σ‖a‖²·Σ‖b‖²) over channels a and b that lie a lag apart, (lag_s or lag_hz, ue).

    Lags follow ``time_s`` or ``frequency_offset_hz``, for up to ``max_lag`` of their steps. Only
    pairs with both ends in coverage count, so lost frames do not: a lag at which a user has no such
    pair is NaN, and a user who is never covered has 0. Along ``tti`` it uses up to 8 evenly spread
    RBs.

    With ``ignore_phase`` it takes Σ|aᴴb| over the pairs of TTIs or RBs, after taking out of each
    pair of TTIs the phase that grows in step with frequency. So carrier and timing offsets that are
    common to all antennas do not count as change.
    """
    trace = with_channels(trace, "Autocorrelation")
    if trace.sizes[checked("along", along, Along)] == 1:
        raise TracekitError(f"The trace has one {along}, so it shows no change. Use a longer one.")
    grid = on_grid(trace, along, checked("max_lag", max_lag, Count))
    sums = (_over_time if along == "tti" else _over_frequency)(grid, ignore_phase)
    scale = np.sqrt(sums[1].real) * np.sqrt(sums[2].real)
    values = np.divide(np.abs(sums[0]), scale, out=np.full(scale.shape, np.nan), where=scale > 0)
    values = np.where(scale[0] > 0, values.clip(max=1), 0)
    lags, occurring = grid.lag_axis(_MEANINGS[along])
    coords = {lags.dims[0]: lags, **trace["ue"].coords}
    by_lag = xr.DataArray(values[occurring], coords, (*lags.dims, "ue"))
    return described(by_lag, "autocorrelation", "1", "autocorrelation")


class _LaggedSums:
    """Σaᴴb, Σ‖a‖² and Σ‖b‖² in ``values``, (3, lag, ue), over pairs with both ends in coverage."""

    def __init__(self, grid: Grid, ignore_phase: bool) -> None:
        self.values = np.zeros((3, grid.n_lag, grid.trace.sizes["ue"]), complex)
        self._ignore_phase = ignore_phase
        # A recording can lose one antenna's slot. Elsewhere, one zero is a value like any other.
        self._loses_antennas = "lost_slots" in grid.trace

    def add(self, series: Complexes, n_old: int, comb: Ints | None = None) -> None:
        """For the b from ``n_old`` on; ``series`` is (ue, slot, rb, antenna), on ``comb``."""
        n_ue, n_slot = series.shape[:2]
        if self._ignore_phase and comb is not None and len(comb) > 1:
            products = np.array([_without_timing(own, n_old, comb) for own in series])
        else:
            flat = series.reshape(n_ue, n_slot, -1)
            products = flat[:, n_old:].conj() @ flat.mT
            products = np.abs(products) if self._ignore_phase else products
        if self._loses_antennas:
            power = np.abs(series.reshape(n_ue, n_slot, -1)) ** 2
        else:
            power = np.vecdot(series, series).real
        covered = (power > 0).astype(float)
        terms = (products, covered[:, n_old:] @ power.mT, power[:, n_old:] @ covered.mT)
        for lag in range(min(self.values.shape[1], n_slot)):
            self.values[:, lag] += [one.trace(n_old - lag, axis1=1, axis2=2) for one in terms]


def _without_timing(series: Complexes, n_old: int, comb: Ints) -> Floats:
    """|aᴴb| for one user's pairs of TTIs, less the mean turn from each RB to the next."""
    by_rb = np.zeros((comb[-1] + 1, len(series), series.shape[2]), complex)
    by_rb[comb] = series.swapaxes(0, 1)
    products = by_rb[:, n_old:].conj() @ by_rb.mT
    turn = (products[1:].conj() * products[:-1]).sum(axis=0)
    back = np.divide(turn, np.abs(turn), out=np.ones_like(turn), where=turn != 0)
    return np.abs(np.polynomial.polynomial.polyval(back, products, tensor=False))


def _over_frequency(grid: Grid, ignore_phase: bool) -> Complexes:
    sums = _LaggedSums(grid, ignore_phase)
    for block in channel_blocks(grid.trace):
        for h in block:
            series = np.zeros((h.shape[1], grid.slots[-1] + 1, 1, h.shape[2]), complex)
            series[:, grid.slots, 0] = h.swapaxes(0, 1)
            for start in range(0, series.shape[1], _STEP_RBS):
                first = max(0, start + 1 - grid.n_lag)
                sums.add(series[:, first : start + _STEP_RBS], start - first)
    return sums.values


def _over_time(grid: Grid, ignore_phase: bool) -> Complexes:
    trace, sums = grid.trace, _LaggedSums(grid, ignore_phase)
    rbs, comb = _sampled_rbs(trace)
    covered = np.zeros((trace.sizes["rb"], trace.sizes["ue"]), bool)

    def frames() -> Iterator[Complexes]:
        for block in channel_blocks(trace):
            covered[:] |= block.any(axis=(0, 3))
            yield from block[:, rbs]

    series: Complexes | None = None
    for new in _in_slots(frames(), grid.slots):
        earlier = new[:, :0] if series is None else series[:, 1 - grid.n_lag :]
        series = np.concatenate([earlier, new], axis=1)
        sums.add(series, earlier.shape[1], comb)
    for ues, own_rbs in _missed(covered, rbs):
        own = grid._replace(trace=trace.isel(ue=ues, rb=own_rbs))
        sums.values[..., ues] = _over_time(own, ignore_phase)
    return sums.values


def _missed(covered: Bools, rbs: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Users whose coverage lies between the sampled RBs, and the RBs that they have."""
    ues = np.flatnonzero(covered.any(axis=0) & ~covered[rbs].any(axis=0))
    for own in np.unique(covered[:, ues].T, axis=0):
        yield ues[(own == covered[:, ues].T).all(axis=1)], np.flatnonzero(own)


def _sampled_rbs(trace: xr.Dataset) -> tuple[Ints, Ints]:
    """The RBs on a comb across the band, and the tooth of each. A delay turns all teeth alike."""
    steps = [one[:, 0] for one in steps_along(trace, "rb")]
    places = np.concatenate([[0], *steps]).cumsum()
    if len(np.unique(places)) < len(places) or not np.isfinite(places).all():
        places = np.arange(len(places))
    order = np.argsort(places)
    places = places[order] - places.min()
    best = order[:1], np.zeros(1, int)
    for spacing in places[places * _SAMPLED_RBS > places[-1] * (1 + 1e-9)]:
        teeth = places / spacing
        on_comb = np.abs(teeth - teeth.round()) < 1e-6
        if on_comb.sum() > len(best[0]):
            best = order[on_comb], teeth[on_comb].round().astype(int)
    return best


def _in_slots(frames: Iterator[Complexes], slots: Ints) -> Iterator[Complexes]:
    """Runs (ue, slot, rb, antenna) that follow each other, with zeros where there is no TTI."""
    run: NDArray[Any] | None = None
    start = 0
    for slot, frame in zip(slots, frames, strict=True):
        if run is None:
            run = np.zeros((frame.shape[1], _STEP_SLOTS, len(frame), frame.shape[2]), complex)
        while slot >= start + _STEP_SLOTS:
            yield run
            run, start = np.zeros_like(run), start + _STEP_SLOTS
        run[:, slot - start] = frame.swapaxes(0, 1)
    if run is not None:
        yield run[:, : slots[-1] - start + 1]


def coherence_time(
    trace: xr.Dataset, level: float = 0.5, max_lag: int = 100, ignore_phase: bool = False
) -> xr.DataArray:
    """The lag at which ``autocorrelation`` first falls to ``level``, (ue,).

    It is ∞ if that does not happen within ``max_lag`` steps or the trace, 0 without coverage, and
    NaN for a user who is never covered twice within ``max_lag`` steps.
    """
    lag_s = first_fall(autocorrelation(trace, "tti", max_lag, ignore_phase), level)
    return described(lag_s, "coherence time", "s", "coherence_time_s")


def coherence_bandwidth(
    trace: xr.Dataset, level: float = 0.5, max_lag: int = 300, ignore_phase: bool = False
) -> xr.DataArray:
    """As ``coherence_time``, along the RBs."""
    lag_hz = first_fall(autocorrelation(trace, "rb", max_lag, ignore_phase), level)
    return described(lag_hz, "coherence bandwidth", "Hz", "coherence_bandwidth_hz")


def first_fall(curves: xr.DataArray, level: float) -> xr.DataArray:
    """Where curves over their first axis first fall below ``level``, by linear interpolation."""
    level, axis = checked("level", level, Risk), curves.dims[0]

    def crossing(values: Floats) -> float:
        known = ~np.isnan(values)
        lags, values = curves[axis].values[known], values[known]
        after = int((values < level).argmax())
        if after == 0:
            return 0.0 if values[0] < level else np.inf if len(values) > 1 else np.nan
        return float(np.interp(level, values[[after, after - 1]], lags[[after, after - 1]]))

    return curves.isel({axis: 0}, drop=True).copy(
        data=np.apply_along_axis(crossing, 0, curves.values)
    )
