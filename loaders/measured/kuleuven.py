"""KU Leuven's ultra-dense indoor data set (De Bast, Guevara and Pollin): one file per position."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Ints
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import reading
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.numpy_files import load_npy
from tracekit.loaders.containers.variables import all_zero, words_of
from tracekit.trace.chunks import lazy_users
from tracekit.trace.dataset import make_trace

_SAMPLE = re.compile(r"channel_measurement_(\d+)\.npy")
_PATTERNS = [f"{'*/' * depth}channel_measurement_*.npy" for depth in range(4)]
_ASSUMED = {"carrier_hz": 2.61e9}
_BANDWIDTH_HZ = 20e6


class KuLeuven(Loader):
    """A KU Leuven scenario folder; each sample becomes a user, labelled with its number."""

    name = "kuleuven"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.is_file():
            return bool(_SAMPLE.fullmatch(path.name))
        return any(next(path.glob(pattern), None) for pattern in _PATTERNS)

    def open(self, path: Path) -> xr.Dataset:
        samples = _samples(path)
        numbers, files = np.array(list(samples)), list(samples.values())
        shape = _common_shape(files)
        # The side files lie beside the samples, or one folder up.
        beside = functools.partial(_side_file, files[0].parent)
        corrupt = _listed_as_bad(beside("bad_channels.npy"), numbers)
        read = functools.partial(_read_samples, files, corrupt, shape)
        if not any(read(index, index + 1).any() for index in range(len(files))):
            raise all_zero(path)

        coords: dict[str, Any] = {"ue": numbers, "corrupt": ("ue", corrupt)}
        coords |= _places(beside("user_positions.npy") or beside("labels.npy"), "ue", numbers)
        coords |= _places(beside("antenna_positions.npy"), "antenna", np.arange(shape[0]))
        return make_trace(
            lazy_users(read, (len(files), *shape)),
            ("ue", "antenna", "rb"),
            origin="measured",
            history=f"KU Leuven: {len(files)} samples as users; {corrupt.sum()} listed as corrupt "
            "and set to zero",
            coords=coords,
            assumed=_ASSUMED | {"rb_bandwidth_hz": _BANDWIDTH_HZ / shape[1]},
        )


def _samples(path: Path) -> dict[int, Path]:
    found = [path] if path.is_file() else [file for one in _PATTERNS for file in path.glob(one)]
    numbered = [(int(match[1]), file) for file in found if (match := _SAMPLE.fullmatch(file.name))]
    if not numbered:
        raise TracekitError(f"{path} holds no channel_measurement_000000.npy. Check format=.")
    samples = dict(sorted(numbered))
    if len(samples) < len(numbered):
        folders = sorted({str(file.parent.relative_to(path)) for file in found})
        raise TracekitError(
            f"{path} holds several scenarios: {abridged(folders)}. Open one of them."
        )
    return samples


def _common_shape(files: list[Path]) -> tuple[int, ...]:
    """Reads only the first file, and any whose size differs from it."""
    first = _read_sample(files[0], None)
    n_byte = files[0].stat().st_size
    for file in files:
        if file.stat().st_size != n_byte:
            _read_sample(file, first.shape)
    return first.shape


def _read_sample(file: Path, shape: tuple[int, ...] | None) -> Complexes:
    with reading(file):
        h = load_npy(file)
    if h.dtype.kind != "c" or h.ndim != 2 or h.shape != (shape or h.shape):
        raise TracekitError(
            f"{file} holds {h.dtype} of shape {h.shape}, but the samples are complex with shape "
            f"{shape or '(antenna, subcarrier)'}. Move it out of the folder."
        )
    return h


def _read_samples(
    files: list[Path], corrupt: Any, shape: tuple[int, ...], start: int, stop: int
) -> Complexes:
    h = np.zeros((stop - start, *shape), np.complex64)
    for index in range(start, stop):
        if not corrupt[index]:
            h[index - start] = _read_sample(files[index], shape)
    return h


def _side_file(folder: Path, name: str) -> Path | None:
    """Some scenarios add to the name, as in antenna_positions_ura.npy."""
    places = (folder, folder.parent)
    if exact := [place / name for place in places if (place / name).is_file()]:
        return exact[0]
    if "positions" not in name:
        return None
    found = sorted(one for place in places for one in place.glob(name.replace(".", "_*.")))
    scenario = set(words_of(f"{folder.parent.name} {folder.name}"))
    own = [one for one in found if set(words_of(one.stem)) - set(words_of(name)) <= scenario]
    if len(found) > 1 and len(own) != 1:
        raise TracekitError(
            f"{folder} has {abridged(one.name for one in found)} beside it. Rename the one for "
            f"this scenario to {name}."
        )
    return next(iter(own or found), None)


def _listed_as_bad(file: Path | None, numbers: Ints) -> Any:
    if file is None:
        return np.zeros(len(numbers), bool)
    with reading(file):
        return np.isin(numbers, load_npy(file))


def _places(file: Path | None, dim: str, rows: Ints) -> dict[str, Any]:
    if file is None:
        return {}
    with reading(file):
        places_mm = load_npy(file)
    if places_mm.ndim != 2 or rows.max() >= len(places_mm):
        raise TracekitError(
            f"{file} has shape {places_mm.shape}, but needs a row for {dim} {rows.max()}. Copy it "
            "again, or move it away to go without positions."
        )
    prefix = "" if dim == "ue" else f"{dim}_"
    columns = zip("xyz", places_mm[rows].T / 1e3, strict=False)
    return {f"{prefix}{axis}_m": (dim, column) for axis, column in columns}
