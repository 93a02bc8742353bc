"""From raw pilot slots to a trace: what the Sounder and Argos loaders share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from tracekit.base.arrays import Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.loaders.containers.variables import all_zero, without_single
from tracekit.loaders.measured.pilots import FULL_SCALE, Sounding
from tracekit.trace.chunks import lazy_runs, tti_chunk_length
from tracekit.trace.dataset import make_trace

ReadFrames = Callable[[int, int], Ints]  # gives int16 (frame, cell, slot, antenna, 2 × sample)

_SAMPLED_FRAMES = 8
# The radios' 12-bit samples are shifted up by four bits.
_CLIPPING_LEVEL = FULL_SCALE - 16


def used_frames(dataset: h5py.Dataset) -> int:
    """The number of rows up to the last that holds anything.

    Recorders leave spare rows at the end.
    """
    n_row = len(dataset)
    if dataset.chunks:  # rows that were never written have no chunks
        written: set[int] = set()
        dataset.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset[0]))
        n_row = min(n_row, max(written) + dataset.chunks[0]) if written else 0
    step = 1
    while n_row:
        first = max(0, n_row - step)
        used = np.flatnonzero(dataset[first:n_row].reshape(n_row - first, -1).any(axis=1))
        if len(used):
            return first + int(used[-1]) + 1
        n_row, step = first, min(2 * step, tti_chunk_length(dataset.shape, dataset.dtype))
    return 0


@dataclass(frozen=True, eq=False)
class Recording:
    path: Path
    sounding: Sounding
    shape: tuple[int, ...]  # of the pilots, over the used frames
    read_pilots: ReadFrames
    read_noise: ReadFrames | None
    n_absent: int = 0  # antennas that only fill up the smaller cells

    def __post_init__(self) -> None:
        if self.shape[0] == 0:
            raise all_zero(self.path)
        starts, size = self.sounding.starts, len(self.sounding.pilot)
        if not starts or 2 * (max(starts) + size) > self.shape[-1]:
            raise TracekitError(
                f"{self.path} has slots of {self.shape[-1] // 2} samples, too few for pilots of "
                f"{size} at {list(starts)}. Check offset= and pilot_copy=."
            )

    def trace(self, title: str, sample_rate_hz: float, **facts: Any) -> xr.Dataset:
        """With ``lost_slots`` and ``clipped_share`` per TTI, which are as lazy as ``h``."""
        n_frame, occupied = self.shape[0], self.sounding.occupied
        read = _KeepingLast(self.read_pilots)
        estimate = functools.partial(_estimate, self.sounding, read)
        _, n_cell, n_slot, n_antenna, _ = self.shape
        n_ue = n_slot if self.sounding.comb is None else len(self.sounding.comb)
        shape = (n_frame, n_cell, n_ue, n_antenna, len(occupied))
        length = min(tti_chunk_length(self.shape, np.float32), tti_chunk_length(shape, "c8"))
        values = lazy_runs(estimate, shape, np.complex64, length)
        h = without_single(xr.DataArray(values, dims=("tti", "ru", "ue", "antenna", "rb")), "ru")
        count_faults = functools.partial(_faults, read, self.n_absent * n_slot)
        faults = lazy_runs(count_faults, (n_frame, 2), float, length)

        lost, clipped = np.mean([count_faults(n, n + 1)[0] for n in self.sampled_frames()], 0)
        noise_power, noise_source = self.noise_power()
        size = len(self.sounding.pilot)
        trace = make_trace(
            h.data,
            list(map(str, h.dims)),
            origin=facts.pop("origin", "measured"),
            history=f"{title}: {n_frame} frames, estimated from {len(self.sounding.starts)} pilot "
            f"copies each; noise {noise_source}; in a sample of frames, "
            f"{lost / (n_cell * n_antenna - self.n_absent) / n_slot:.1%} of slots are lost and "
            f"{clipped:.1%} of samples clipped",
            coords=facts.pop("coords", {})
            | {"frequency_offset_hz": ("rb", (occupied - size // 2) * sample_rate_hz / size)},
            # With unit power, a replay has the SNR at which the pilots were received.
            assumed=facts.pop("assumed", {}) | ({"tx_power_w": 1.0} if noise_power else {}),
            noise_w=noise_power,
            **facts,
        )
        return trace.assign(
            lost_slots=("tti", faults[:, 0].astype(np.int32)), clipped_share=("tti", faults[:, 1])
        )

    def noise_power(self) -> tuple[float | None, str]:
        """Per subcarrier and pilot copy, in the units of |h|²; and where it comes from."""
        occupied = self.sounding.occupied
        power = self.bin_power(self.read_pilots)
        unused = np.delete(power, occupied)
        if unused.size and np.median(unused) > 2 * np.median(power[occupied]):
            raise TracekitError(
                f"{self.path} has more power on the pilot's empty subcarriers than on its own, so "
                "another pilot was sent. Estimate the channel yourself, and use tk.from_array."
            )
        noise = self.bin_power(self.read_noise)[occupied].mean() if self.read_noise else 0.0
        source = "from the noise slots"
        if noise == 0 and unused.size:
            noise, source = np.median(unused), "from the empty subcarriers"
        if noise == 0:
            return None, "unknown"
        return float(noise / np.mean(np.abs(self.sounding.pilot[occupied]) ** 2)), source

    def sampled_frames(self) -> list[int]:
        """Evenly spread frames, among them the last, which is known to hold something."""
        return np.unique(np.linspace(self.shape[0] - 1, 0, _SAMPLED_FRAMES, dtype=int)).tolist()

    def bin_power(self, read: ReadFrames) -> Floats:
        """The mean over the sampled frames' slots, leaving out lost ones."""
        total, count = np.zeros(len(self.sounding.pilot)), 0
        for frame in self.sampled_frames():
            iq = read(frame, frame + 1)
            spectra = self.sounding.spectra(iq[iq.any(axis=-1)])
            total += (np.abs(spectra) ** 2).mean(axis=1).sum(axis=0)
            count += len(spectra)
        return total / max(count, 1)


class _KeepingLast:
    """Lets the channel and the faults of a run of frames share one reading."""

    def __init__(self, read: ReadFrames) -> None:
        self._read = read
        self._last: tuple[int, int, Ints] | None = None

    def __call__(self, start: int, stop: int) -> Ints:
        last = self._last
        if last is None or last[:2] != (start, stop):
            last = self._last = start, stop, self._read(start, stop)
        return last[2]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}


def _estimate(sounding: Sounding, read: ReadFrames, start: int, stop: int) -> Any:
    return sounding.by_user(read(start, stop))


def _faults(read: ReadFrames, n_absent_slot: int, start: int, stop: int) -> Floats:
    """Per frame: the number of empty slots, and the share of I and Q values at full scale."""
    iq = read(start, stop)
    lost = (~iq.any(axis=-1)).reshape(len(iq), -1).sum(axis=1) - n_absent_slot
    at_limit = (iq >= _CLIPPING_LEVEL) | (iq <= -_CLIPPING_LEVEL)
    n_value = iq[0].size - n_absent_slot * iq.shape[-1]
    return np.column_stack([lost, at_limit.reshape(len(iq), -1).sum(axis=1) / n_value])
