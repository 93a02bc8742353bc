"""Reports on a grid of steps, which is filled in only as it is read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Bools, Ints
from tracekit.loaders.logs.timeline import Timeline
from tracekit.loaders.logs.values import Reports
from tracekit.trace.chunks import lazy_runs, tti_chunk_length
from tracekit.trace.coordinates import MAX_LOADED_TTIS

_MAX_CHUNKS = 2**14  # beyond which chunks grow, so that the graph does not


class _Part(NamedTuple):
    """Columns of a wide table that have reports in the same rows; a long table has one."""

    columns: list[int]
    places: Ints  #: of each report in a grid of (series, step), in order
    values: NDArray[Any]  #: (column, report)


class Grid:
    """The last report of each series in each step. ``shape`` is that of (column, series)."""

    def __init__(self, line: Timeline, reports: Sequence[Reports], shape: Sequence[int]) -> None:
        self.n_step, self.shape = line.n_step, tuple(shape)
        #: reports lost to one with the same stamp, those of them that differ, and to a later stamp
        self.n_repeated = self.n_contradicted = self.n_overtaken = 0
        self._n_series, self._n_column = line.series.n_series, len(reports)
        self._dtype, self._held = reports[0].values.dtype, False
        whole = [column for column, one in enumerate(reports) if one.given.all()]
        groups = [whole] * bool(whole) + [[n] for n in sorted({*range(len(reports))} - {*whole})]
        all_places, order = line.places(), line.series.order
        self._parts = []
        for columns in groups:
            given = reports[columns[0]].given
            some = slice(None) if columns is whole else np.flatnonzero(given.take(order))
            places = all_places[some]
            taken = [reports[n].values.take(order[some]) for n in columns]
            values = np.stack(taken) if len(taken) > 1 else taken[0][None]
            if (lost := places[1:] == places[:-1]).any():
                stamps = places if line.stamps_ns is None else line.stamps_ns[some]
                self._count(lost, stamps[1:] == stamps[:-1], values[:, 1:] != values[:, :-1])
                kept = np.append(~lost, True)
                places, values = places[kept], values[:, kept]
            self._parts.append(_Part(columns, places, values))

    def _count(self, lost: Bools, same_stamp: Bools, differs: Bools) -> None:
        self.n_repeated += len(differs) * int(np.count_nonzero(lost & same_stamp))
        self.n_overtaken += len(differs) * int(np.count_nonzero(lost & ~same_stamp))
        self.n_contradicted += int(np.count_nonzero(lost & same_stamp & differs))

    @property
    def n_report(self) -> int:
        return sum(part.values.size for part in self._parts)

    @property
    def n_missing(self) -> int:
        return self.n_step * math.prod(self.shape) - self.n_report

    def first_gap(self) -> tuple[int, ...]:
        """The earliest step without a report, and its position on the other axes."""
        gaps = []
        for columns, places, _ in self._parts:
            series, steps = np.divmod(places, self.n_step)
            is_unbroken = steps == np.arange(len(series)) - np.searchsorted(series, series)
            # Among more series than reports, an early one is empty.
            n_seen = min(self._n_series, len(places) + 1)
            lengths = np.bincount(series[is_unbroken & (series < n_seen)], minlength=n_seen)
            gaps.append((int(lengths.min()), columns[0] * self._n_series + int(lengths.argmin())))
        step, at = min(gaps)
        return step, *map(int, np.unravel_index(at, self.shape))

    def lazy(self, held: bool) -> da.Array:
        """(step, *shape). A step without a report has the one before it if ``held``, else none."""
        self._held, shape = held, (self.n_step, *self.shape)
        usual = tti_chunk_length(shape, self._dtype)
        length = max(min(usual, MAX_LOADED_TTIS), self.n_step // _MAX_CHUNKS)
        return lazy_runs(self._read, shape, self._dtype, length)

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        block = np.empty((stop - start, self._n_column, self._n_series), self._dtype)
        for part in self._parts:
            for column, values in zip(part.columns, self._filled(part, start, stop), strict=True):
                block[:, column] = values.reshape(self._n_series, -1).T
        return block.reshape(-1, *self.shape) if self.shape else block.ravel()

    def _filled(self, part: _Part, start: int, stop: int) -> NDArray[Any]:
        """(column, series × step)."""
        length, none = stop - start, self._dtype.type(0 if self._dtype.kind == "c" else -1)
        shape = (len(part.columns), self._n_series * length)
        if len(part.places) == self._n_series * self.n_step:
            return part.values.reshape(-1, self.n_step)[:, start:stop].reshape(shape)
        if not len(part.places):
            return np.full(shape, none)
        origins = np.arange(self._n_series) * self.n_step
        first, end = np.searchsorted(part.places, [origins + start, origins + stop])
        spans = [slice(*span) for span in zip(first.tolist(), end.tolist(), strict=True)]
        block = np.full((len(part.columns), self._n_series, length), none)
        for series, (origin, span) in enumerate(zip(origins.tolist(), spans, strict=True)):
            if not self._held:
                block[:, series, part.places[span] - origin - start] = part.values[:, span]
                continue
            has_earlier = span.start > 0 and part.places[span.start - 1] >= origin
            span = slice(span.start - int(has_earlier), span.stop)
            steps = np.maximum(part.places[span] - (origin + start), 0)
            if len(steps):
                lengths = np.diff(steps, append=length)
                block[:, series, steps[0] :] = part.values[:, span].repeat(lengths, axis=1)
        return block.reshape(shape)
