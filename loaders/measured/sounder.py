"""Recordings of the RENEW Sounder and of Agora's recorder."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Natural
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.hdf5 import scalar_attr
from tracekit.loaders.containers.sniff import is_hdf5
from tracekit.loaders.measured import agora, pilots, timing
from tracekit.loaders.measured.recording import Recording
from tracekit.loaders.measured.sounder_files import NOISE, PILOTS, files_in, open_files


class _Slot(NamedTuple):
    """How the pilot was sent."""

    pilot: Complexes
    prefix: int  # zeros before it
    n_cyclic: int
    n_copy: int

    @property
    def period(self) -> int:
        return len(self.pilot) + self.n_cyclic


class Sounder(Loader):
    """RENEW Sounder and Agora recordings; channels are estimated from the raw pilots."""

    name = "sounder"

    offset: Natural | None = None
    pilot_copy: Natural | None = None
    join_antennas: bool = True

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(is_hdf5(file, PILOTS) for file in files_in(path)[:1])

    def open(self, path: Path) -> xr.Dataset:
        files = open_files(path, self.join_antennas)
        shape, n_antenna = files.shape, [len(block) for block in files.blocks]
        with files.parts[0].source.opened() as file:
            data = file["Data"]
            slot, config = _slot(path, data, shape[-1] // 2), agora.config_of(data)
            rate_hz, n_slot = (_required(path, data, name) for name in ("RATE", "BS_FRAME_LEN"))
            carrier_hz = scalar_attr(data, "FREQ")
            simulated = "_SIM_" in str(scalar_attr(data, "BS_SDR_ID"))
            has_comb = config.get("freq_orthogonal_pilot")
            n_ue = int(_required(path, data, "CL_NUM")) if has_comb else shape[2]
        offset = config.get("ofdm_rx_zero_prefix_bs", slot.prefix)
        offset = int(offset if self.offset is None else self.offset)
        is_spectrum = bool(config.get("freq_domain_channel") or config.get("fft_in_rru"))
        has_noise = all(one.has_noise for one in files.parts)
        recording = Recording(
            path,
            pilots.Sounding(slot.pilot, self._starts(slot, offset), is_spectrum),
            shape,
            functools.partial(files.read, PILOTS),
            functools.partial(files.read, NOISE) if has_noise else None,
            n_absent=shape[1] * shape[3] - sum(n_antenna),
        )
        if config and self.offset is None and "ofdm_rx_zero_prefix_bs" not in config:
            recording, offset = self._at_likelier_offset(recording, slot)
        title = f"Sounder recording in {len(files.parts)} file(s)"
        if config.get("fft_in_rru") and not config.get("freq_domain_channel"):
            agora.check_spectra(recording)
        if has_comb:
            recording, note = agora.with_comb(recording, config, n_ue)
            title += f" ({note})"
        if recording.n_absent:
            title += f" (cells of {n_antenna} antennas, the smaller filled up with zeros)"
        trace = recording.trace(
            title,
            rate_hz,
            origin="synthetic" if simulated else "measured",
            coords={"n_antenna": ("ru", n_antenna)} if recording.n_absent else {},
            tti_duration_s=shape[-1] // 2 * n_slot / rate_hz,
            rb_bandwidth_hz=rate_hz / len(slot.pilot),
            carrier_hz=carrier_hz or None,
        )
        if not is_spectrum and not has_comb:  # a comb repeats in time, and has no one start
            self._check_timing(recording, slot, offset)
        trace.set_close(files.close)
        return trace

    def _copies(self, slot: _Slot) -> range:
        copies = range(max(slot.n_copy, 0))
        return copies if self.pilot_copy is None else copies[self.pilot_copy : self.pilot_copy + 1]

    def _starts(self, slot: _Slot, offset: int) -> tuple[int, ...]:
        return tuple(offset + slot.n_cyclic + copy * slot.period for copy in self._copies(slot))

    def _at_likelier_offset(self, recording: Recording, slot: _Slot) -> tuple[Recording, int]:
        """By default Agora looks at the start of the slot, whatever the transmitter's prefix."""
        sounding = replace(recording.sounding, starts=self._starts(slot, 0))
        choices = [(recording, slot.prefix), (replace(recording, sounding=sounding), 0)]
        return max(choices, key=lambda one: one[0].bin_power(recording.read_pilots).sum())

    def _check_timing(self, recording: Recording, slot: _Slot, offset: int) -> None:
        found = timing.arrivals(recording, recording.sounding.burst(slot.n_cyclic, slot.n_copy))
        may_lead, may_lag, copies = 0, slot.n_cyclic, self._copies(slot)
        if slot.n_cyclic == 0:  # each copy then continues the one before it
            may_lead, may_lag = (n * slot.period for n in (slot.n_copy - copies.stop, copies.start))
        timing.warn_if_mistimed(recording, found, offset, may_lead, may_lag)


def _slot(path: Path, data: h5py.Group, n_sample: int) -> _Slot:
    for flag in ("RECIPROCAL_CALIB", "FULL_MATRIX_MEAS"):
        if scalar_attr(data, flag):
            raise TracekitError(
                f"{path} is a calibration recording ({flag}), whose pilots are not users'. Open a "
                "sounding recording."
            )
    size = int(scalar_attr(data, "FFT_SIZE", default=64))
    if not 0 < size <= n_sample:
        raise TracekitError(f"{path} claims an FFT of {size} in slots of {n_sample}: damaged.")
    n_cyclic = int(_required(path, data, "CP_LEN"))
    prefix, postfix = (
        int(scalar_attr(data, name, default=0)) for name in ("PREFIX_LEN", "POSTFIX_LEN")
    )
    if min(n_cyclic, prefix, postfix) < 0:
        raise TracekitError(f"{path} claims a prefix or postfix of negative length: damaged.")
    n_copy = (n_sample - prefix - postfix) // (size + n_cyclic)
    return _Slot(_pilot(path, data, size), prefix, n_cyclic, n_copy)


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
