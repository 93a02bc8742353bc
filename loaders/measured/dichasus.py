"""DICHASUS data sets (Euchner et al., University of Stuttgart)."""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import existing_path, reading
from tracekit.base.text import read_text
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.sniff import head
from tracekit.loaders.containers.variables import all_zero
from tracekit.loaders.measured import tfrecord
from tracekit.loaders.measured.dichasus_offsets import offsets_beside
from tracekit.trace.chunks import lazy_runs, lazy_users
from tracekit.trace.dataset import make_trace

_ASSUMED_BANDWIDTH_HZ = 50e6
_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


class _Snapshot(NamedTuple):
    file: Path
    record: tfrecord.Record
    time_s: float
    place_m: Floats  # (3,), NaN where unknown
    gnss: Floats  # latitude and longitude in degrees, and height in metres; likewise


class Dichasus(Loader):
    """DICHASUS TFRecords, one file or a folder; each record becomes a user, or else a TTI."""

    name = "dichasus"

    records: Literal["ue", "tti"] = "ue"
    offsets: Literal[False] | Path | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(
            tfrecord.payload_length(head(one, tfrecord.HEADER_BYTES)) for one in _files(path)
        )

    def open(self, path: Path) -> xr.Dataset:
        snapshots: list[_Snapshot] = []
        corrections, offsets = {}, {}
        for file in _files(path):
            with reading(file):
                own = _index(file)
                offsets[file] = self._offsets_file(file)
                corrections[file] = _correction(file, offsets[file], _read_csi(own[0]).shape)
            snapshots += own
        shapes = {one.shape for one in corrections.values()}
        if len(shapes) != 1:
            raise TracekitError(
                f"{path} needs .tfrecords files of one (antenna, subcarrier) shape, but has "
                f"{sorted(shapes) or 'none'}. Open one file at a time."
            )
        read = functools.partial(_read_snapshots, snapshots, corrections)
        if not any(read(index, index + 1).any() for index in range(len(snapshots))):
            raise all_zero(path)

        shape = (len(snapshots), *shapes.pop())
        time_s = np.array([one.time_s for one in snapshots])
        places, note = _places(snapshots)
        coords: dict[str, Any] = {
            name: (self.records, values)
            for name, values in (places | {"time_s": time_s}).items()
            if np.isfinite(values).any()
        }
        as_users = self.records == "ue"
        step_s = 0.0 if as_users or len(time_s) < 2 else float(np.median(np.diff(time_s)))
        applied = [one.name for one in offsets.values() if one]
        return make_trace(
            lazy_users(read, shape) if as_users else lazy_runs(read, shape, np.complex64),
            (self.records, "antenna", "rb"),
            origin="measured",
            history=f"DICHASUS: {len(snapshots)} records along {self.records}, in order of time; "
            f"offsets applied to {len(applied)} of {len(corrections)} files"
            + f", from {abridged(dict.fromkeys(applied))}" * bool(applied)
            + note,
            coords=coords,
            assumed={"rb_bandwidth_hz": _ASSUMED_BANDWIDTH_HZ / shape[2]},
            tti_duration_s=step_s if step_s > 0 else None,
        )

    def _offsets_file(self, file: Path) -> Path | None:
        if self.offsets is None:
            return offsets_beside(file)
        return existing_path(self.offsets) if self.offsets else None


def _correction(file: Path, offsets_file: Path | None, shape: tuple[int, ...]) -> Any:
    """Factors (antenna, subcarrier) that undo each antenna's phase and timing offset."""
    if offsets_file is None:
        return np.ones(shape)
    with reading(offsets_file):
        offsets = json.loads(read_text(offsets_file))
        cpo, sto = (np.array(offsets[key], float)[:, None] for key in ("cpo", "sto"))
    if not len(cpo) == len(sto) == shape[0] or not np.isfinite([cpo, sto]).all():
        raise TracekitError(
            f"{offsets_file} has offsets for {np.isfinite(cpo).sum()} antennas in cpo and "
            f"{np.isfinite(sto).sum()} in sto, but {file} has {shape[0]}. Use the offsets of this "
            "data set."
        )
    return np.exp(1j * (cpo + 2 * np.pi * sto * np.arange(shape[1]) / shape[1]))


