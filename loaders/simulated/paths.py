"""Impulse responses, and the frequency responses that are computed from them as they are needed.

The response at ``f`` from the carrier is the sum over paths of gain · exp(−j2π · f · delay).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.errors import TracekitError
from tracekit.base.files import reading
from tracekit.base.limits import check_claimed_size
from tracekit.loaders.containers.stored import Stored
from tracekit.trace.chunks import lazy_runs, lazy_users, tti_chunk_length

_DIMS = ("ru", "ue", "antenna", "ue_antenna", "tti", "path")
_MAX_DELAY_S = 0.5  # there and back to a geostationary satellite


class Band(NamedTuple):
    first_hz: float  # from the carrier
    step_hz: float
    n_rb: int

    @property
    def offsets_hz(self) -> Floats:
        return self.first_hz + self.step_hz * np.arange(self.n_rb)


class Named(NamedTuple):
    """An array with a name for each axis. Names beyond its last axis have length 1."""

    stored: Stored
    dims: tuple[str, ...]

    def size(self, dim: str) -> int:
        return dict(zip(self.dims, self.stored.shape, strict=False)).get(dim, 1)

    def read(self, along: str, run: slice) -> NDArray[Any]:
        """With all of ``_DIMS``. An axis of length 1 is not cut."""
        own = self.dims[: len(self.stored.shape)]
        window = (run if dim == along and self.size(dim) > 1 else slice(None) for dim in own)
        return xr.Variable(own, self.stored.read(tuple(window))).set_dims(_DIMS).values


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of one link or of many."""

    file: Path
    gains: Named
    delays_s: Named

    def response(self, band: Band, along: str, run: slice) -> Complexes:
        """(ru, ue, antenna, ue_antenna, tti, rb)."""
        with reading(self.file):
            gains, delays_s = self.gains.read(along, run), self.delays_s.read(along, run)
        # Paths that are not in use have any delay: −1, 1 s or NaN.
        shared = tuple(axis for axis, size in enumerate(delays_s.shape) if size == 1)
        delays_s = np.where((gains != 0).any(shared, keepdims=True), delays_s, 0).astype(float)
        if not (np.abs(delays_s) <= _MAX_DELAY_S).all():
            raise TracekitError(
                f"{self.file} has a path delay of {np.abs(delays_s).max():g}, which cannot be in "
                "seconds. Save the delays in seconds."
            )
        turns = -2j * np.pi * delays_s
        with np.errstate(all="ignore"):  # NaN is reported with its place when the trace is read
            if delays_s.shape[2:5] == (1, 1, 1):
                factors = np.exp(turns[..., 0, :, None] * band.offsets_hz).astype(np.complex64)
                return gains.astype(np.complex64) @ factors
            # With a delay per antenna, stepping from RB to RB spares an exponential for each.
            terms, step = gains * np.exp(turns * band.first_hz), np.exp(turns * band.step_hz)
            h = np.empty((*terms.shape[:-1], band.n_rb), np.complex64)
            for rb in range(band.n_rb):
                h[..., rb] = terms.sum(axis=-1)
                terms *= step
            return h


def frequency_response(links: Sequence[Sequence[Paths]], band: Band) -> xr.DataArray:
    """``links[station][user]`` are of single links, unless one entry holds them all."""
    gains = links[0][0].gains
    shape = (
        len(links) * gains.size("ru"),
        len(links[0]) * gains.size("ue"),
        *map(gains.size, _DIMS[2:5]),
        band.n_rb,
    )
    check_claimed_size(links[0][0].file, shape)
    if gains.size("tti") == 1:
        values = lazy_users(functools.partial(_read, links, band, "ue"), shape, axis=1)
    else:
        widest = max(band.n_rb, gains.size("path"))
        length = tti_chunk_length((1, math.prod(shape[:4]), widest), np.complex64)
        values = lazy_runs(functools.partial(_read, links, band, "tti"), shape, "c8", length, 4)
    return xr.DataArray(values, dims=(*_DIMS[:5], "rb"))


def _read(
    links: Sequence[Sequence[Paths]], band: Band, along: str, start: int, stop: int
) -> Complexes:
    run = slice(start, stop)
    if along == "ue" and len(links[0]) > 1:
        links = [users[run] for users in links]
    rows = [[one.response(band, along, run) for one in users] for users in links]
    return np.concatenate([np.concatenate(row, axis=1) for row in rows])
