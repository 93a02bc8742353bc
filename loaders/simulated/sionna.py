"""Sionna's impulse responses ``a`` and ``tau``, and its frequency responses.

Sionna PHY puts a batch axis first. Sionna RT has none, and is otherwise the same.
"""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Natural
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.stored import Stored, entry
from tracekit.loaders.containers.variables import check_not_silent, labelled, words_of
from tracekit.loaders.simulated.base import LinkSimulator
from tracekit.loaders.simulated.impulse import Impulse, Search, Shape
from tracekit.loaders.simulated.paths import Named, Paths, frequency_response

_USERS, _STATIONS = ("ue", "ue_antenna"), ("ru", "antenna")


class Sionna(LinkSimulator):
    """Sionna's frequency responses, or its path gains and delays; from Sionna PHY or RT."""

    name = "sionna"

    batch: Natural | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if lister_for(path) is None:
            return False
        arrays = arrays_in(path).values()
        if any(len(one.shape) == 7 and not one.dims for one in arrays):
            return True
        return not any(one.dims for one in arrays) and any(
            len(one.shape) == 6 and one.dtype.kind == "c" and not one.levels for one in arrays
        )

    def open(self, path: Path) -> xr.Dataset:
        search = Search(path, arrays_in(path), delays_fit)
        if impulse := self._impulse(search):
            return self._from_paths(path, impulse)
        stored = self._response(search)
        has_batch = self._has_batch(path, stored)
        held = f"an array of shape {stored.shape}"
        if not has_batch:
            held += ", read as Sionna RT's (for any other, name its axes with dims=)"
        ends = self._ends(path, held)
        h = labelled(path, entry(stored, self._drop(path, stored, has_batch)), (*ends, "tti", "rb"))
        return self._trace(
            h,
            origin="synthetic" if has_batch else "ray-traced",
            history=self._title("response", has_batch),
            **_frequencies(arrays_in(path), h.sizes["rb"]),
        )

    def _from_paths(self, path: Path, impulse: Impulse) -> xr.Dataset:
        band = self._band(path, self.rb_bandwidth_hz, centred=True)
        if len(impulse.gains) > 1:
            raise TracekitError(
                f"{path} holds a list of {len(impulse.gains)} impulse responses. Join them along "
                "the batch or the time axis, and save them again."
            )
        (gains,), (delays_s,) = impulse.gains.values(), impulse.delays_s.values()
        has_batch, per_antenna = _layouts(gains, delays_s.shape)[0]
        drop, ends = self._drop(path, gains, has_batch), self._ends(path, "path gains")
        check_not_silent(path, gains)
        paths = Paths(
            path,
            Named(entry(gains, drop), (*ends, "path", "tti")),
            Named(entry(delays_s, drop), (*(ends if per_antenna else ends[::2]), "path")),
        )
        return self._computed(
            frequency_response([[paths]], band),
            band,
            self._title(f"impulse response {impulse.variable!r}", has_batch),
            origin="synthetic" if has_batch else "ray-traced",
        )

    def _ends(self, path: Path, held: str) -> tuple[str, ...]:
        downlink = self._is_downlink(path, held)
        return (*_USERS, *_STATIONS) if downlink else (*_STATIONS, *_USERS)

    def _has_batch(self, path: Path, stored: Stored) -> bool:
        n_axis = len(stored.shape)
        if n_axis in (6, 7):
            return n_axis == 7
        # MATLAB has dropped trailing axes of length 1, and so the sign of which layout this is.
        if n_axis < 6 and stored.from_matlab and (stored.shape[0] == 1 or self.batch is not None):
            return True
        raise TracekitError(
            f"{path} holds an array of shape {stored.shape}, but Sionna's responses have seven "
            "axes, and Sionna RT's six. Name its axes yourself with format='array' and dims=(...)."
        )

    def _drop(self, path: Path, stored: Stored, has_batch: bool) -> tuple[int, ...]:
        """The index that leaves one drop."""
        if not has_batch:
            if self.batch is not None:
                raise TracekitError(
                    f"{path} holds Sionna RT's layout, of shape {stored.shape}, whose first axis "
                    "is the receivers. It has no batch; leave batch= out."
                )
            return ()
        n_batch, batch = stored.shape[0], self.batch or 0
        if batch >= n_batch or (self.batch is None and n_batch > 1):
            raise TracekitError(
                f"{path} holds {n_batch} independent drops. Choose one with batch=0 … "
                f"{n_batch - 1}."
            )
        return (batch,)

    def _title(self, kind: str, has_batch: bool) -> str:
        if has_batch:
            return f"Sionna {self.direction} {kind}, batch entry {self.batch or 0}"
        return f"Sionna RT {self.direction} {kind}"


def delays_fit(gains: Stored, delays: Shape) -> bool:
    return bool(_layouts(gains, delays))


def _layouts(gains: Stored, delays: Shape) -> list[tuple[bool, bool]]:
    """Those that fit: whether there is a batch axis, and whether each antenna has its own delay."""
    found = []
    # Where MATLAB has dropped axes, the layout with the fewest dropped comes first. Four
    # axes or fewer are more likely QuaDRiGa's.
    for has_batch, per_antenna in [(False, False), (True, False), (False, True), (True, True)]:
        n_missing = 6 + has_batch - len(gains.shape)
        if n_missing < 0 or (n_missing and not gains.from_matlab) or len(gains.shape) < 5:
            continue
        *batch, rx, rx_antenna, tx, tx_antenna, n_path, _ = (*gains.shape, *[1] * n_missing)
        ends = (rx, rx_antenna, tx, tx_antenna) if per_antenna else (rx, tx)
        expected = (*batch, *ends, n_path)
        if expected == delays + (1,) * (len(expected) - len(delays)) * gains.from_matlab:
            found.append((has_batch, per_antenna))
    return found


def _frequencies(arrays: dict[str, Stored], n_rb: int) -> dict[str, Any]:
    """The trace's facts from Sionna's ``frequencies``, if they were saved with the response."""
    for name, stored in arrays.items():
        is_vector = stored.dtype.kind == "f" and [n for n in stored.shape if n > 1] == [n_rb]
        if is_vector and words_of(name)[-1:] == ("frequencies",):
            offsets_hz = stored.whole().ravel().astype(float)
            steps_hz = np.diff(offsets_hz)
            # Below 1 kHz they are in some other unit.
            if steps_hz[0] >= 1e3 and np.allclose(steps_hz, steps_hz[0], rtol=1e-3):
                baseband = offsets_hz[0] <= 0
                return {
                    "rb_bandwidth_hz": float(steps_hz.mean()),
                    "coords": {"frequency_offset_hz": ("rb", offsets_hz)} if baseband else {},
                }
    return {}
