"""The files of a Sounder or Agora recording, and which of their columns are antennas.

The antenna axis is sized for all radios of all cells, and shared out evenly among the files. So
some columns are padding, and each cell fills only a block of them.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import HeldFile, reading
from tracekit.base.limits import check_claimed_size, check_loadable
from tracekit.loaders.containers.hdf5 import held, scalar_attr
from tracekit.loaders.measured.recording import used_frames

PILOTS, NOISE = "Data/Pilot_Samples", "Data/Noise_Samples"

_ANTENNA_RANGE = re.compile(r"_\d+_\d+$")
_SURVEYED_FRAMES = 32


class Part(NamedTuple):
    """One file of a recording."""

    source: HeldFile
    first_antenna: int
    n_antenna_in_all: int | None
    n_antenna_by_cell: tuple[int, ...]  # empty if the file does not say
    shape: tuple[int, ...]  # over the used frames
    has_noise: bool

    @property
    def end(self) -> int:
        return self.first_antenna + self.shape[3]


@dataclass(frozen=True, eq=False)
class Files:
    parts: list[Part]  # whose columns follow one another
    blocks: list[range]  # of each cell, among those columns

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the pilots. Smaller cells are filled up with zeros."""
        _, n_cell, n_slot, _, n_value = self.parts[0].shape
        n_frame = max(part.shape[0] for part in self.parts)
        return n_frame, n_cell, n_slot, max(map(len, self.blocks)), n_value

    def read(self, name: str, start: int, stop: int) -> Ints:
        columns = _read_columns(self.parts, name, start, stop)
        if all(len(block) == columns.shape[3] for block in self.blocks):
            return columns
        iq = np.zeros((*columns.shape[:3], self.shape[3], columns.shape[4]), np.int16)
        for cell, block in enumerate(self.blocks):
            iq[:, cell, :, : len(block)] = columns[:, cell, :, block.start : block.stop]
        return iq

    def close(self) -> None:
        for part in self.parts:
            part.source.close()


def files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.suffix in (".hdf5", ".h5"))


def open_files(path: Path, join: bool) -> Files:
    files = files_in(path)
    if len({_recording_name(file) for file in files}) != 1:
        names = abridged(file.name for file in files) or "no HDF5 file"
        raise TracekitError(f"{path} holds {names}. Open one recording's file.")
    part = _open_part(files[0])
    counts = _antennas_by_cell(part)
    parts = _joined(path, part, counts) if join else [part]
    first, end = parts[0].first_antenna, parts[-1].end
    blocks = [range(max(0, min(count, end) - first)) for count in counts] or _used_blocks(parts)
    if counts and not any(blocks):
        raise TracekitError(f"{path} holds only padding, and no antenna. Open the first file.")
    return Files(parts, blocks)


def _antennas_by_cell(part: Part) -> tuple[int, ...]:
    """The Sounder numbers each cell's antennas from 0. Agora does not, and gives no counts."""
    if part.shape[1] == 1:
        return (part.n_antenna_in_all or part.end,)
    return part.n_antenna_by_cell if len(part.n_antenna_by_cell) == part.shape[1] else ()


def _joined(path: Path, part: Part, counts: tuple[int, ...]) -> list[Part]:
    n_needed = max(counts) if counts else part.n_antenna_in_all
    per_cell = not counts and n_needed == part.shape[3] * part.shape[1] and not part.first_antenna
    if n_needed is None or part.n_antenna_in_all is None:
        return [part]
    if part.first_antenna == 0 and part.end >= n_needed:
        return [part]
    own = part.source.path
    others = (one for one in files_in(own.parent) if one != own)
    parts = [
        part,
        *(_open_part(one) for one in others if _recording_name(one) == _recording_name(own)),
    ]
    if per_cell and len(parts) == 1 and all(_used_blocks(parts)):
        return parts
    parts.sort(key=lambda one: one.first_antenna)
    needed = [one for one in parts if one.first_antenna < n_needed]
    edges = [0, *(one.end for one in needed)]
    if edges[:-1] != [one.first_antenna for one in needed] or edges[-1] < n_needed:
        found = (f"{one.first_antenna}–{one.end - 1}" for one in parts)
        raise TracekitError(
            f"{path} is part of a recording of {n_needed} antennas, but its folder has antennas "
            f"{abridged(found)}. Add the other files, or give join_antennas=False."
        )
    for one in needed:
        if (*one.shape[1:3], one.shape[4]) != (*part.shape[1:3], part.shape[4]):
            raise TracekitError(
                f"{one.source.path} has shape {one.shape}, unlike {own.name} with {part.shape}. "
                "Move it out of the folder."
            )
    return needed


def _used_blocks(parts: list[Part]) -> list[range]:
    """For each cell, from the first column that holds anything to the last."""
    n_frame = max(part.shape[0] for part in parts)
    frames = np.unique(np.linspace(0, max(n_frame - 1, 0), _SURVEYED_FRAMES, dtype=int)).tolist()
    used = [_read_columns(parts, PILOTS, n, n + 1).any(axis=(0, 2, 4)) for n in frames]
    columns = map(np.flatnonzero, np.any(used, axis=0))
    return [range(own[0], own[-1] + 1) if len(own) else range(0) for own in columns]


def _recording_name(file: Path) -> str:
    return _ANTENNA_RANGE.sub("", file.stem)


def _open_part(path: Path) -> Part:
    with reading(path):
        source = held(path)
    with source.opened() as file:
        samples = file.get(PILOTS)
        if samples is None or samples.ndim != 5 or samples.dtype.kind != "i":
            raise TracekitError(f"{path} has no integer /{PILOTS} with five axes. Check format=.")
        check_claimed_size(path, samples.shape)
        check_loadable(path, 2 * samples.size // len(samples))
        data = file["Data"]
        return Part(
            source,
            int(scalar_attr(data, "ANT_OFFSET", default=0)),
            int(scalar_attr(data, "ANT_TOTAL", default=0)) or None,
            tuple(map(int, np.ravel(data.attrs.get("BS_ANT_NUM_PER_CELL", [])))),
            (used_frames(samples), *samples.shape[1:]),
            NOISE in file and file[NOISE].size > 0,
        )


def _read_columns(parts: list[Part], name: str, start: int, stop: int) -> Ints:
    """Rows beyond the end of a shorter part are zeros, like any lost packet."""
    blocks = []
    for part in parts:
        with part.source.opened() as file:
            stored = file[name]
            block = np.zeros((stop - start, *stored.shape[1:]), np.int16)
            block[: max(0, len(stored) - start)] = stored[start:stop]
        blocks.append(block)
    return np.concatenate(blocks, axis=3)
