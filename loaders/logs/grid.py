"""Reports on a grid of steps, which is filled in only as it is read."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Bools
from tracekit.loaders.logs.timeline import Timeline
from tracekit.loaders.logs.values import Reports
from tracekit.trace.chunks import lazy_runs, tti_chunk_length
from tracekit.trace.coordinates import MAX_LOADED_TTIS

_MAX_CHUNKS = 2**14  # beyond which chunks grow, so that the graph does not


class Grid:
    """The last report of each series in each step. A wide table has series in each column."""

    def __init__(self, line: Timeline, reports: Sequence[Reports], shape: Sequence[int]) -> None:
        self.n_step, self.shape = line.n_step, tuple(shape)
        self.n_repeated = self.n_overtaken = (
            0  #: reports lost to one at the same, or a later, stamp
        )
        self.n_contradicted = 0  #: of the repeated ones, those that differ from the next
        self._held = False
        series = line.series
        places = series.codes * line.n_step + line.steps
        all_keys, all_values = [], []
        for column, (values, given) in enumerate(reports):
            some = slice(None) if given.all() else np.flatnonzero(given[series.order])
            keys, values = places[some], values[series.order[some]]
            if (lost := keys[1:] == keys[:-1]).any():
                stamps = keys if line.stamps_ns is None else line.stamps_ns[some]
                self._count(lost, stamps[1:] == stamps[:-1], values[1:] != values[:-1])
                kept = np.append(~lost, True)
                keys, values = keys[kept], values[kept]
            all_keys.append(keys + column * series.n_series * line.n_step)
            all_values.append(values)
        self._keys, self._values = np.concatenate(all_keys), np.concatenate(all_values)

    def _count(self, lost: Bools, same_stamp: Bools, differs: Bools) -> None:
        self.n_repeated += int(np.count_nonzero(lost & same_stamp))
        self.n_overtaken += int(np.count_nonzero(lost & ~same_stamp))
        self.n_contradicted += int(np.count_nonzero(lost & same_stamp & differs))

    @property
    def n_report(self) -> int:
        return len(self._keys)

    @property
    def n_missing(self) -> int:
        return self.n_step * math.prod(self.shape) - self.n_report

    def first_gap(self) -> tuple[int, ...]:
        """The earliest step without a report, and its position on the other axes."""
        series, steps = np.divmod(self._keys, self.n_step)
        rank = np.arange(len(series)) - np.searchsorted(series, series)
        present, codes = np.unique(series, return_inverse=True)
        if len(present) < math.prod(self.shape):
            absent = np.count_nonzero(present == np.arange(len(present)))
            return 0, *map(int, np.unravel_index(absent, self.shape))
        n_unbroken = np.bincount(codes, steps == rank)
        return int(n_unbroken.min()), *map(int, np.unravel_index(n_unbroken.argmin(), self.shape))

    def lazy(self, held: bool) -> da.Array:
        """(step, *shape). A step without a report has the one before it if ``held``, else none."""
        self._held, shape = held, (self.n_step, *self.shape)
        usual = tti_chunk_length(shape, self._values.dtype)
        length = max(min(usual, MAX_LOADED_TTIS), self.n_step // _MAX_CHUNKS)
        return lazy_runs(self._read, shape, self._values.dtype, length)

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        n_series, length = math.prod(self.shape), stop - start
        none = self._values.dtype.type(0 if self._values.dtype.kind == "c" else -1)
        origins = np.arange(n_series) * self.n_step
        first, end = np.searchsorted(self._keys, [origins + start, origins + stop])
        counts = end - first
        offsets = np.cumsum(counts) - counts
        inside = np.arange(counts.sum()) + np.repeat(first - offsets, counts)
        row_starts = np.arange(n_series) * length
        places = self._keys[inside] + np.repeat(row_starts - origins - start, counts)
        if self._held:
            has_earlier = (first > 0) & (self._keys[first - 1] >= origins)
            earlier = np.where(has_earlier, self._values[first - 1], none)
            lengths = np.diff(np.insert(places, offsets, row_starts), append=n_series * length)
            block = np.repeat(np.insert(self._values[inside], offsets, earlier), lengths)
        else:
            block = np.full(n_series * length, none)
            block[places] = self._values[inside]
        return np.ascontiguousarray(block.reshape(n_series, length).T).reshape(length, *self.shape)
