"""What arrives for each user."""

import itertools
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.base.arrays import Floats, Ints
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.idle import because, warn_if_idle
from tracekit.base.limits import check_memory
from tracekit.base.settings import Count, Positive, Settings

Kind = Literal["full-buffer", "constant", "poisson", "on-off", "uniform", "array"]

_KIND_OF_OPTION = {
    "packet_bits": "poisson", "on_s": "on-off", "off_s": "on-off", "frame_tti": "uniform",
}  # fmt: skip
_STREAM = 3
_BATCH_TTIS = 200
_MAX_BITS = 2.0**53  # in all, so that every count stays exact


class Traffic(Settings):
    """How bits arrive for the users, and how many may wait.

    Parameters
    ----------
    kind
        ``"constant"``; ``"poisson"`` packets of ``packet_bits``; ``"on-off"`` bursts whose lengths
        and gaps are memoryless, with means ``on_s`` and ``off_s``; ``"uniform"``, a rate drawn
        every ``frame_tti`` TTIs from 0.5 to 1.5 times the mean; ``"array"``; or ``"full-buffer"``.
    rate_bps
        The mean rate: one value, or one per user.
    arrival_bits
        For ``"array"``: whole numbers (tti, ue).
    buffer_bits
        The most that one user may have waiting. What arrives beyond it is dropped.
    """

    kind: Kind = "full-buffer"
    rate_bps: Any = None
    packet_bits: Count = 12_000
    on_s: Positive = 0.01
    off_s: Positive = 0.04
    frame_tti: Count = 10
    arrival_bits: Any = None
    buffer_bits: Count | None = None

    def __init__(self, kind: Kind = "full-buffer", rate_bps: Any = None, **options: Any) -> None:
        super().__init__(kind=kind, rate_bps=rate_bps, **options)

    def model_post_init(self, context: Any) -> None:
        needed = {"full-buffer": None, "array": "arrival_bits"}.get(self.kind, "rate_bps")
        for name in ("rate_bps", "arrival_bits"):
            if (getattr(self, name) is None) == (name == needed):
                mend = "add it" if name == needed else "leave it out"
                raise TracekitError(f"Traffic: {name} does not fit the kind {self.kind!r}; {mend}.")
        if needed:
            _amounts(needed, getattr(self, needed))
        idle = {
            option: because(self.kind != kind, f"it belongs to the kind {kind!r}")
            for option, kind in _KIND_OF_OPTION.items()
        }
        warn_if_idle(self, idle | {"buffer_bits": because(not needed, "full buffers have no end")})


def as_traffic(traffic: Any, ues: pd.Index) -> Traffic:
    """With any labelled values put into the order of ``ues``."""
    if traffic is None or isinstance(traffic, str):
        return Traffic(traffic or "full-buffer")  # type: ignore[arg-type]
    if not isinstance(traffic, Traffic):
        traffic = Traffic("array", arrival_bits=traffic)
    ordered = {
        "rate_bps": _by_label("rate_bps", traffic.rate_bps, ("ue",), ues),
        "arrival_bits": _by_label("arrival_bits", traffic.arrival_bits, ("tti", "ue"), ues),
    }
    return traffic.model_copy(update=ordered)


def _by_label(name: str, values: Any, dims: tuple[str, ...], ues: pd.Index) -> Any:
    if isinstance(values, pd.Series | pd.DataFrame) and values.ndim == len(dims):
        values = xr.DataArray(values.to_numpy(), {"ue": values.axes[-1].to_numpy()}, dims)
    if not isinstance(values, xr.DataArray) or not values.ndim:
        return values
    if set(values.dims) != set(dims):
        raise TracekitError(f"Traffic: {name} has the axes {values.dims}; name them {dims}.")
    if "ue" in values.coords:
        labels = values["ue"].to_index()
        if not (labels.is_unique and ues.isin(labels).all()):
            raise TracekitError(
                f"Traffic: {name} is labelled {abridged(labels)}, but needs each of the trace's "
                f"users once: {abridged(ues)}. Relabel it, or give its plain values."
            )
        values = values.sel(ue=ues.to_numpy())
    return values.transpose(*dims).values


