"""Which of a log's columns tells the time, and what becomes of steps without a report."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from tracekit.base.errors import TracekitError
from tracekit.loaders.axes import axis_named
from tracekit.loaders.logs import doubts, timeline
from tracekit.loaders.logs.columns import Names, Plan
from tracekit.loaders.logs.grid import Grid
from tracekit.loaders.logs.labels import Axis
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, Name
from tracekit.loaders.logs.rows import Rows
from tracekit.loaders.logs.stamps import (
    Stamps,
    UnitError,
    counts_on,
    epoch_unit,
    frame_stamps,
    read_stamps,
)
from tracekit.loaders.logs.timeline import Series, Timeline
from tracekit.loaders.logs.values import AS_NO_REPORT, Reports

Placed = tuple[da.Array, Timeline]

_SPARSE_PERIOD = 3  # steps between a user's reports, from which gaps are the rule


class Placer:
    """With times, a report is held until the next. With a TTI index, a gap is an error."""

    def __init__(
        self,
        rows: Rows,
        plan: Plan,
        axes: dict[str, Axis],
        reports: Sequence[Reports],
        labels: dict[str, Any],
        options: LogOptions,
    ) -> None:
        self._rows, self._plan, self._axes = rows, plan, axes
        self._reports, self._labels, self._options = reports, labels, options
        first, *others = list(axes.values()) or [Axis(np.zeros(1), np.zeros(len(rows), np.int8))]
        codes = first.codes
        for axis in others:
            codes = codes * len(axis.labels) + axis.codes
        self._series = Series.of(codes, math.prod(len(axis.labels) for axis in axes.values()))
        self._runs = [codes, *(axis.codes for axis in axes.values())]
        self._runs += [rows.files()] if len(rows.tables) > 1 else []

    def placed(self) -> Placed:
        rows, clock, options = self._rows, self._plan.clock, self._options
        if not clock.keys() & {"time", "tti"} and (options.time_unit or options.date_order):
            option = "time_unit" if options.time_unit else "date_order"
            raise TracekitError(
                f"{rows.path} has no column of times, so {option} cannot act. Name one, as in "
                "columns={'time': 0}."
            )
        if not clock:
            return self._without_time()
        if clock.keys() == {"frame", "slot"} and self._slot_is_index():
            return self._by_index(clock["slot"][0])
        if "tti" in clock and not self._counts_on(clock["tti"], self._plan.counters):
            raise TracekitError(f"In {rows.path}, {clock['tti'][0]} starts again, and is no index.")
        if not clock.keys() & {"time", "tti"}:
            return self._by_stamps(frame_stamps(rows, clock, options, self._runs))
        if options.time_unit == "tti":
            return self._by_index((clock.get("tti") or clock["time"])[-1])
        if options.time_unit:
            return self._by_stamps(self._stamps(clock.get("time") or clock["tti"]))
        if "tti" not in clock:
            return self._by_time(clock["time"])
        if "time" in clock:
            return self._by_index_or_time(clock["tti"][0], clock["time"])
        if self._holds_stamps(clock["tti"][0]):
            return self._by_stamps(self._stamps(clock["tti"]))
        return self._by_index(clock["tti"][0])

    def _slot_is_index(self) -> bool:
        slot, frame = self._plan.clock["slot"], self._plan.clock["frame"]
        if not np.ptp(self._rows.whole_numbers(frame[0])):
            return self._options.numerology is None  # with which they are times
        return self._counts_on(slot, frame)

    def _counts_on(self, index: Names, counters: Names) -> bool:
        return all(counts_on(self._rows, index[0], one) for one in counters)

    def _stamps(self, names: Names) -> Stamps:
        return read_stamps(self._rows, names, self._options, self._runs)

    def _holds_stamps(self, name: Name) -> bool:
        """Epoch stamps under the name of an index. In seconds, they may as well be an index."""
        numbers = self._rows.finite(name)
        unit = epoch_unit(numbers)
        if unit == "s" and not (numbers % 1).any():
            self._warn_of_index(name)
            return False
        return unit is not None

    def _by_time(self, names: Names) -> Placed:
        """Whole numbers under the name time are an index, if they count like one or are said to."""
        name, options = names[-1], self._options
        try:
            stamps = self._stamps(names)
        except UnitError as doubt:
            if axis_named(name) != "tti" or "time" in (options.columns or {}):
                raise
            try:
                values, line = self._by_index(name)
            except TracekitError:
                raise doubt from None
            if line.is_assumed and line.n_step > 1:
                self._warn_of_index(name)
            return values, line
        return self._by_stamps(stamps)

    def _warn_of_index(self, name: Name) -> None:
        if self._options.tti_duration_s is None:
            warnings.warn(
                f"The column {name} of {self._rows.path} is read as a TTI index. If it is one, say "
                "time_unit='tti'; if it holds times, give their unit, as time_unit='s'.",
                stacklevel=2,
            )

    def _by_index_or_time(self, index: Name, time: Names) -> Placed:
        """An index that agrees with the times and has no gaps is exact, where they may jitter."""
        rows, n_note = self._rows, len(self._rows.notes)
        try:
            stamps = self._stamps(time)
        except TracekitError as doubt:
            with contextlib.suppress(TracekitError):
                return self._by_index(index)
            raise doubt from None
        time_notes, rows.notes[n_note:] = rows.notes[n_note:], []
        with contextlib.suppress(TracekitError):
            values, line = self._by_index(index)
            ns = stamps.ns[line.series.order]
            same_series = np.diff(line.series.codes) == 0
            if (np.diff(ns) >= 0)[same_series].all():
                span_ns = ns[line.steps == line.n_step - 1].min() - ns[line.steps == 0].min()
                if (
                    line.is_assumed
                    and span_ns > 0
                    and span_ns >= min(20 * stamps.digit_ns, (line.n_step - 1) * stamps.digit_ns)
                ):
                    step_s = float(span_ns) / (line.n_step - 1) / 1e9
                    rows.notes[n_note:] = [f"{index} in steps of {step_s:g} s, by {time[-1]}"]
                    line = line._replace(step_s=step_s, is_assumed=False)
                return values, line
            if (np.diff(line.series.order) > 0)[same_series].all():  # it has not started again
                rows.notes.append(f"{time[-1]} ignored, as it is not in the order of {index}")
                return values, line
        rows.notes[n_note:] = time_notes
        return self._by_stamps(stamps)

    def _by_stamps(self, stamps: Stamps) -> Placed:
        rows, options = self._rows, self._options
        if self._plan.is_plain:
            raise TracekitError(f"{rows.path} fills no grid without its times.")
        doubts.check_one_link(rows, self._plan, self._axes, options)
        doubts.check_unread_columns(rows, self._plan, options)
        line = timeline.timed(rows, stamps, self._series, self._reports, options)
        doubts.check_axes_are_axes(rows, self._plan, self._axes, line, options)
        grid = self._grid(line)
        doubts.check_repeats(rows, self._plan, grid, options)
        doubts.warn_of_reruns(rows, self._series, stamps.ns, line)
        doubts.warn_of_users_in_sequence(rows, self._plan, self._axes, line, options)
        counts = {
            "reports replaced by a later row with the same stamp": grid.n_repeated,
            "reports replaced by a later one within their step": grid.n_overtaken,
            "missing values out of coverage"
            if options.fill_missing
            else "values held from the report before, or out of coverage before a user's first": (
                grid.n_missing
            ),
        }
        rows.notes += [f"{count} {what}" for what, count in counts.items() if count]
        return grid.lazy(held=not options.fill_missing), line

    def _by_index(self, name: Name) -> Placed:
        line = timeline.indexed(self._rows, name, self._series, self._options, self._runs)
        placed = self._complete(line, name)
        timeline.remark_on_stride(self._rows, name, line, self._options)
        return placed

    def _without_time(self) -> Placed:
        if self._plan.axes:
            steps = np.zeros(len(self._rows), np.int64)
            return self._complete(timeline.at_steps(self._series, steps, self._options))
        doubts.check_no_time(self._rows, self._plan, self._options)
        self._rows.notes.append("each row a step")
        return self._complete(timeline.row_by_row(self._series, self._options))

    def _grid(self, line: Timeline) -> Grid:
        return Grid(line, self._reports, [len(one) for one in self._labels.values()])

    def _complete(self, line: Timeline, index: Name | None = None) -> Placed:
        grid = self._grid(line)
        if grid.n_repeated:
            dims = ["tti"] * (index is not None) + list(self._axes)
            raise doubts.repeated_index(self._rows, line, dims)
        if grid.n_missing and not self._options.fill_missing:
            if whole := self._with_retransmissions(line, index):
                return whole.lazy(held=False), line
            doubts.check_axes_are_axes(self._rows, self._plan, self._axes, line, self._options)
            raise self._gaps(grid, line, index)
        if self._options.fill_missing:
            self._rows.notes.append(f"{grid.n_missing} missing values out of coverage")
        return grid.lazy(held=False), line

    def _with_retransmissions(self, line: Timeline, index: Name | None) -> Grid | None:
        """If only they leave gaps. Nothing may stand in for them unasked, so they stay."""
        if all(one.marked is None for one in self._reports):
            return None
        reports = [Reports(one.values, one.given | one.marked) for one in self._reports]
        grid = Grid(line, reports, [len(one) for one in self._labels.values()])
        if grid.n_missing or grid.n_repeated:
            return None
        notes = self._rows.notes
        notes[:] = [note.replace(AS_NO_REPORT, "kept as they are") for note in notes]
        hold = ", or time_unit='slot' to hold the report before" * (index is not None)
        warnings.warn(
            f"{self._rows.path} has MCS indices that mark retransmissions, which a replay refuses. "
            f"Give fill_missing=True to put them out of coverage{hold}.",
            stacklevel=2,
        )
        return grid

    def _gaps(self, grid: Grid, line: Timeline, index: Name | None) -> AmbiguousError:
        path, (step, *others) = self._rows.path, grid.first_gap()
        period = timeline.median_period(line.series.codes, line.steps, [slice(None)]) or 1
        if index is not None and line.ttis and period >= _SPARSE_PERIOD:
            return AmbiguousError(
                f"In {path}, a user's {index} steps by about {period * line.ttis.step}, but "
                "unevenly, so it holds times, and each report is to be held until the next.",
                {"for milliseconds": {"time_unit": "ms"}, "for slots": {"time_unit": "slot"}},
            )
        where = [f"tti {line.ttis[step] if line.ttis else step}"]
        where += [
            f"{dim} {own[at]}" for (dim, own), at in zip(self._labels.items(), others, strict=True)
        ]
        choices: dict[str, Any] = {"to put those out of coverage": {"fill_missing": True}}
        if index is not None:
            choices["to hold each user's last report"] = {"time_unit": "slot"}
        if self._axes.keys() == {"ue"} and grid.n_report == line.n_step == np.count_nonzero(
            np.bincount(line.steps)
        ):
            choices["if all rows are of one user"] = {"columns": {"ue": None}}
        has_empty = not all(one.given.all() for one in self._reports)
        return AmbiguousError(
            f"{path} lacks {grid.n_missing} of {grid.n_missing + grid.n_report} rows, first "
            f"{', '.join(where)}{' (an empty cell or a retransmission is no report)' * has_empty}. "
            "Check that it is not truncated.",
            choices,
        )
