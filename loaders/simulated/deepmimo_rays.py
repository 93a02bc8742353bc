"""DeepMIMO's version 3 ray files, from which channels are computed as they are needed."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import xarray as xr

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import reading
from tracekit.base.limits import check_claimed_size
from tracekit.base.settings import Count, Positive
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.matlab import load_v5
from tracekit.loaders.containers.sniff import matlab_version
from tracekit.loaders.containers.variables import without_single
from tracekit.trace.chunks import lazy_users
from tracekit.trace.dataset import make_trace

ArrayShape = tuple[Count, Count, Count]  # elements along x, y and z

_USER_FILE = re.compile(r"BS(\d+)_UE_(\d+)-\d+\.mat")


class DeepMimoRays(Loader):
    """DeepMIMO v3 scenario folders and ray files; you choose the arrays and the band."""

    name = "deepmimo-rays"

    bs: Count | None = None
    bs_array: ArrayShape = (1, 32, 1)
    ue_array: ArrayShape = (1, 1, 1)
    spacing_wavelengths: Positive = 0.5
    n_rb: Count = 52
    bandwidth_hz: Positive = 10e6

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.is_dir():
            return bool(_user_files(path))
        if matlab_version(path) != "5":
            return False
        kinds = {name: kind for name, _, kind in scipy.io.whosmat(path)}
        return "rx_locs" in kinds and "cell" in (kinds.get("channels"), kinds.get("channels_VV"))

    def open(self, path: Path) -> xr.Dataset:
        files = [_read_rays(file) for file in (self._files_in(path) if path.is_dir() else [path])]
        rays = [one for own, _ in files for one in own]
        places_m = np.concatenate([places for _, places in files])
        reachable = np.array([one.shape[1] > 0 for one in rays])
        if not reachable.any():
            raise TracekitError(f"{path} has no path to any user. Choose another base station.")
        scenario = _scenario(path if path.is_dir() else path.parent)
        offsets_hz = np.arange(self.n_rb) * self.bandwidth_hz / self.n_rb
        shape = (len(rays), self.n_rb, int(np.prod(self.bs_array)), int(np.prod(self.ue_array)))
        check_claimed_size(path, shape)
        layouts = (
            _elements(one) * self.spacing_wavelengths for one in (self.bs_array, self.ue_array)
        )
        maker = _Rays(rays, scenario.get("transmit_power", 0.0), offsets_hz, *layouts)
        h = xr.DataArray(
            lazy_users(maker.channel, shape), dims=("ue", "rb", "antenna", "ue_antenna")
        )
        h = without_single(h, "ue_antenna")
        coords: dict[str, Any] = {
            f"{axis}_m": ("ue", places_m[:, n]) for n, axis in enumerate("xyz")
        }
        coords["reachable"] = ("ue", reachable)
        coords["los"] = ("ue", [bool((one[7] == 1).any()) for one in rays])
        coords["frequency_offset_hz"] = ("rb", offsets_hz)
        return make_trace(
            h.data,
            list(map(str, h.dims)),
            origin="ray-traced",
            history=f"DeepMIMO rays with {self}; {(~reachable).sum()} of {len(rays)} users have no "
            "path, and are all zero" + "; 0 dBm assumed at the transmitter" * (not scenario),
            coords=coords,
            carrier_hz=scenario.get("carrier_freq"),
            rb_bandwidth_hz=self.bandwidth_hz / self.n_rb,
        )

    def _files_in(self, folder: Path) -> list[Path]:
        files = _user_files(folder)
        stations = sorted({station for station, _, _ in files})
        bs = stations[0] if self.bs is None and len(stations) == 1 else self.bs
        if bs not in stations:
            raise TracekitError(
                f"{folder} holds rays of the base stations: {abridged(stations) or 'none'}. Choose "
                "one with bs=."
            )
        return [file for station, _, file in files if station == bs]


def _user_files(folder: Path) -> list[tuple[int, int, Path]]:
    """(base station, first user, file), in that order."""
    matches = ((_USER_FILE.fullmatch(file.name), file) for file in folder.glob("*.mat"))
    return sorted((int(match[1]), int(match[2]), file) for match, file in matches if match)


def _read_rays(path: Path) -> tuple[list[Floats], Floats]:
    """Each user's paths as (quantity, path), and the users' positions."""
    with reading(path):
        content = load_v5(path)
        cells = content["channels" if "channels" in content else "channels_VV"]
        rays = [np.asarray(cell["p"].item(), float) for cell in cells.flat]
        rays = [one if one.size else np.empty((8, 0)) for one in rays]
        if len(content["rx_locs"]) != len(rays) or min(map(len, rays)) < 8:
            raise ValueError("each user needs a position, and eight numbers per path")
        return rays, content["rx_locs"][:, :3].astype(float)


def _scenario(folder: Path) -> dict[str, float]:
    path = folder / "params.mat"
    if not path.is_file():
        return {}
    with reading(path):
        content = load_v5(path)
        return {key: float(content[key].item()) for key in ("carrier_freq", "transmit_power")}


def _elements(shape: ArrayShape) -> Floats:
    """Grid positions (element, xyz), with x counting fastest, as in DeepMIMO."""
    return np.indices(shape[::-1]).reshape(3, -1)[::-1].T.astype(float)


@dataclass(frozen=True, eq=False)
class _Rays:
    rays: list[Floats]
    tx_power_dbm: float
    offsets_hz: Floats
    bs_elements: Floats  # (antenna, xyz), in wavelengths
    ue_elements: Floats

    def channel(self, start: int, stop: int) -> Complexes:
        """(ue, rb, antenna, ue_antenna)."""
        return np.array([self._link(rays) for rays in self.rays[start:stop]], np.complex64)

    def _link(self, rays: Floats) -> Complexes:
        phase_deg, delay_s, power_dbm = rays[:3]
        gain = 10 ** ((power_dbm - self.tx_power_dbm) / 20) * np.exp(1j * np.radians(phase_deg))
        over_rbs = gain * np.exp(-2j * np.pi * self.offsets_hz[:, None] * delay_s)
        at_ue, at_bs = (
            _response(self.ue_elements, rays[3:5]),
            _response(self.bs_elements, rays[5:7]),
        )
        return np.tensordot(over_rbs, at_bs[:, :, None] * at_ue[:, None], 1)


def _response(elements: Floats, angles_deg: Floats) -> Complexes:
    """(path, element), from each path's azimuth and zenith."""
    azimuth, zenith = np.radians(angles_deg)
    towards = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    return np.exp(2j * np.pi * np.column_stack(towards) @ elements.T)