def _places(snapshots: Sequence[_Snapshot]) -> tuple[dict[str, Floats], str]:
    """The coordinates of position, and a note for the history."""
    places_m = np.array([one.place_m for one in snapshots]).T
    gnss = np.array([one.gnss for one in snapshots]).T
    places, note = dict(zip(("latitude_deg", "longitude_deg", "height_m"), gnss, strict=True)), ""
    fixed = np.isfinite(gnss).all(axis=0)
    if fixed.any() and not np.isfinite(places_m).any():
        origin = np.median(gnss[:, fixed], axis=1)
        north, east, up = gnss - origin[:, None]
        # The plane that touches the WGS 84 ellipsoid at the origin.
        latitude = np.radians(origin[0])
        squeeze = 1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        east_radius_m = _WGS84_RADIUS_M * np.cos(latitude) / squeeze**0.5
        north_radius_m = _WGS84_RADIUS_M * (1 - _WGS84_ECCENTRICITY_SQUARED) / squeeze**1.5
        places_m = np.array(
            [np.radians(east) * east_radius_m, np.radians(north) * north_radius_m, up]
        )
        note = (
            f"; x, y and z are east, north and up from {origin[0]:.7f}° N, {origin[1]:.7f}° E, "
            f"{origin[2]:.2f} m"
        )
    return dict(zip(("x_m", "y_m", "z_m"), places_m, strict=True)) | places, note


def _position(feature: memoryview | None) -> Floats:
    position = np.full(3, np.nan)
    if feature:
        known = tfrecord.numbers(feature).ravel()
        position[: len(known)] = known
    return position


def _files(path: Path) -> list[Path]:
    return sorted(path.glob("*.tfrecord*")) if path.is_dir() else [path]


def _index(file: Path) -> list[_Snapshot]:
    """The file's records in order of time. Mapping it spares reading their CSI."""
    found = list(tfrecord.records(file))
    content = np.memmap(file, np.uint8, "r").data
    snapshots = []
    for record in found:
        features = tfrecord.features(content[record.offset : record.offset + record.length])
        if "csi" not in features:
            raise TracekitError(f"{file} is a TFRecord file without csi. Check the path.")
        place_m = _position(features.get("pos-tachy") or features.get("pos-lidar"))
        time_s = tfrecord.numbers(features["time"]).item() if "time" in features else np.nan
        snapshots.append(
            _Snapshot(file, record, time_s, place_m, _position(features.get("pos-gnss")))
        )
    order = np.argsort([one.time_s for one in snapshots], kind="stable")
    return [snapshots[index] for index in order]


def _read_csi(snapshot: _Snapshot) -> Complexes:
    """(antenna, subcarrier), with DC moved from the first place to the middle."""
    with snapshot.file.open("rb") as file:
        payload = tfrecord.checked_payload(file, snapshot.record)
    parts = tfrecord.numbers(tfrecord.features(payload)["csi"])
    if parts.ndim != 3 or parts.shape[2] != 2:
        raise ValueError(f"csi has shape {parts.shape}, not (antenna, subcarrier, 2)")
    return np.fft.fftshift(parts[..., 0] + 1j * parts[..., 1], axes=1)


def _read_snapshots(
    snapshots: Sequence[_Snapshot], corrections: dict[Path, Any], start: int, stop: int
) -> Complexes:
    frames = []
    for snapshot in snapshots[start:stop]:
        with reading(snapshot.file):
            csi, correction = _read_csi(snapshot), corrections[snapshot.file]
            if csi.shape != correction.shape:
                raise ValueError(f"its records mix the shapes {correction.shape} and {csi.shape}")
            frames.append((csi * correction).astype(np.complex64))
    return np.array(frames)
