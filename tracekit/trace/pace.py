"""Whether a replay, which gives each TTI ``tti_duration_s``, keeps the channel's own pace."""

import numpy as np
import xarray as xr

from tracekit.trace.coordinates import steps_along

_JITTER = 0.25  # of a step: what the clock of a recording may waver by
_DRIFT = 0.05


def pace_remark(trace: xr.Dataset, n_tti: int | None = None) -> str:
    """How playing the first ``n_tti`` TTIs distorts time; empty if it does not."""
    extremes, total_s, count = [], 0.0, 0
    for steps_s in steps_along(trace, "tti", n_tti):
        extremes += [steps_s.min(), steps_s.max()]
        total_s, count = total_s + steps_s.sum(), count + steps_s.size
    if not count:
        return ""
    least_s, most_s, mean_s = np.min(extremes), np.max(extremes), total_s / count
    tti_s = trace.attrs["tti_duration_s"]
    played = f"a replay plays them in turn, {_ms(tti_s)} each"
    accept = "If that is meant, use trace.drop_vars('time_s')."
    if not np.isfinite(mean_s):
        return f"Some of the trace's TTIs have no time_s, and {played}. {accept}"
    if least_s <= 0:
        return (
            "The trace's times repeat or run backwards, as after a concat or a shuffle, but "
            f"{played}. {accept}"
        )
    if max(most_s - mean_s, mean_s - least_s) > _JITTER * mean_s:
        return (
            f"The trace's TTIs are unevenly spaced, {_ms(least_s)} to {_ms(most_s)} apart, but "
            f"{played}, so the channel jumps. {accept}"
        )
    if abs(mean_s / tti_s - 1) <= _DRIFT:
        return ""
    change, factor = ("sped up", mean_s / tti_s) if mean_s > tti_s else ("slowed", tti_s / mean_s)
    return (
        f"The trace's TTIs lie {_ms(mean_s)} apart, as after a stride, but {played}, so the "
        f"channel is {change} {factor:.3g} times. To keep its pace, use "
        f"trace.assign_attrs(tti_duration_s={mean_s:.6g}). {accept}"
    )


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:.4g} ms"
