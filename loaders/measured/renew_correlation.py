"""The RENEW inter-user correlation data set (Du and Sabharwal, IEEE TVT, 2022).

Each file is one cluster, through which a transmitter moved; equal stretches of it are the users.
"""

import functools
import re
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count
from tracekit.loaders.base import Loader
from tracekit.loaders.measured.argos import SAMPLE_RATE_HZ, Argos
from tracekit.loaders.measured.recording import Recording
from tracekit.trace.chunks import lazy_runs, tti_chunk_length
from tracekit.trace.dataset import make_trace

# The published names have a digit 1 for the second l of "channel4".
_CLUSTER_FILE = re.compile(r"channe[1l]1?4_(N?LOS)_cluster(\d+)\.hdf5")
_ANTENNAS = np.r_[67:35:-1, 31:-1:-1]
_N_COLUMN = 8
_SETTLING_FRAMES = 200
_N_LOS_CLUSTER = 4
_CARRIER_HZ = 2.4835e9


class RenewCorrelation(Loader):
    """The folder of Du and Sabharwal's nine clusters; each location becomes a user."""

    name = "renew-correlation"

    n_location: Count = 26

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_cluster_files(path))

    def open(self, path: Path) -> xr.Dataset:
        files = _cluster_files(path)
        if not files:
            raise TracekitError(
                f"{path} holds no channe14_LOS_cluster1.hdf5 or the like. Check it."
            )
        opened = [Argos(pilot_copy=0).recording(file) for _, _, file in files]
        lengths = [self._location_length(recording, n_row) for recording, _, n_row in opened]
        shape = (min(lengths), self.n_location, len(_ANTENNAS), 52)
        chunk_length = tti_chunk_length((*shape, len(files)), np.complex64)
        parts = []
        for (_, los, _), (recording, _, _), length in zip(files, opened, lengths, strict=True):
            firsts = _SETTLING_FRAMES + length * np.arange(self.n_location)
            read = functools.partial(_read_locations, recording, los, firsts, _noise(recording))
            parts.append(lazy_runs(read, shape, np.complex64, chunk_length))

        bins = opened[0][0].sounding.occupied
        row, column = np.divmod(np.arange(len(_ANTENNAS)), _N_COLUMN)
        return make_trace(
            da.concatenate(parts, axis=1),
            ("tti", "ue", "antenna", "rb"),
            origin="measured",
            history=f"RENEW correlation data set: {len(files)} clusters of {self.n_location} "
            f"locations, the first {min(lengths)} frames of each; phases calibrated; each cluster "
            "scaled to unit noise, as their receive gains differ",
            coords={
                "cluster": ("ue", np.repeat([one[0] for one in files], self.n_location)),
                "los": ("ue", np.repeat([one[1] for one in files], self.n_location)),
                "location": ("ue", np.tile(np.arange(self.n_location), len(files))),
                "antenna_row": ("antenna", row),
                "antenna_column": ("antenna", column),
                "frequency_offset_hz": ("rb", (bins - 32) * SAMPLE_RATE_HZ / 64),
            },
            assumed=opened[0][1] | {"tx_power_w": 1.0},
            carrier_hz=_CARRIER_HZ,
            noise_w=1.0,
        )

    def _location_length(self, recording: Recording, n_row: int) -> int:
        """The file's last row is empty, and its first ones precede the settling of the gain."""
        length = (n_row - 1 - _SETTLING_FRAMES) // self.n_location
        if length < 1 or recording.shape[2:4] != (4, 72):
            raise TracekitError(
                f"{recording.path} has {n_row} frames of {recording.shape[2]} users and "
                f"{recording.shape[3]} antennas, but this data set has over "
                f"{_SETTLING_FRAMES + self.n_location} of 4 and 72. Download it again."
            )
        return length


def _cluster_files(folder: Path) -> list[tuple[int, bool, Path]]:
    """(cluster number from 0, whether it has a line of sight, file), in that order."""
    found = []
    for file in [*folder.glob("*.hdf5"), *folder.glob("raw_traces/*.hdf5")]:
        if match := _CLUSTER_FILE.fullmatch(file.name):
            los = match[1] == "LOS"
            found.append((int(match[2]) - 1 + _N_LOS_CLUSTER * (not los), los, file))
    return sorted(found)


def _noise(recording: Recording) -> float:
    power, _ = recording.noise_power()
    if power is None:
        raise TracekitError(f"{recording.path} has an empty noise slot. Download it again.")
    return power


def _read_locations(
    recording: Recording, los: bool, firsts: Ints, noise_power: float, start: int, stop: int
) -> Complexes:
    """(tti, location, antenna, subcarrier), with the calibration node's phase taken out."""
    slots = [0, 3] if los else [3, 0]
    iq = np.stack([recording.read_pilots(n + start, n + stop)[:, 0, slots] for n in firsts], 1)
    user, reference = np.moveaxis(recording.sounding.estimate(iq[..., _ANTENNAS, :]), 2, 0)
    return user * np.sign(reference).conj() / np.float32(np.sqrt(noise_power))
