"""Recordings of the RENEW Sounder and of Agora's recorder."""

import functools
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Ints
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import HeldFile, reading
from tracekit.base.limits import check_claimed_size, check_loadable
from tracekit.base.settings import Natural
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.hdf5 import held, scalar_attr
from tracekit.loaders.containers.sniff import is_hdf5
from tracekit.loaders.measured import pilots
from tracekit.loaders.measured.recording import Recording, used_frames

_PILOTS, _NOISE = "Data/Pilot_Samples", "Data/Noise_Samples"
_ANTENNA_RANGE = re.compile(r"_\d+_\d+$")


class _Part(NamedTuple):
    """One file of a recording."""

    source: HeldFile
    first_antenna: int
    n_antenna_in_all: int
    shape: tuple[int, ...]  # over the used frames
    has_noise: bool


class Sounder(Loader):
    """RENEW Sounder and Agora recordings; channels are estimated from the raw pilots."""

    name = "sounder"

    offset: Natural | None = None
    pilot_copy: Natural | None = None
    join_antennas: bool = True

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(is_hdf5(file, _PILOTS) for file in _files(path)[:1])

    def open(self, path: Path) -> xr.Dataset:
        parts = self._parts(path)
        first = parts[0].shape
        n_frame, n_antenna = max(one.shape[0] for one in parts), sum(one.shape[3] for one in parts)
        with parts[0].source.opened() as file:
            data = file["Data"]
            sounding = self._sounding(path, data, first[-1] // 2)
            rate_hz, n_slot = (_required(path, data, name) for name in ("RATE", "BS_FRAME_LEN"))
            carrier_hz = scalar_attr(data, "FREQ")
            simulated = "_SIM_" in str(scalar_attr(data, "BS_SDR_ID"))
        read = functools.partial(_read_frames, [one.source for one in parts])
        noise = functools.partial(read, _NOISE) if all(one.has_noise for one in parts) else None
        shape = (n_frame, *first[1:3], n_antenna, first[4])
        trace = Recording(path, sounding, shape, functools.partial(read, _PILOTS), noise).trace(
            f"Sounder recording in {len(parts)} file(s)",
            rate_hz,
            origin="synthetic" if simulated else "measured",
            tti_duration_s=first[-1] // 2 * n_slot / rate_hz,
            rb_bandwidth_hz=rate_hz / len(sounding.pilot),
            carrier_hz=carrier_hz or None,
        )
        trace.set_close(functools.partial(_close, parts))
        return trace

    def _parts(self, path: Path) -> list[_Part]:
        files = _files(path)
        if len({_recording_name(file) for file in files}) != 1:
            names = abridged(file.name for file in files) or "no HDF5 file"
            raise TracekitError(f"{path} holds {names}. Open one recording's file.")
        part = _open_part(files[0])
        n_own = part.shape[3]
        if not self.join_antennas or part.n_antenna_in_all in (n_own, n_own * part.shape[1]):
            return [part]
        others = (one for one in _files(files[0].parent) if one != files[0])
        name = _recording_name(files[0])
        parts = [part, *(_open_part(one) for one in others if _recording_name(one) == name)]
        parts.sort(key=lambda one: one.first_antenna)
        edges = np.cumsum([0, *(one.shape[3] for one in parts)]).tolist()
        if edges != [*(one.first_antenna for one in parts), part.n_antenna_in_all]:
            found = (f"{one.first_antenna}–{one.first_antenna + one.shape[3] - 1}" for one in parts)
            raise TracekitError(
                f"{path} is part of a recording of {part.n_antenna_in_all} antennas, but its "
                f"folder has antennas {abridged(found)}. Add the other files, or give "
                "join_antennas=False."
            )
        for one in parts:
            if (*one.shape[1:3], one.shape[4]) != (*part.shape[1:3], part.shape[4]):
                raise TracekitError(
                    f"{one.source.path} has shape {one.shape}, unlike {files[0].name} with "
                    f"{part.shape}. Move it out of the folder."
                )
        return parts

    def _sounding(self, path: Path, data: h5py.Group, n_sample: int) -> pilots.Sounding:
        for flag in ("RECIPROCAL_CALIB", "FULL_MATRIX_MEAS"):
            if scalar_attr(data, flag):
                raise TracekitError(
                    f"{path} is a calibration recording ({flag}), whose pilots are not users'. "
                    "Open a sounding recording."
                )
        size, n_cyclic = (
            int(scalar_attr(data, "FFT_SIZE", default=64)),
            _required(path, data, "CP_LEN"),
        )
        if not 0 < size <= n_sample:
            raise TracekitError(f"{path} claims an FFT of {size} in slots of {n_sample}: damaged.")
        prefix = int(scalar_attr(data, "PREFIX_LEN", default=0))
        postfix = int(scalar_attr(data, "POSTFIX_LEN", default=0))
        period = size + int(n_cyclic)
        first = (prefix if self.offset is None else self.offset) + int(n_cyclic)
        starts = [first + copy * period for copy in range((n_sample - prefix - postfix) // period)]
        if self.pilot_copy is not None:
            starts = starts[self.pilot_copy : self.pilot_copy + 1]
        config = json.loads(scalar_attr(data, "CONFIG", default="{}"))
        is_spectrum = bool(config.get("freq_domain_channel"))
        return pilots.Sounding(_pilot(path, data, size), tuple(starts), is_spectrum)


def _pilot(path: Path, data: h5py.Group, size: int) -> Complexes:
    """The pilot in time is trusted first, as the order of its stored spectrum has changed."""
    stored = {
        name: np.asarray(data.attrs[name], float).view(complex)
        for name in ("OFDM_PILOT", "OFDM_PILOT_F")
        if name in data.attrs and np.any(data.attrs[name])
    }
    if len(stored.get("OFDM_PILOT", ())) >= size:
        return np.fft.fftshift(np.fft.fft(stored["OFDM_PILOT"][-size:]))
    if len(spectrum := stored.get("OFDM_PILOT_F", np.empty(0, complex))) == size:
        dc_first = size == 64 and spectrum[1] != 0
        return np.fft.fftshift(spectrum) if dc_first else spectrum
    if size == 64:
        return pilots.lts()
    return pilots.zadoff_chu(size, int(_required(path, data, "DATA_SUBCARRIER_NUM")))


def _required(path: Path, data: h5py.Group, name: str) -> Any:
    value = scalar_attr(data, name)
    if value is None:
        raise TracekitError(f"{path} lacks the attribute {name} on /Data. Add it with h5py.")
    return value


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.suffix in (".hdf5", ".h5"))


def _recording_name(file: Path) -> str:
    return _ANTENNA_RANGE.sub("", file.stem)


def _open_part(path: Path) -> _Part:
    with reading(path):
        source = held(path)
    with source.opened() as file:
        samples = file.get(_PILOTS)
        if samples is None or samples.ndim != 5 or samples.dtype.kind != "i":
            raise TracekitError(f"{path} has no integer /{_PILOTS} with five axes. Check format=.")
        check_claimed_size(path, samples.shape)
        check_loadable(path, 2 * samples.size // len(samples))
        return _Part(
            source,
            int(scalar_attr(file["Data"], "ANT_OFFSET", default=0)),
            int(scalar_attr(file["Data"], "ANT_TOTAL", default=samples.shape[3])),
            (used_frames(samples), *samples.shape[1:]),
            _NOISE in file and file[_NOISE].size > 0,
        )


def _read_frames(sources: Sequence[HeldFile], name: str, start: int, stop: int) -> Ints:
    """Rows beyond the end of a shorter part are zeros, like any lost packet."""
    blocks = []
    for source in sources:
        with source.opened() as file:
            stored = file[name]
            block = np.zeros((stop - start, *stored.shape[1:]), np.int16)
            block[: max(0, len(stored) - start)] = stored[start:stop]
        blocks.append(block)
    return np.concatenate(blocks, axis=3)


def _close(parts: Sequence[_Part]) -> None:
    for part in parts:
        part.source.close()
