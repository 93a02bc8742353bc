"""DICHASUS data sets (Euchner et al., University of Stuttgart)."""

import functools
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError
from tracekit.base.files import existing_path, reading
from tracekit.base.text import read_text
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.sniff import head
from tracekit.loaders.containers.variables import all_zero
from tracekit.loaders.measured import tfrecord
from tracekit.trace.chunks import lazy_runs, lazy_users
from tracekit.trace.dataset import make_trace

_ASSUMED_BANDWIDTH_HZ = 50e6


class _Snapshot(NamedTuple):
    file: Path
    record: tfrecord.Record
    time_s: float
    place_m: Floats  # (3,), NaN where unknown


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
        corrections = {}
        for file in _files(path):
            with reading(file):
                own = _index(file)
                corrections[file] = self._correction(file, _read_csi(own[0]).shape)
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
        places_m = np.array([one.place_m for one in snapshots]).T
        coords: dict[str, Any] = {
            name: (self.records, values)
            for name, values in zip(
                ("x_m", "y_m", "z_m", "time_s"), (*places_m, time_s), strict=True
            )
            if np.isfinite(values).any()
        }
        as_users = self.records == "ue"
        step_s = 0.0 if as_users or len(time_s) < 2 else float(np.median(np.diff(time_s)))
        corrected = sum(one.dtype.kind == "c" for one in corrections.values())
        return make_trace(
            lazy_users(read, shape) if as_users else lazy_runs(read, shape, np.complex64),
            (self.records, "antenna", "rb"),
            origin="measured",
            history=f"DICHASUS: {len(snapshots)} records along {self.records}, in order of time; "
            f"offsets applied to {corrected} of {len(corrections)} files",
            coords=coords,
            assumed={"rb_bandwidth_hz": _ASSUMED_BANDWIDTH_HZ / shape[2]},
            tti_duration_s=step_s if step_s > 0 else None,
        )

    def _correction(self, file: Path, shape: tuple[int, ...]) -> Any:
        """Factors (antenna, subcarrier) that undo each antenna's phase and timing offset."""
        beside = file.with_name(f"reftx-offsets-{file.stem}.json")
        if self.offsets is None and not beside.is_file():
            warnings.warn(
                f"{beside.name} is not beside {file}, so the antennas' phases are uncalibrated. "
                "Give offsets=path, or offsets=False to go without.",
                stacklevel=2,
            )
        elif self.offsets is not False:
            path = existing_path(self.offsets or beside)
            with reading(path):
                offsets = json.loads(read_text(path))
                cpo, sto = (np.array(offsets[key], float)[:, None] for key in ("cpo", "sto"))
            if not len(cpo) == len(sto) == shape[0]:
                raise TracekitError(
                    f"{path} has offsets for {len(cpo)} antennas, but {file} has {shape[0]}. Use "
                    "the offsets of this data set."
                )
            return np.exp(1j * (cpo + 2 * np.pi * sto * np.arange(shape[1]) / shape[1]))
        return np.ones(shape)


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
        place_m = np.full(3, np.nan)
        if position := features.get("pos-tachy") or features.get("pos-lidar"):
            known = tfrecord.numbers(position).ravel()
            place_m[: len(known)] = known
        time_s = tfrecord.numbers(features["time"]).item() if "time" in features else np.nan
        snapshots.append(_Snapshot(file, record, time_s, place_m))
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
