"""The ray files of DeepMIMO's scenarios, in the layouts of versions 3 and 4."""

import functools
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import reading
from tracekit.base.text import read_text
from tracekit.loaders.containers import lister_for
from tracekit.loaders.containers.matlab import load_v5
from tracekit.loaders.containers.sniff import matlab_version
from tracekit.loaders.containers.stored import Stored

_V3_FILE = re.compile(r"BS(\d+)_UE_(\d+)-\d+\.mat")
_V4_FILE = re.compile(r"([a-z_]+)_t(\d+)_tx(\d+)_r(\d+)\.(npz|mat|npy)")
_QUANTITIES = ("phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el")


class Users(NamedTuple):
    """The rays between one station and a run of users."""

    rays: Callable[[slice], Sequence[Floats]]  # per user (quantity, path), as in _QUANTITIES
    places_m: Floats  # (ue, xyz)
    reachable: Any  # (ue,)
    los: Any


class Scenario(NamedTuple):
    stations: dict[int, list[Callable[[], Users]]]  # by number, from 1; read when called
    carrier_hz: float | None
    tx_power_db: float | None  # in the unit of the paths' power


def is_scenario(path: Path) -> bool:
    if path.is_dir():
        return bool(_v3_files(path) or _v4_files(path) or _scenes(path))
    if _V4_FILE.fullmatch(path.name):
        return True
    if matlab_version(path) != "5":
        return False
    kinds = {name: kind for name, _, kind in scipy.io.whosmat(path)}
    return "rx_locs" in kinds and "cell" in (kinds.get("channels"), kinds.get("channels_VV"))


def scenario_at(path: Path) -> Scenario:
    if _V4_FILE.fullmatch(path.name) or (path.is_dir() and _v4_files(path)):
        return _v4_scenario(path)
    if path.is_dir() and not _v3_files(path) and (scenes := _scenes(path)):
        raise TracekitError(
            f"{path} holds rays in the folders {abridged(scenes)}. Open one of them."
        )
    stations: dict[int, list[Callable[[], Users]]] = {}
    for station, _, file in _v3_files(path) if path.is_dir() else [(1, 0, path)]:
        own = re.match(r"BS(\d+)_", file.name)
        number = int(own[1]) if own else station
        stations.setdefault(number, []).append(functools.partial(_v3_users, file))
    parameters = (path if path.is_dir() else path.parent) / "params.mat"
    if not parameters.is_file():
        return Scenario(stations, None, None)
    with reading(parameters):
        content = load_v5(parameters)
        return Scenario(
            stations, *(float(content[key].item()) for key in ("carrier_freq", "transmit_power"))
        )


def _v3_files(folder: Path) -> list[tuple[int, int, Path]]:
    """(base station, first user, file), in that order."""
    matches = ((_V3_FILE.fullmatch(file.name), file) for file in folder.glob("*.mat"))
    return sorted((int(match[1]), int(match[2]), file) for match, file in matches if match)


def _v3_users(path: Path) -> Users:
    with reading(path):
        content = load_v5(path)
        cells = content["channels" if "channels" in content else "channels_VV"]
        rays = [np.asarray(cell["p"].item(), float) for cell in cells.flat]
        rays = [one if one.size else np.empty((8, 0)) for one in rays]
        if len(content["rx_locs"]) != len(rays) or min(map(len, rays)) < 8:
            raise ValueError("each user needs a position, and eight numbers per path")
        return Users(
            rays.__getitem__,
            content["rx_locs"][:, :3].astype(float),
            np.array([one.shape[1] > 0 for one in rays]),
            np.array([(one[7] == 1).any() for one in rays]),
        )


def _scenes(folder: Path) -> list[str]:
    return sorted({file.parent.name for file in folder.glob("*/power_t*_tx*_r*.*")})


def _v4_files(folder: Path) -> dict[tuple[int, ...], Path]:
    """A file for each (transmitter set, transmitter, receiver set), in that order."""
    matches = ((_V4_FILE.fullmatch(file.name), file) for file in folder.glob("*_t*_tx*_r*.*"))
    found = {tuple(map(int, match.groups()[1:4])): file for match, file in matches if match}
    return dict(sorted(found.items()))


def _v4_scenario(path: Path) -> Scenario:
    folder = path if path.is_dir() else path.parent
    parameters: dict[str, Any] = {}
    # The scenes of a dynamic scenario share one file, above their folders.
    for file in (folder / "params.json", folder.parent / "params.json"):
        if not parameters and file.is_file():
            with reading(file):
                parameters = json.loads(read_text(file))
    sets = parameters.get("txrx_sets", {}).values()
    files = _v4_files(folder)
    transmitting = {one["id"] for one in sets if one["is_tx"] is True} | {key[0] for key in files}
    # Links between stations are left out, unless they are asked for or are all that there is.
    if path.is_dir():
        wanted = {key: file for key, file in files.items() if key[2] not in transmitting} or files
    else:
        wanted = {key: file for key, file in files.items() if _link_tag(file) == _link_tag(path)}
    numbers = {key: n for n, key in enumerate(dict.fromkeys(key[:2] for key in files), start=1)}
    stations: dict[int, list[Callable[[], Users]]] = {}
    for key, file in wanted.items():
        stations.setdefault(numbers[key[:2]], []).append(functools.partial(_v4_users, file))
    carrier_hz = parameters.get("rt_params", {}).get("frequency")
    return Scenario(stations, float(carrier_hz) if carrier_hz else None, 0.0)


def _link_tag(file: Path) -> str:
    """Such as t000_tx001_r001."""
    return "_".join(file.stem.split("_")[-3:])


def _v4_users(file: Path) -> Users:
    """``file`` is any one of the files of its station and users."""
    columns = [_v4_array(file, name) for name in _QUANTITIES]
    shape, places = columns[0].shape, _v4_array(file, "rx_pos")
    if (
        len(shape) != 2
        or {one.shape for one in columns} != {shape}
        or places.shape != (shape[0], 3)
    ):
        raise TracekitError(
            f"{file} and its fellows have the shapes {[one.shape for one in [*columns, places]]}, "
            "but need (user, path) for single antennas, and a position per user. Convert the "
            "scenario again."
        )
    with reading(file):
        reachable = np.isfinite(columns[2].whole()).any(axis=1)
        los = (_v4_array(file, "inter").whole() == 0).any(axis=1) & reachable
        rays = functools.partial(_v4_rays, file, columns)
        return Users(rays, places.whole().astype(float), reachable, los)


def _v4_array(fellow: Path, quantity: str) -> Stored:
    stem = f"{quantity}_{_link_tag(fellow)}"
    files = (fellow.with_name(stem + suffix) for suffix in (".npz", ".mat", ".npy"))
    file = next((one for one in files if one.is_file()), None)
    if file is None:
        raise TracekitError(f"{fellow.parent} lacks {stem}{fellow.suffix}. Download it again.")
    with reading(file):
        arrays = lister(file) if (lister := lister_for(file)) else {}
    stored = arrays.get(quantity) or arrays.get("array")
    if stored is None:
        raise TracekitError(f"{file} holds no array named {quantity}. Download it again.")
    return stored


def _v4_rays(file: Path, columns: list[Stored], run: slice) -> list[Floats]:
    with reading(file):
        rays = np.stack([one.read((run, slice(None))) for one in columns], axis=1).astype(float)
    return [one[:, ~np.isnan(one[2])] for one in rays]  # unused paths are NaN
