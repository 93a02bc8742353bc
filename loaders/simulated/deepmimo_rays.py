"""DeepMIMO's scenarios, from whose rays channels are computed as they are needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.limits import check_claimed_size
from tracekit.base.settings import Count, Positive
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.variables import without_single
from tracekit.loaders.simulated.deepmimo_scenarios import Scenario, Users, is_scenario, scenario_at
from tracekit.trace.chunks import lazy_users
from tracekit.trace.dataset import make_trace

# Elements along x, y and z; or along y and z, as DeepMIMO 4 counts them.
ArrayShape = tuple[Count, Count, Count] | tuple[Count, Count]


class DeepMimoRays(Loader):
    """DeepMIMO v3 and v4 scenario folders and ray files; you choose the arrays and the band."""

    name = "deepmimo-rays"

    bs: Count | None = None
    bs_array: ArrayShape = (1, 32, 1)
    ue_array: ArrayShape = (1, 1, 1)
    spacing_wavelengths: Positive = 0.5
    n_rb: Count = 52
    bandwidth_hz: Positive = 10e6
    rb_bandwidth_hz: Positive | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_scenario(path)

    def open(self, path: Path) -> xr.Dataset:
        scenario = scenario_at(path)
        stations = self._stations(path, scenario)
        coords = _user_coords(path, list(stations.values()))
        reachable = coords["reachable"][1]
        if not reachable.any():
            raise TracekitError(f"{path} has no path to any user. Choose another base station.")
        step_hz = self.bandwidth_hz / self.n_rb
        if self.rb_bandwidth_hz and "bandwidth_hz" not in self.model_fields_set:
            step_hz = self.rb_bandwidth_hz
        offsets_hz = np.arange(self.n_rb) * step_hz
        n_antenna = (int(np.prod(one)) for one in (self.bs_array, self.ue_array))
        shape = (len(reachable), len(stations), self.n_rb, *n_antenna)
        check_claimed_size(path, shape)
        layouts = (
            _elements(one) * self.spacing_wavelengths for one in (self.bs_array, self.ue_array)
        )
        maker = _Rays(list(stations.values()), scenario.tx_power_db or 0.0, offsets_hz, *layouts)
        dims = ("ue", "ru", "rb", "antenna", "ue_antenna")
        h = without_single(
            xr.DataArray(lazy_users(maker.channel, shape), dims=dims), "ru", dims[-1]
        )
        coords["frequency_offset_hz"] = ("rb", offsets_hz)
        return make_trace(
            h.data,
            list(map(str, h.dims)),
            origin="ray-traced",
            history=f"DeepMIMO rays of base station {abridged(stations)}, with bs_array="
            f"{self.bs_array}, ue_array={self.ue_array}, spacing_wavelengths="
            f"{self.spacing_wavelengths}; {(~reachable).sum()} of {len(reachable)} users have no "
            "path, and are all zero"
            + "; 0 dBm assumed at the transmitter"
            * (scenario.tx_power_db is None),
            coords=coords,
            carrier_hz=scenario.carrier_hz,
            rb_bandwidth_hz=step_hz,
        )

    def _stations(self, path: Path, scenario: Scenario) -> dict[int, list[Users]]:
        stations = scenario.stations
        chosen = [number for number in stations if self.bs in (None, number)]
        if not chosen:
            raise TracekitError(
                f"{path} holds rays of the base stations: {abridged(stations) or 'none'}. Choose "
                "one with bs=."
            )
        return {number: [read() for read in stations[number]] for number in chosen}


def _user_coords(path: Path, stations: list[list[Users]]) -> dict[str, Any]:
    """A user is reachable, or in line of sight, if it is so from any station."""
    places_m, reachable, los = (
        [np.concatenate([getattr(run, field) for run in runs]) for runs in stations]
        for field in ("places_m", "reachable", "los")
    )
    if not all(np.array_equal(one, places_m[0], equal_nan=True) for one in places_m):
        raise TracekitError(
            f"The base stations in {path} do not have the same users. Choose one with bs=."
        )
    coords = {f"{axis}_m": ("ue", places_m[0][:, n]) for n, axis in enumerate("xyz")}
    return coords | {"reachable": ("ue", np.any(reachable, 0)), "los": ("ue", np.any(los, 0))}


def _elements(shape: ArrayShape) -> Floats:
    """Grid positions (element, xyz), with x counting fastest, as in DeepMIMO."""
    return np.indices((*shape[::-1], 1)[:3]).reshape(3, -1)[::-1].T.astype(float)


@dataclass(frozen=True, eq=False)
class _Rays:
    stations: list[list[Users]]
    tx_power_db: float
    offsets_hz: Floats
    bs_elements: Floats  # (antenna, xyz), in wavelengths
    ue_elements: Floats

    def channel(self, start: int, stop: int) -> Complexes:
        """(ue, ru, rb, antenna, ue_antenna)."""
        rays = (_rays_of(runs, start, stop) for runs in self.stations)
        return np.array([[self._link(one) for one in own] for own in rays], "c8").swapaxes(0, 1)

    def _link(self, rays: Floats) -> Complexes:
        phase_deg, delay_s, power_db = rays[:3]
        gain = 10 ** ((power_db - self.tx_power_db) / 20) * np.exp(1j * np.radians(phase_deg))
        over_rbs = gain * np.exp(-2j * np.pi * self.offsets_hz[:, None] * delay_s)
        at_ue, at_bs = (
            _response(self.ue_elements, rays[3:5]),
            _response(self.bs_elements, rays[5:7]),
        )
        return np.tensordot(over_rbs, at_bs[:, :, None] * at_ue[:, None], 1)


def _rays_of(runs: Sequence[Users], start: int, stop: int) -> list[Floats]:
    found: list[Floats] = []
    for run in runs:
        n_ue = len(run.places_m)
        if start < n_ue and stop > 0:
            found += run.rays(slice(max(start, 0), stop))
        start, stop = start - n_ue, stop - n_ue
    return found


def _response(elements: Floats, angles_deg: Floats) -> Complexes:
    """(path, element), from each path's azimuth and zenith."""
    azimuth, zenith = np.radians(angles_deg)
    towards = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    return np.exp(2j * np.pi * np.column_stack(towards) @ elements.T)
