"""QuaDRiGa's channels: ``coeff`` and ``delay``, files of ``mat_save``, and responses of ``fr``."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError, abridged
from tracekit.base.settings import Positive
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.nesting import Elements
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import all_zero, is_silent, labelled, words_of
from tracekit.loaders.simulated import quadriga_saved
from tracekit.loaders.simulated.base import LinkSimulator
from tracekit.loaders.simulated.impulse import Impulse, Search, Shape, named_as_delays
from tracekit.loaders.simulated.paths import Named, Paths, frequency_response

_ACROSS_ARRAY_S = 1e-8  # 3 m


class Quadriga(LinkSimulator):
    """QuaDRiGa's coeff and delay, mat_save files, or fr responses: one link, or a cell of them."""

    name = "quadriga"

    bandwidth_hz: Positive | None = None
    centred: bool = False

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if lister_for(path) is None:
            return False
        arrays = arrays_in(path)
        has_gains = any({"coeff", "coeffs"}.intersection(words_of(name)) for name in arrays)
        labelled_axes = any(one.dims for one in arrays.values())
        return has_gains and any(map(named_as_delays, arrays)) and not labelled_axes

    def open(self, path: Path) -> xr.Dataset:
        arrays = arrays_in(path)
        if quadriga_saved.is_saved(arrays) and self.variable is None and self.delays is None:
            impulse, facts = quadriga_saved.links(path, arrays, self.direction != "uplink")
            return self._from_paths(path, impulse, **facts)
        search = Search(path, arrays, delays_fit)
        if found := self._impulse(search):
            return self._from_paths(path, found)
        stored = self._response(search)
        if self.centred:
            raise TracekitError(
                f"{path} holds a frequency response, whose carriers fr has chosen. Leave centred= "
                "out."
            )
        links = ((), ("ue",), ("ue", "ru"))[min(stored.n_cell_axis, 2)]
        ends = self._ends(path, f"a response of shape {stored.shape}")
        h = labelled(path, stored, (*links, *ends, "rb", "tti"))
        return self._trace(
            h,
            origin="synthetic",
            history=f"QuaDRiGa {self.direction} response",
            rb_bandwidth_hz=self.bandwidth_hz and self.bandwidth_hz / h.sizes["rb"],
        )

    def _from_paths(self, path: Path, impulse: Impulse, **facts: Any) -> xr.Dataset:
        band = self._band(path, self._step_hz(), self.centred)
        dims = (*self._ends(path, "path gains"), "path", "tti")
        places = _places(path, impulse.gains)
        if all(is_silent(path, one) for one in impulse.gains.values()):
            raise all_zero(path)
        links = [
            [_link(path, impulse.gains[at], impulse.delays_s[at], dims) for at in users]
            for users in places
        ]
        title = f"QuaDRiGa {self.direction} impulse response {impulse.variable!r}"
        return self._computed(frequency_response(links, band), band, title, **facts)

    def _step_hz(self) -> float | None:
        if self.bandwidth_hz is None or self.n_rb is None:
            return self.rb_bandwidth_hz
        step_hz = self.bandwidth_hz / self.n_rb
        if not math.isclose(step_hz, self.rb_bandwidth_hz or step_hz):
            raise TracekitError(
                f"bandwidth_hz is {self.bandwidth_hz:g}, but n_rb × rb_bandwidth_hz is not. Give "
                "only one of the two bandwidths."
            )
        return step_hz

    def _ends(self, path: Path, held: str) -> tuple[str, str]:
        downlink = self._is_downlink(path, held)
        return ("ue_antenna", "antenna") if downlink else ("antenna", "ue_antenna")


def delays_fit(gains: Stored, delays: Shape) -> bool:
    """Gains are (rx, tx, path, snapshot). Delays are the same, or (path, snapshot)."""
    shape = _padded(gains.shape)
    one_snapshot = shape[3] == 1 and delays == (1, shape[2])
    return len(shape) == 4 and (_padded(delays) in (shape, _padded(shape[2:])) or one_snapshot)


def _padded(shape: Shape) -> Shape:
    return shape + (1,) * (4 - len(shape))


def _link(path: Path, gains: Stored, delays_s: Stored, dims: tuple[str, ...]) -> Paths:
    if not delays_fit(gains, delays_s.shape):
        raise TracekitError(
            f"{path} has delays of shape {delays_s.shape}, which do not fit path gains of shape "
            f"{gains.shape}. Save it again."
        )
    shape, delay_shape = _padded(gains.shape), _padded(delays_s.shape)
    if delay_shape == shape:
        if len(gains.shape) == 3 and shape[2] > 1:
            _check_not_squeezed(path, delays_s)
        return Paths(path, Named(gains, dims), Named(delays_s, dims))
    shared = ("path", "tti") if delay_shape[0] == shape[2] else ("tti", "path")
    return Paths(path, Named(gains, dims), Named(delays_s, (*shared, *dims[:2])))


def _check_not_squeezed(path: Path, delays_s: Stored) -> None:
    """Three axes are one snapshot, or lack an antenna axis. Delays differ most between paths."""
    first = np.nan_to_num(delays_s.whole()[0])
    if np.ptp(first, axis=0).max() > max(10 * np.ptp(first, axis=1).max(), _ACROSS_ARRAY_S):
        raise TracekitError(
            f"{path} has delays of shape {delays_s.shape} that differ along the second axis, and "
            "not the third. Save coeff and delay as (rx, tx, path, snapshot), without squeeze."
        )


def _places(path: Path, gains: Elements) -> list[list[tuple[int, ...]]]:
    """Each link's place in its cell, by station and then by user. Rows of a cell are users."""
    sizes = sorted(
        {(*shape[:2], shape[3]) for shape in (_padded(one.shape) for one in gains.values())}
    )
    if len(sizes) > 1:
        raise TracekitError(
            f"The links in {path} differ in (rx antennas, tx antennas, snapshots): "
            f"{abridged(sizes)}. Save links that agree; tracks need the same number of snapshots."
        )
    cell = tuple(np.max(list(gains), axis=0, initial=0).astype(int) + 1)
    if len(cell) > 2 or len(gains) != math.prod(cell):
        raise TracekitError(
            f"{path} holds {len(gains)} links in a cell of shape {tuple(map(int, cell))}. Save a "
            "full cell with a row for each user, and a column for each base station."
        )
    n_ue, n_ru = (*cell, 1, 1)[:2]
    return [[(ue, ru)[: len(cell)] for ue in range(n_ue)] for ru in range(n_ru)]
