"""Date stamps and times of day, as nanoseconds.

pandas guesses the order of day and month, and parses other forms than ISO's cell by cell. Here, all
stamps of one shape are read at once, and an order is taken only if no other fits.
"""

import calendar
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Ints
from tracekit.loaders.logs.columns import Names
from tracekit.loaders.logs.options import AmbiguousError, DateOrder, Name
from tracekit.loaders.logs.rows import Rows

DAY_NS = 86_400 * 10**9

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MAX_LENGTH = 64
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


def is_stamp(text: str) -> bool:
    return _matched(re.sub(r"\d", "0", _tidy(text))) is not None


def read_dates(rows: Rows, names: Names, order: DateOrder | None) -> Dates:
    """From one column, or from a date's and a time's."""
    name, texts = names[-1], rows.text(names[-1])
    if len(names) > 1 and not is_stamp(rows.text(names[0])[0]):
        joined = rows.text(names[0]) + " " + texts
        texts = joined if is_stamp(joined[0]) else texts
    changes = np.append(True, texts[1:] != texts[:-1])  # users often share a stamp
    of_row = np.cumsum(changes) - 1
    characters = _characters(texts[changes])
    date, ns = np.zeros((3, len(characters)), np.int32), np.zeros(len(characters), np.int64)
    valid = np.zeros(len(characters), bool)
    orders, digit_ns, forms = set(get_args(DateOrder)), DAY_NS, set()
    for at, shape in _shapes(characters):
        match = _matched(shape)
        if match is None:
            break
        forms.add((bool(match["a"] or match["a8"]), bool(match["sign"]) or "z" in shape.lower()))
        if len(forms) > 1:
            break
        fields = _Fields(match, characters[at])
        ns[at], valid[at] = fields.time_of_day()
        digit_ns = min(
            digit_ns, 10 ** (9 - len(match["part"] or "")) * (1 if match["second"] else 60)
        )
        if match["a"] or match["a8"]:
            date[:, at] = fields.date()
            orders &= fields.orders()
    mend = "is no date or time like the others. Write it as 2024-03-09 23:59:55.250"
    rows.refuse(name, ~valid[of_row], mend)
    has_days = min(forms)[0]
    if has_days:
        ns += DAY_NS * _days(rows, name, date, of_row, orders & {order} or orders)
    return Dates(ns[of_row], digit_ns, has_days)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _matched(shape: str) -> re.Match[str] | None:
    """Without a date, only colons tell a time from a number, and 59:55 may be minutes or hours."""
    match = _STAMP.fullmatch(shape)
    if match is None or not (
        match["a"] or match["a8"] or (match["mark"] == ":" and match["second"])
    ):
        return None
    words = [one[:3].lower() for one in match.group("a", "b") if one and one.isalpha()]
    return match if set(words) <= set(_MONTHS) else None


def _characters(texts: NDArray[np.object_]) -> NDArray[np.uint8]:
    """(stamp, position)."""
    try:
        fixed = texts.astype(f"S{_MAX_LENGTH}")
    except UnicodeEncodeError:
        fixed = np.array(
            [_tidy(one).encode("ascii", "replace") for one in texts], f"S{_MAX_LENGTH}"
        )
    length = max(1, int(np.strings.str_len(fixed).max()))
    return np.ascontiguousarray(fixed.view(np.uint8).reshape(len(texts), -1)[:, :length])


def _shapes(characters: NDArray[np.uint8]) -> Iterator[tuple[Any, str]]:
    """Which stamps have each shape, in the order that the shapes first come."""
    digits = characters - np.uint8(ord("0"))
    shapes = (characters - digits * (digits < 10)).view(f"S{characters.shape[1]}")[:, 0]
    left = np.arange(len(shapes))
    for _ in range(_MAX_SHAPES):
        same = shapes == shapes[0]
        yield (
            slice(None) if len(left) == len(characters) and same.all() else left[same],
            shapes[0].decode(),
        )
        if same.all():
            return
        left, shapes = left[~same], shapes[~same]


class _Fields:
    """Of all stamps of one shape."""

    def __init__(self, match: re.Match[str], characters: NDArray[np.uint8]) -> None:
        self._match, self._characters = match, characters
        self._date = ("a8", "b8", "c8") if match["a8"] else ("a", "b", "c")

    def _number(self, group: str) -> Any:
        text = self._match[group] or ""
        if text.isalpha():
            return _MONTHS.index(text[:3].lower()) + 1
        total: Any = np.int32(0)
        for position in range(*self._match.span(group)):
            total = total * np.int32(10) + (self._characters[:, position] - np.uint8(ord("0")))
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

    def date(self) -> tuple[Any, ...]:
        return np.broadcast_arrays(*map(self._number, self._date))

    def orders(self) -> set[str]:
        a, b, c = self._match.group(*self._date)
        if a.isalpha():
            return {"mdy"}
        if len(a) == 4:
            return {"ymd"}
        return {"dmy"} | ({"mdy"} if b.isdigit() else set()) | ({"ymd"} if len(c) < 4 else set())


def _days(rows: Rows, name: Name, date: NDArray[Any], of_row: Ints, orders: set[Any]) -> Ints:
    """Since 1970, in the one order that fits, or in any if all put the days equally far apart."""
    changes = np.append(True, (date[:, 1:] != date[:, :-1]).any(axis=0))
    distinct, codes = np.unique(date[:, changes], axis=1, return_inverse=True)
    codes = codes.ravel()[np.cumsum(changes) - 1]
    readings = {
        order: np.array([_day(dict(zip(order, one, strict=True))) for one in distinct.T.tolist()])
        for order in get_args(DateOrder)
        if order in (orders or {"ymd"})
    }
    fitting = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    if not fitting:
        wrong = min(map(np.isnan, readings.values()), key=np.sum)
        rows.refuse(name, wrong[codes[of_row]], "is no date in the order of the others. Mend it")
    if len({tuple(days - days[0]) for days in fitting.values()}) > 1:
        words = {"dmy": "day", "mdy": "month", "ymd": "year"}
        raise AmbiguousError(
            f"{rows.cell(name, 0)} does not say which number is the day.",
            {f"if the {words[order]} is first": {"date_order": order} for order in fitting},
        )
    return next(iter(fitting.values())).astype(np.int64)[codes]


def _day(date: dict[str, int]) -> float:
    year, month, day = date["y"] + 2000 * (date["y"] < 100), date["m"], date["d"]
    if year in _YEARS and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
        return calendar.timegm((year, month, day, 0, 0, 0)) // 86_400
    return np.nan
