"""Date stamps and times of day, as nanoseconds.

pandas guesses the order of day and month, and parses other forms than ISO's cell by cell. Here, all
stamps of one shape are read at once, and an order is taken only if no other fits.
"""

import calendar
import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.loaders.logs.columns import Names
from tracekit.loaders.logs.options import AmbiguousError, DateOrder, Name
from tracekit.loaders.logs.rows import Rows

DAY_NS = 86_400 * 10**9

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_BLOCK = 2**14  # stamps, so that the work stays in the cache
_MAX_SHAPES = 2000
_YEARS = range(1900, 2200)
# Matched against a stamp's shape, in which every digit is 0.
_STAMP = re.compile(
    r"\s*\[?((mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(((?P<a>0000|00?|[a-z]{3,9})[-./ ]\s?(?P<b>00?|[a-z]{3,9}),?[-./ ]\s?(?P<c>0000|00?)"
    r"|(?P<a8>0000)(?P<b8>00)(?P<c8>00))(,?\s+|[t_-]))?"
    r"(?P<hour>00?)(?P<mark>[:.-]?)(?P<minute>00)((?P=mark)(?P<second>00)([.,:](?P<part>0{1,9})0*)?)?"
    r"\s*((?P<half>[ap])\.?m\.?)?\s*(z|utc|gmt)?((?P<sign>[-+])(?P<zone_h>00):?(?P<zone_min>00)?)?"
    r"\]?\s*",
    re.IGNORECASE,
)


class Dates(NamedTuple):
    ns: Ints  #: since 1970, or since midnight
    digit_ns: int  #: what the last printed digit is worth
    has_days: bool


def is_stamp(text: bytes) -> bool:
    return _matched(re.sub(r"\d", "0", text.decode())) is not None


def _has_date(text: bytes) -> bool:
    match = _matched(re.sub(r"\d", "0", text.decode()))
    return match is not None and bool(match["a"] or match["a8"])


def read_dates(
    rows: Rows, names: Names, texts: NDArray[np.bytes_], order: DateOrder | None
) -> Dates:
    """From the ``texts`` of the last column, and the dates in the first if they lack them."""
    name = date_name = names[-1]
    if len(names) > 1:
        # Workbooks and Parquet give a date as its midnight.
        days = np.strings.replace(rows.characters(names[0]), b" 00:00:00", b"")
        joined = np.strings.add(np.strings.add(days, b" "), texts)
        if is_stamp(joined[0]):
            texts, date_name = joined, names[0]
        elif (days != days[0]).any() and not _has_date(texts[0]):
            raise TracekitError(f"{rows.cell(names[0], 0)} is no date. Write it as 2024-03-09.")
    ns, date = np.zeros(len(texts), np.int64), np.zeros(len(texts), np.int64)
    valid = np.zeros(len(texts), bool)
    orders, digit_ns, forms = set(get_args(DateOrder)), DAY_NS, set()
    for at, shape, digits in _shapes(texts):
        if (match := _matched(shape)) is None:
            break
        forms.add((bool(match["a"] or match["a8"]), bool(match["sign"]) or "z" in shape.lower()))
        if len(forms) > 1:
            break
        fields = _Fields(match, digits)
        ns[at], valid[at] = fields.time_of_day()
        digit_ns = min(digit_ns, fields.digit_ns)
        if match["a"] or match["a8"]:
            date[at] = fields.date()
            orders &= fields.orders()
    mend = "is no date or time like the others. Write it as 2024-03-09 23:59:55.250"
    rows.refuse(name, ~valid, mend)
    has_days = min(forms)[0]
    if has_days:
        ns += _midnights_ns(rows, date_name, date, orders & {order} or orders)
    return Dates(ns, digit_ns, has_days)


@functools.lru_cache(_MAX_SHAPES)
def _matched(shape: str) -> re.Match[str] | None:
    """Without a date, only colons tell a time from a number, and 59:55 may be minutes or hours."""
    match = _STAMP.fullmatch(shape)
    if match is None or not (
        match["a"] or match["a8"] or (match["mark"] == ":" and match["second"])
    ):
        return None
    words = [one[:3].lower() for one in match.group("a", "b") if one and one.isalpha()]
    return match if set(words) <= set(_MONTHS) else None