def _amounts(name: str, values: Any) -> Floats:
    try:
        amounts = np.asarray(values, float)
    except (TypeError, ValueError):
        raise TracekitError(f"Traffic: {name} must be an array of numbers. Convert it.") from None
    wrong = ~((amounts >= 0) & (amounts < _MAX_BITS))
    if name == "arrival_bits":
        wrong |= amounts != np.floor(amounts)
    if wrong.any():
        where = tuple(np.argwhere(wrong)[0].tolist()) if amounts.ndim else ()
        raise TracekitError(
            f"Traffic: {name} holds {amounts[where]:g}{f' at {where}' * bool(where)}. Give finite "
            f"{'whole ' * (name == 'arrival_bits')}numbers that are not negative."
        )
    return amounts


def arrivals(traffic: Traffic, n_tti: int, n_ue: int, tti_s: float, seed: int) -> Iterator[Ints]:
    """Whole bits (ue,) for each TTI in turn."""
    if traffic.kind == "array":
        bits = _amounts("arrival_bits", traffic.arrival_bits)
        if bits.ndim != 2 or len(bits) < n_tti or bits.shape[1] != n_ue:
            raise TracekitError(
                f"The arrivals have shape {bits.shape}, but the replay needs (tti, ue) = "
                f"({n_tti} or more, {n_ue}). Reshape them, or lower n_tti."
            )
        total_bits, rows = bits.sum(), iter(np.ascontiguousarray(bits, np.int64))
    else:
        mean_bits = _amounts("rate_bps", traffic.rate_bps) * tti_s
        if mean_bits.shape not in ((), (n_ue,)):
            raise TracekitError(
                f"Traffic: rate_bps has shape {mean_bits.shape}; give one value, or {n_ue}."
            )
        mean_bits = np.broadcast_to(mean_bits, n_ue)
        batches = _drawn(traffic, mean_bits, tti_s, np.random.default_rng([seed, _STREAM]))
        total_bits, rows = mean_bits.sum() * n_tti, itertools.chain.from_iterable(_whole(batches))
    if total_bits > _MAX_BITS:
        raise TracekitError(
            f"Traffic: {total_bits:.3g} bits are too many to count. Lower the rates."
        )
    return rows


def _drawn(
    traffic: Traffic, mean_bits: Floats, tti_s: float, rng: np.random.Generator
) -> Iterator[Any]:
    shape = (_BATCH_TTIS, len(mean_bits))
    duty = traffic.on_s / (traffic.on_s + traffic.off_s)
    # Each TTI, a user forgets its state with this probability, and draws it afresh.
    forgetting = -np.expm1(-tti_s / (traffic.off_s * duty))
    on = rng.random(len(mean_bits)) < duty
    while True:
        if traffic.kind == "constant":
            yield np.broadcast_to(mean_bits, shape)
        elif traffic.kind == "poisson":
            yield rng.poisson(mean_bits / traffic.packet_bits, shape) * traffic.packet_bits
        elif traffic.kind == "uniform":
            check_memory("Traffic: frame_tti", 8 * traffic.frame_tti * shape[1])
            frames = rng.uniform(0.5, 1.5, (max(1, _BATCH_TTIS // traffic.frame_tti), shape[1]))
            yield frames.repeat(traffic.frame_tti, axis=0) * mean_bits
        else:
            states = np.vstack([on, rng.random(shape) < duty])
            drawn_in = np.arange(1, _BATCH_TTIS + 1)[:, None] * (rng.random(shape) < forgetting)
            states = np.take_along_axis(states, np.maximum.accumulate(drawn_in), axis=0)
            on = states[-1]
            yield states * mean_bits / duty


def _whole(batches: Iterator[Any]) -> Iterator[Ints]:
    """Fractions of a bit carry over, so that the mean rate is kept."""
    carried = 0.0
    for batch in batches:
        total = carried + np.cumsum(batch, axis=0)
        whole = np.floor(total + 1e-6)
        carried = total[-1] - whole[-1]
        yield np.diff(whole, axis=0, prepend=0).astype(np.int64)
