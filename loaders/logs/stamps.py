"""When each row was written, from seconds, epoch stamps, dates, or frames and slots."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.loaders.axes import plain_name
from tracekit.loaders.logs import names as usual
from tracekit.loaders.logs.columns import Names
from tracekit.loaders.logs.dates import DAY_NS, is_stamp, read_dates
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, Name
from tracekit.loaders.logs.rows import Rows

MS_NS = 10**6
N_FRAME = 1024  # after which the frame number starts again

_NS_IN = {"s": 10**9, "ms": MS_NS, "us": 10**3, "ns": 1, "min": 60 * 10**9, "day": DAY_NS}
_EPOCH_S = (9.4e8, 4.2e9)  # the years 2000 to 2100
_SPREADSHEET_DAYS = (36_526, 73_051)  # the same years
_MAX_SLOTS = 80  # in a frame
_MAX_SPAN_NS = 2**62
_PRINTF_DIGITS = 6
_SAMPLE = 1000
_FRAME_DOT_SLOT = re.compile("(sfn|frame)(slot|sf|subframe)|slot")


class Stamps(NamedTuple):
    ns: Ints
    digit_ns: int = 0  #: what the last printed digit is worth
    rounding_ns: Ints | int = 0  #: how late printing to six significant digits can have made each


class UnitError(AmbiguousError):
    def __init__(self, rows: Rows, name: Name, *more: str) -> None:
        words = {"s": "for seconds", "ms": "for milliseconds", "us": "for microseconds"}
        words |= {"tti": "if it counts TTIs", "day": "for a spreadsheet's days"}
        super().__init__(
            f"{rows.path} does not say what unit the column {name} is in.",
            {words[unit]: {"time_unit": unit} for unit in ("s", "ms", *more)},
        )


def slot_ns(options: LogOptions) -> int:
    return MS_NS >> (options.numerology or 0)


def epoch_unit(values: NDArray[Any]) -> str | None:
    low, high = float(values.min()) * 1e-9, float(values.max()) * 1e-9
    units = ("s", "ms", "us", "ns")
    fits = (u for u in units if _EPOCH_S[0] < low * _NS_IN[u] and high * _NS_IN[u] < _EPOCH_S[1])
    return next(fits, None)


def read_stamps(rows: Rows, names: Names, options: LogOptions, runs: Sequence[Ints]) -> Stamps:
    """``runs`` are the ways in which the rows may be grouped, each group in the order of time."""
    name, typed = names[-1], rows.typed(names[-1])
    if typed is not None and typed.dtype.kind in "mM":
        rows.refuse(name, np.isnat(typed), "is empty. Fill it in, or delete the row")
        ns: Ints = typed.view(np.int64)
        digit_ns = next(one for one in (10**9, MS_NS, 10**3, 1) if not (ns % one).any())
        rows.notes.append(f"times from {name}, the first {typed.min()}")
        return Stamps(ns, digit_ns)
    texts = rows.characters(name) if typed is None else np.array([b""])
    if not (is_stamp(texts[0]) or b":" in texts[0]):
        if options.date_order:
            raise TracekitError(
                f"{rows.path} has no dates, so date_order cannot act. Leave it out."
            )
        return _counted(rows, name, options)
    if options.time_unit:
        raise TracekitError(f"{rows.path} has dates, so time_unit cannot act. Leave it out.")
    ns, digit_ns, has_days = read_dates(rows, names, texts, options.date_order)
    rows.notes.append(f"times from {name}, the first {texts[ns.argmin()].decode().strip()}")
    return Stamps(ns if has_days else unwrapped(rows, name, ns, DAY_NS, runs), digit_ns)


def _counted(rows: Rows, name: Name, options: LogOptions) -> Stamps:
    values = rows.finite(name)
    if values.dtype.kind == "f" and _largest(values) >= _MAX_SPAN_NS:
        rows.refuse(name, np.abs(values) >= _MAX_SPAN_NS, "is too large for a time. Mend it")
    ticks, n_decimal = _ticks(values)
    if n_decimal and _FRAME_DOT_SLOT.fullmatch(plain_name(name)):
        complaint = "is a frame and a slot, and no fraction. Split it into columns sfn and slot"
        rows.refuse(name, values % 1 != 0, complaint)
    unit, why = _unit(rows, name, values, n_decimal, options)
    if values.dtype.kind == "f" and _largest(values) < 1000:
        _check_thousands(rows, name, values, unit)
    unit_ns, first = _NS_IN.get(unit) or slot_ns(options), ticks.min()
    if (int(ticks.max()) - int(first)) * unit_ns // 10**n_decimal > _MAX_SPAN_NS:
        rows.refuse(
            name, ticks == ticks.max(), "is over the limit of a century after the first time"
        )
    tick_ns, rest = divmod(unit_ns, 10**n_decimal)
    ns = ticks - first
    if rest:
        ns = np.rint(ns * (unit_ns / 10**n_decimal)).astype(np.int64)
    else:
        ns *= tick_ns
    rows.notes.append(f"times from {name}, in {unit}{why}, the first {values.min():.15g}")
    if unit == "day":  # spreadsheets keep milliseconds
        return Stamps((ns + MS_NS // 2) // MS_NS * MS_NS, MS_NS)
    if unit == "slot":
        return Stamps(ns, tick_ns)
    return Stamps(ns, tick_ns, _printf_rounding(ticks) * tick_ns // 2 if n_decimal else 0)


def _unit(
    rows: Rows, name: Name, values: NDArray[Any], n_decimal: int, options: LogOptions
) -> tuple[str, str]:
    if options.time_unit:
        return options.time_unit, ""
    named, of_epoch = usual.time_unit_in(name), epoch_unit(values)
    if named == "s" and of_epoch not in (None, "s"):
        raise AmbiguousError(
            f"{rows.cell(name, 0)} is too large for the seconds that the name says.",
            {"for an epoch stamp": {"time_unit": of_epoch}},
        )
    if named:
        return named, ""
    if of_epoch:
        return of_epoch, " since 1970"
    producer = usual.producer_of(rows.tables[0].names)
    if producer and producer.time_unit:
        return producer.time_unit, f" as {producer.title} writes them"
    if not n_decimal:
        raise UnitError(rows, name, "us", "tti")
    steps = np.diff(np.unique(values[:_SAMPLE]))
    if (
        _SPREADSHEET_DAYS[0] < values.min()
        and values.max() < _SPREADSHEET_DAYS[1]
        and n_decimal > 4
    ):
        raise UnitError(rows, name, "day")
    if steps.size and np.median(steps) >= 5:  # few logs are that slow
        raise UnitError(rows, name, "us")
    return "s", " (assumed, as they have fractions)"


def _ticks(values: NDArray[Any]) -> tuple[Ints, int]:
    """Whole multiples of the last printed digit, and how many decimals that is."""
    if values.dtype.kind == "i":
        return values.astype(np.int64, copy=False), 0
    top = _largest(values)
    sample = values[:: len(values) // _SAMPLE + 1]
    for n_decimal in range(10):
        tolerance = top * 10**n_decimal * 4 * np.finfo(float).eps
        if n_decimal == 7 and (values.astype(np.float32) == values).all():
            values = sample = values.astype(np.float32).astype(str).astype(float)
        if _whole(sample * 10**n_decimal, tolerance) is not None:
            ticks = _whole(values * np.float64(10**n_decimal), tolerance)
            if ticks is not None:
                return ticks, n_decimal
    return np.rint(values * 1e9).astype(np.int64), 9


def _largest(values: NDArray[Any]) -> float:
    return float(max(values.max(), -values.min()))


def _whole(values: NDArray[Any], tolerance: float) -> Ints | None:
    """Overwrites ``values``."""
    whole = np.rint(values, out=np.empty(len(values), np.int64), casting="unsafe")
    values -= whole
    return whole if max(values.max(), -values.min()) <= tolerance else None


def _printf_rounding(ticks: Ints) -> Ints | int:
    """The worth of each last digit, if C's and C++'s usual six significant digits were printed."""
    powers = 10 ** np.arange(19)
    for some in (ticks[:: len(ticks) // _SAMPLE + 1], ticks):
        worth = powers[np.searchsorted(powers[_PRINTF_DIGITS:], some, "right")]
        if worth.max() == 1 or (some % worth).any():
            return 0
    return worth


def _check_thousands(rows: Rows, name: Name, values: NDArray[Any], unit: str) -> None:
    """In seconds, 1.250 is usual, unless it follows 750."""
    drops = np.flatnonzero((values[:-1] >= 100) & (values[1:] < 2))
    if unit != "s" or (drops.size and not (values[: drops[0]] % 1).any()):
        rows.refuse_thousands(name)


def frame_stamps(
    rows: Rows, clock: dict[str, Names], options: LogOptions, runs: Sequence[Ints]
) -> Stamps:
    counts = {role: rows.whole_numbers(names[0]) for role, names in clock.items()}
    if "frame" not in counts:
        raise TracekitError(
            f"{rows.path} has subframes and slots, but no frames or times. Add them."
        )
    for role, numbers in counts.items():
        wrong = (numbers < 0) | (numbers > (10 if role == "subframe" else 2**32))
        rows.refuse(clock[role][0], wrong, f"is no number of a {role}. Mend or delete the row")
    ns: Ints = counts["frame"] * 10 * MS_NS + counts.get("subframe", 0) * MS_NS
    if "slot" in counts:
        n_ms = 1 if "subframe" in counts else 10
        _check_numerology(rows, clock["slot"][0], counts["slot"], n_ms, options.numerology)
        ns += counts["slot"] * slot_ns(options)
    rows.notes.append(f"times from {' and '.join(str(names[0]) for names in clock.values())}")
    if counts["frame"].max() < N_FRAME:
        ns = unwrapped(rows, clock["frame"][0], ns, N_FRAME * 10 * MS_NS, runs)
    return Stamps(ns)


def counts_on(rows: Rows, name: Name, outer: Name) -> bool:
    """Whether slots or subframes are a TTI index, as they go on when the ``outer`` count does."""
    meaning = usual.meaning_of(name)
    if name == outer or (meaning and meaning.role in ("tti", "frame")):
        return True
    frames, slots = rows.whole_numbers(outer), rows.whole_numbers(name)
    if frames.min() == frames.max():
        return True
    if slots.max() >= _MAX_SLOTS:
        order = np.argsort(frames, kind="stable")
        if np.abs(np.diff(slots[order])).max() < slots.max() / 2:
            return True
    if pd.Series(frames[:_SAMPLE]).groupby(slots[:_SAMPLE]).nunique().max() > 1:
        return False
    distinct, firsts, codes = np.unique(slots, return_index=True, return_inverse=True)
    steps = np.diff(frames[firsts]) % N_FRAME
    is_even = len(set(np.diff(distinct))) == 1 and (frames[firsts][codes] == frames).all()
    return bool(is_even and (set(steps) == {0, 1} or distinct[-1] >= _MAX_SLOTS))


def _check_numerology(rows: Rows, name: Name, slots: Ints, n_ms: int, given: int | None) -> None:
    if given is not None:
        complaint = f"is beyond the {n_ms << given} slots of numerology {given}. Check numerology"
        return rows.refuse(name, slots >= n_ms << given, complaint)
    rows.refuse(name, slots >= n_ms << 3, "is beyond the slots of numerology 3. Use a time column")
    fitting = [numerology for numerology in range(4) if slots.max() < n_ms << numerology]
    raise AmbiguousError(
        f"{rows.path} counts frames and slots, and does not say how many slots a frame has.",
        {f"for {10 << one} ({15 << one} kHz)": {"numerology": one} for one in fitting[:2]},
    )


def unwrapped(rows: Rows, name: Name, counts: Ints, period: int, runs: Sequence[Ints]) -> Ints:
    """Counts that start again after ``period``, made to count on, by the order of the rows.

    Where the rows come user by user, each user starts within half a period of the first.
    """
    starts = np.zeros(0, int)
    for codes in runs:
        changes = np.flatnonzero(np.diff(codes)) + 1
        if len(changes) > len(starts) and len(changes) + 1 == len(
            np.unique(codes[np.append(0, changes)])
        ):
            starts = changes
    steps = np.diff(counts, prepend=counts[0])
    wraps = -((steps + period // 16) // period)  # a little way back is a late row, not a wrap
    wraps[starts] = 0
    n_wrap, n_move = np.count_nonzero(wraps), np.count_nonzero(steps)
    if n_wrap > 2 and n_wrap > n_move / 4:
        complaint = "runs backwards, as many rows do. As it starts again, sort the rows by time"
        rows.refuse(name, wraps != 0, complaint)
    turns = np.cumsum(wraps)
    if starts.size:
        shifts = -((counts[starts] - counts[0] + period // 2) // period) - turns[starts]
        turns += np.repeat(np.append(0, shifts), np.diff(starts, prepend=0, append=len(counts)))
    if turns.any():
        rows.notes.append(f"{name} counted on past its end, in the order of the rows")
    return counts + turns * period
