"""The even steps of time on which a log's reports are laid."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.limits import MAX_AXIS_LENGTH, MAX_VALUES
from tracekit.loaders.logs.options import LogOptions, Name
from tracekit.loaders.logs.rows import Rows
from tracekit.loaders.logs.stamps import MS_NS, N_FRAME, Stamps, slot_ns, unwrapped
from tracekit.loaders.logs.values import Reports

_JITTER_SHARE = 20  # a stamp's last digit excuses at most this part of a step
_NOISE_SHARE = 1000  # and sums of floats this part


class Series(NamedTuple):
    """The rows of one user, RB and antenna form a series."""

    n_series: int
    order: Ints  #: the rows, series by series
    codes: Ints  #: the series of each of those

    @classmethod
    def of(cls, codes: Ints, count: int) -> "Series":
        # NumPy sorts small integers by radix, several times faster.
        codes = codes.astype(np.min_scalar_type(count))
        order = np.argsort(codes, kind="stable")
        return cls(count, order, codes.take(order))

    def sorted_by(self, times: Ints) -> tuple["Series", Ints]:
        """With each series in the order of time, and its times. Equal ones keep their order."""
        times = times.take(self.order)
        if ((times[1:] >= times[:-1]) | (self.codes[1:] != self.codes[:-1])).all():
            return self, times
        again = np.lexsort((times, self.codes))
        return self._replace(order=self.order[again]), times[again]


class Timeline(NamedTuple):
    series: Series
    steps: Ints  #: of each row, in the series' order
    n_step: int
    step_s: float
    is_assumed: bool = False
    ttis: range | None = None  #: the labels, where the file counts TTIs
    stamps_ns: Ints | None = None  #: in the series' order, where it has times

    def places(self) -> Ints:
        """Of each row, in a grid of (series, step)."""
        places = self.series.codes * np.int64(self.n_step)
        places += self.steps
        return places


def median_period(codes: Ints, times: Ints, columns: Sequence[slice | Ints]) -> int | None:
    """Between a series' distinct times. Of two in the middle the lower, as that does occur."""
    parts = []
    for rows in columns:
        steps, own = np.diff(times[rows]), codes[rows]
        steps[own[1:] != own[:-1]] = 0
        parts.append(steps)
    periods = parts[0] if len(parts) == 1 else np.concatenate(parts)
    if not periods.any():
        periods = np.diff(np.unique(times))
    if not (n_period := int(np.count_nonzero(periods))):
        return None
    middle = len(periods) - n_period + (n_period - 1) // 2
    likely = periods[len(periods) // 3]  # in an even log, which spares the partition
    if not np.count_nonzero(periods < likely) <= middle < np.count_nonzero(periods <= likely):
        likely = np.partition(periods, middle)[middle]
    return int(likely)


def timed(
    rows: Rows, stamps: Stamps, series: Series, reports: Sequence[Reports], options: LogOptions
) -> Timeline:
    """A report counts from the first step at or after its stamp."""
    whole = any(one.given.all() for one in reports)
    given = slice(None) if whole else np.any([one.given for one in reports], axis=0)
    series, ns = series.sorted_by(stamps.ns)
    ns -= stamps.ns[given].min()
    if options.tti_duration_s:
        step_ns, why = min(options.tti_duration_s * 1e9, 2**61), "as given"
    else:
        # In a wide table, a row is a stamp of only those users who have a report in it.
        gappy = [one.given for one in reports if len(reports) > 1 and not one.given.all()]
        columns: list[slice | Ints] = [np.flatnonzero(given[series.order]) for given in gappy]
        columns += [slice(None)] * (len(reports) - len(gappy) if gappy else 1)
        period_ns = median_period(series.codes, ns, columns)
        if period_ns is None:
            return Timeline(series, np.zeros_like(ns), 1, slot_ns(options) / 1e9, True, None, ns)
        step_ns, why = period_ns, "the median period of a user's reports"
    last = int(ns.argmax())
    if ns[last] / step_ns * series.n_series * len(reports) > MAX_VALUES:
        raise _too_long(rows, series, ns, f"{ns[last] / step_ns:.3g} steps of {step_ns / 1e9:g} s")
    excused = min(stamps.digit_ns, step_ns // _JITTER_SHARE) + step_ns // _NOISE_SHARE
    late_ns: Any = int(excused)
    if isinstance(stamps.rounding_ns, np.ndarray):
        late_ns += np.minimum(stamps.rounding_ns[series.order], int(step_ns * 0.45))
    if math.isclose(step_ns, round(step_ns), rel_tol=1e-12):
        step_ns = round(step_ns)
        steps: Ints = ns + (step_ns - 1 - late_ns)
        steps //= step_ns
    else:
        steps = np.ceil((ns - late_ns) / step_ns).astype(np.int64)
    rows.notes.append(f"steps of {step_ns / 1e9:g} s, {why}")
    if n_late := np.count_nonzero(ns > steps * step_ns):
        rows.notes.append(f"{n_late} stamps that are late by a last digit taken as on time")
    step_s = options.tti_duration_s or step_ns / 1e9
    return Timeline(series, steps, int(steps.max()) + 1, step_s, stamps_ns=ns)


def indexed(
    rows: Rows, name: Name, series: Series, options: LogOptions, runs: Sequence[Ints]
) -> Timeline:
    """A TTI index in its own step. A gap in it is missing data, not a shorter trace."""
    numbers: Ints = rows.whole_numbers(name)
    rows.refuse(name, np.abs(numbers) > 2**61, "is too large for an index. Mend it")
    if period := _wrapping_period(numbers, series):
        numbers = unwrapped(rows, name, numbers, period, runs)
    first, last = int(numbers.min()), int(numbers.max())
    series, since = series.sorted_by(numbers - first)
    stride = 1 if (since == 1).any() else int(np.gcd.reduce(since)) or 1
    index = range(first, last + 1, stride)
    if len(index) > MAX_AXIS_LENGTH or len(index) * series.n_series > MAX_VALUES:
        raise _too_long(rows, series, since, f"{len(index):.3g} TTIs")
    step_s = options.tti_duration_s or stride * slot_ns(options) / 1e9
    is_assumed = options.tti_duration_s is None and options.numerology is None
    steps = since // stride if stride > 1 else since
    return Timeline(series, steps, len(index), step_s, is_assumed, index)


def remark_on_stride(rows: Rows, name: Name, line: Timeline, options: LogOptions) -> None:
    if line.ttis is None or line.ttis.step == 1:
        return
    remark = f"{name} steps by {line.ttis.step}, and each such step lasts {line.step_s:g} s"
    rows.notes.append(remark)
    usual_ns = [10**9, 10**3, 1, *(MS_NS >> numerology for numerology in range(4))]
    if not np.isclose(line.step_s * 1e9 / line.ttis.step, usual_ns).any():
        warnings.warn(
            f"In {rows.path}, {remark}, as tti_duration_s says. To hold each report over shorter "
            "TTIs, give the column's unit too, as time_unit='ms'.",
            stacklevel=2,
        )


def row_by_row(series: Series, options: LogOptions) -> Timeline:
    """Without a time, each row of a series is its next step."""
    starts = np.flatnonzero(np.append(True, series.codes[1:] != series.codes[:-1]))
    lengths = np.diff(starts, append=len(series.codes))
    steps = np.arange(len(series.codes)) - np.repeat(starts, lengths)
    return at_steps(series, steps, options)


def at_steps(series: Series, steps: Ints, options: LogOptions) -> Timeline:
    is_assumed = options.tti_duration_s is None and options.numerology is None
    step_s = options.tti_duration_s or slot_ns(options) / 1e9
    return Timeline(series, steps, int(steps.max()) + 1, step_s, is_assumed)


def _wrapping_period(numbers: Ints, series: Series) -> int | None:
    """Base stations count TTIs within 1024 frames: a series then drops from near the end to 0."""
    periods = [10 * N_FRAME << numerology for numerology in range(4)]
    period = next((one for one in periods if 0.9 * one <= numbers.max() < one), None)
    if period is None:
        return None
    drops = -np.diff(numbers[series.order])[series.codes[1:] == series.codes[:-1]]
    if not (drops > 0).any() or (drops[drops > 0] <= 0.9 * period).any():
        return None
    distinct = np.unique(numbers)
    steps = np.diff(distinct)
    is_whole = np.ptp(steps) == 0 and len(distinct) * series.n_series == len(numbers)
    return None if is_whole and len(distinct) * steps[0] != period else period


def _too_long(rows: Rows, series: Series, times: Ints, length: str) -> TracekitError:
    in_turn = np.argsort(times, kind="stable")
    gap = int(np.diff(times[in_turn]).argmax())
    before, after = (rows.place(int(series.order[row])) for row in in_turn[gap : gap + 2])
    return TracekitError(
        f"{rows.path} spans {length}, but the limits are {MAX_AXIS_LENGTH:.0e} TTIs of an index "
        f"and {MAX_VALUES:.1e} values in all. Its longest gap is from {before}, to "
        f"{after.removeprefix(f'{rows.path}, ')}. Mend that time, split the log there, or take "
        "longer steps."
    )
