"""What the loaders of simulators' output share."""

import warnings
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Positive
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import Variable, check_not_silent, choose, without_single
from tracekit.loaders.simulated.impulse import (
    Delays,
    Impulse,
    Search,
    named_as_impulse,
    named_as_response,
)
from tracekit.loaders.simulated.paths import Band
from tracekit.trace.dataset import make_trace

Direction = Literal["downlink", "uplink"]


class SimulatorOutput(Loader):
    """A complex array with a known order of axes, saved in any general-purpose file."""

    variable: Variable | None = None

    def _channel(self, path: Path, variable: Variable | None) -> tuple[Variable, Stored]:
        variable, stored = choose(path, arrays_in(path), variable)
        if stored.dtype.kind != "c":
            raise TracekitError(
                f"{path}: {variable!r} is not complex. Give variable=(real, imaginary), or open it "
                "with format='array'."
            )
        check_not_silent(path, stored)
        return variable, stored

    def _trace(self, h: xr.DataArray, **facts: Any) -> xr.Dataset:
        h = without_single(h, "ru", "ue_antenna")
        return make_trace(h.data, list(map(str, h.dims)), **facts)


class LinkSimulator(SimulatorOutput):
    """One that speaks of receivers and transmitters, and gives impulse or frequency responses."""

    direction: Direction | None = None
    delays: Delays = None
    n_rb: Count | None = None
    rb_bandwidth_hz: Positive | None = None

    def _impulse(self, search: Search) -> Impulse | None:
        names_a_band = None not in (self.n_rb, self.rb_bandwidth_hz)
        return search.impulse(self.variable, self.delays, prefer=names_a_band)

    def _response(self, search: Search) -> Stored:
        path = search.path
        variable, stored = self._channel(path, search.response_beside(self.variable))
        if self.delays is not False and named_as_impulse(path, variable):
            raise TracekitError(
                f"{path}: by its name, {variable!r} is an impulse response, whose paths or taps "
                "are not RBs, and no delays that fit it were found. Save them with it, or give "
                "delays= their variable or file. If it is a frequency response, give delays=False."
            )
        is_open = self.delays is not False and not named_as_response(path, variable)
        if is_open and (names := search.like_delays(stored)):
            warnings.warn(
                f"{path}: {variable!r} is read as a frequency response, but {names[0]!r} has the "
                f"shape of its delays. If so, give delays={names[0]!r}; if not, delays=False.",
                stacklevel=2,
            )
        return stored

    def _is_downlink(self, path: Path, held: str) -> bool:
        if self.direction is None:
            raise TracekitError(
                f"{path} holds {held}, and does not say which side is the base station. Use "
                f"tk.open_trace(path, format={self.name!r}, direction='downlink') if it "
                "transmits, or 'uplink' if it receives."
            )
        return self.direction == "downlink"

    def _band(self, path: Path, step_hz: float | None, centred: bool) -> Band:
        if self.direction is None or self.n_rb is None or step_hz is None:
            raise TracekitError(
                f"{path} holds an impulse response: path gains and their delays. To compute the "
                f"frequency response, use tk.open_trace(path, format={self.name!r}, direction=..., "
                "n_rb=..., rb_bandwidth_hz=...). The direction is 'downlink' if the base station "
                "transmits, or 'uplink' if it receives."
            )
        return Band(-(self.n_rb // 2) * step_hz if centred else 0.0, step_hz, self.n_rb)

    def _computed(self, h: xr.DataArray, band: Band, title: str, **facts: Any) -> xr.Dataset:
        coords = facts.pop("coords", {}) | {"frequency_offset_hz": ("rb", band.offsets_hz)}
        return self._trace(
            h,
            origin=facts.pop("origin", "synthetic"),
            history=f"{title}; its paths summed at {band.n_rb} frequencies, {band.step_hz:g} Hz "
            f"apart, the first {band.first_hz:g} Hz from the carrier",
            coords=coords,
            rb_bandwidth_hz=band.step_hz,
            **facts,
        )
