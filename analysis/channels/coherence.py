"""How fast channels change over time and frequency."""

from typing import Literal

import numpy as np
import xarray as xr

from tracekit.analysis.channels.reading import channel_blocks, with_channels
from tracekit.analysis.units import described
from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Risk, checked

Along = Literal["tti", "rb"]

_SAMPLED_RBS = 8
_STEP_TTIS = 32
_LAGS = {
    "tti": ("lag_s", "time lag", "s", "tti_duration_s"),
    "rb": ("lag_hz", "frequency lag", "Hz", "rb_bandwidth_hz"),
}


def autocorrelation(
    trace: xr.Dataset, along: Along = "tti", max_lag: int = 100, ignore_phase: bool = False
) -> xr.DataArray:
    """|Σ aᴴb| / √(Σ‖a‖²·Σ‖b‖²) over channels a and b that lie a lag apart, (lag_s or lag_hz, ue).

    It is 0 without coverage. Along ``tti`` it uses up to 8 evenly spread RBs. With
    ``ignore_phase`` it takes Σ|aᴴb| over the pairs of TTIs or RBs, so that a phase common to all
    antennas, as from a carrier or timing offset, does not count as change.
    """
    trace = with_channels(trace, "Autocorrelation")
    if trace.sizes[checked("along", along, Along)] == 1:
        raise TracekitError(f"The trace has one {along}, so it shows no change. Use a longer one.")
    n_lag = min(checked("max_lag", max_lag, Count) + 1, trace.sizes[along])
    sums = np.zeros((3, n_lag, trace.sizes["ue"]), complex)
    if along == "rb":
        for block in channel_blocks(trace):
            for h in block:
                _add_lagged(sums, h.swapaxes(0, 1).astype(complex), 0, ignore_phase)
    else:
        sampled = trace.isel(rb=slice(None, None, -(-trace.sizes["rb"] // _SAMPLED_RBS)))
        series: Complexes | None = None
        for block in channel_blocks(sampled.chunk(tti=_STEP_TTIS)):
            new = np.moveaxis(block, 2, 0).reshape(block.shape[2], len(block), -1)
            earlier = new[:, :0] if series is None else series[:, 1 - n_lag :]
            series = np.concatenate([earlier, new], axis=1, dtype=complex)
            _add_lagged(sums, series, earlier.shape[1], ignore_phase)
    scale = np.sqrt(sums[1].real * sums[2].real)
    values = np.minimum(np.abs(sums[0]) / np.where(scale > 0, scale, 1), 1)
    name, meaning, units, step = _LAGS[along]
    lags = (name, np.arange(n_lag) * trace.attrs[step], {"long_name": meaning, "units": units})
    by_lag = xr.DataArray(values, {name: lags, **trace["ue"].coords}, (name, "ue"))
    return described(by_lag, "autocorrelation", "1", "autocorrelation")


def _add_lagged(sums: Complexes, series: Complexes, n_old: int, ignore_phase: bool) -> None:
    """Add Σaᴴb, Σ‖a‖² and Σ‖b‖² for the b from ``n_old`` on; ``series`` is (ue, step, entry)."""
    products = series[:, n_old:].conj() @ series.mT
    products = np.abs(products) if ignore_phase else products
    power, length = np.vecdot(series, series).real, series.shape[1]
    for lag in range(min(sums.shape[1], length)):
        first = max(n_old, lag)
        sums[0, lag] += products.trace(n_old - lag, axis1=1, axis2=2)
        sums[1, lag] += power[:, first - lag : length - lag].sum(axis=1)
        sums[2, lag] += power[:, first:].sum(axis=1)


def coherence_time(
    trace: xr.Dataset, level: float = 0.5, max_lag: int = 100, ignore_phase: bool = False
) -> xr.DataArray:
    """The lag at which ``autocorrelation`` first falls to ``level``, (ue,).

    It is ∞ if that does not happen within ``max_lag`` TTIs or the trace, and 0 without coverage.
    """
    lag_s = first_fall(autocorrelation(trace, "tti", max_lag, ignore_phase), level)
    return described(lag_s, "coherence time", "s", "coherence_time_s")


def coherence_bandwidth(
    trace: xr.Dataset, level: float = 0.5, max_lag: int = 300, ignore_phase: bool = False
) -> xr.DataArray:
    """As ``coherence_time``, along the RBs, which are taken to lie side by side."""
    lag_hz = first_fall(autocorrelation(trace, "rb", max_lag, ignore_phase), level)
    return described(lag_hz, "coherence bandwidth", "Hz", "coherence_bandwidth_hz")


def first_fall(curves: xr.DataArray, level: float) -> xr.DataArray:
    """Where curves over their first axis first fall below ``level``, by linear interpolation."""
    level, axis = checked("level", level, Risk), curves.dims[0]
    lags = curves[axis].values

    def crossing(values: Floats) -> float:
        after = int((values < level).argmax())
        if after == 0:
            return 0.0 if values[0] < level else np.inf
        return float(np.interp(level, values[[after, after - 1]], lags[[after, after - 1]]))

    return curves.isel({axis: 0}, drop=True).copy(
        data=np.apply_along_axis(crossing, 0, curves.values)
    )