def _shapes(texts: NDArray[np.bytes_]) -> Iterator[tuple[Any, str, NDArray[np.uint8]]]:
    """Stamps of one shape, the earliest first: where they are, the shape, and their digits."""
    for start in range(0, len(texts), _BLOCK):
        codes = np.ascontiguousarray(texts[start : start + _BLOCK]).reshape(-1, 1).view(np.uint8)
        digits = codes - np.uint8(ord("0"))
        shapes = codes - digits * (digits < 10).view(np.uint8)
        words = shapes.view(texts.dtype)[:, 0]
        if shapes[1:].tobytes() == shapes[:-1].tobytes():
            yield slice(start, start + len(codes)), words[0].decode(), digits
            continue
        _, firsts, kinds = np.unique(words, return_index=True, return_inverse=True)
        for kind in np.argsort(firsts):
            at = np.flatnonzero(kinds == kind)
            yield at + start, words[at[0]].decode(), digits[at]


class _Fields:
    """Of all stamps of one shape."""

    def __init__(self, match: re.Match[str], digits: NDArray[np.uint8]) -> None:
        self._match, self._digits = match, np.ascontiguousarray(digits.T)
        self.digit_ns = 10 ** (9 - len(match["part"] or "")) * (1 if match["second"] else 60)
        self._date = ("a8", "b8", "c8") if match["a8"] else ("a", "b", "c")

    def _number(self, group: str) -> Any:
        text = self._match[group] or ""
        if text.isalpha():
            return _MONTHS.index(text[:3].lower()) + 1
        digits = self._digits[slice(*self._match.span(group))]
        total: Any = np.int32(0)
        for digit in digits if (digits != digits[:, :1]).any() else digits[:, 0]:
            total = total * np.int32(10) + digit
        return total

    def time_of_day(self) -> tuple[Ints, Any]:
        """In nanoseconds of UTC, and whether each is a time at all."""
        hour, minute, second = map(self._number, ("hour", "minute", "second"))
        valid = (hour < 24) & (minute < 60) & (second <= 60)
        if half := self._match["half"]:
            hour, valid = hour % 12 + 12 * (half in "pP"), valid & (hour <= 12)
        zone_min = 60 * self._number("zone_h") + self._number("zone_min")
        minute = minute + (zone_min if self._match["sign"] == "-" else -zone_min)
        part_ns = self._number("part") * 10 ** (9 - len(self._match["part"] or ""))
        return (3600 * hour + 60 * minute + second) * np.int64(10**9) + part_ns, valid

    def date(self) -> Ints:
        """Its three numbers, as the digits of one."""
        a, b, c = map(self._number, self._date)
        return (a * 100 + b) * np.int64(10_000) + c

    def orders(self) -> set[str]:
        a, b, c = self._match.group(*self._date)
        if a.isalpha():
            return {"mdy"}
        if len(a) == 4:
            return {"ymd"}
        return {"dmy"} | ({"mdy"} if b.isdigit() else set()) | ({"ymd"} if len(c) < 4 else set())


def _midnights_ns(rows: Rows, name: Name, date: Ints, orders: set[Any]) -> Ints:
    """In the one order that fits, or in any if all put the days equally far apart."""
    starts = np.append(0, np.flatnonzero(date[1:] != date[:-1]) + 1)
    distinct, codes = np.unique(date[starts], return_inverse=True)
    lengths = np.diff(starts, append=len(date))
    numbers = [(one // 10**6, one // 10**4 % 100, one % 10**4) for one in distinct.tolist()]
    readings = {
        order: np.array([_day(dict(zip(order, one, strict=True))) for one in numbers])
        for order in get_args(DateOrder)
        if order in (orders or {"ymd"})
    }
    fitting = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    if not fitting:
        wrong = min(map(np.isnan, readings.values()), key=np.sum)
        rows.refuse(
            name, wrong[codes].repeat(lengths), "is no date in the order of the others. Mend it"
        )
    if len({tuple(days - days[0]) for days in fitting.values()}) > 1:
        words = {"dmy": "day", "mdy": "month", "ymd": "year"}
        raise AmbiguousError(
            f"{rows.cell(name, 0)} does not say which number is the day.",
            {f"if the {words[order]} is first": {"date_order": order} for order in fitting},
        )
    return (next(iter(fitting.values())).astype(np.int64) * DAY_NS)[codes].repeat(lengths)


def _day(date: dict[str, int]) -> float:
    year, month, day = date["y"] + 2000 * (date["y"] < 100), date["m"], date["d"]
    if year in _YEARS and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
        return calendar.timegm((year, month, day, 0, 0, 0)) // 86_400
    return np.nan
