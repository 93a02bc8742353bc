"""A log's reports, as the trace holds them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracekit.base.arrays import Bools
from tracekit.base.errors import TracekitError
from tracekit.loaders.containers.variables import all_zero
from tracekit.loaders.holds import LAST_CQI, MAX_SINR_DB, Content
from tracekit.loaders.logs.columns import Plan
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, Name
from tracekit.loaders.logs.rows import Rows
from tracekit.phy.mcs import mcs_table
from tracekit.trace.mcs_indices import LAST_MCS

AS_NO_REPORT = "taken as no report"

_ANDROID_UNAVAILABLE = 2**31 - 1
_LOWEST_SINR_DB = -99
_LONGEST_RISE = 7  # steps, of a user whose reports never fall


class Reports(NamedTuple):
    """One column of them."""

    values: NDArray[Any]
    given: Bools  #: false where the row has no report
    marked: Any = None  #: in a column of MCS indices, true where it marks a retransmission


def read_reports(
    rows: Rows, plan: Plan, options: LogOptions
) -> tuple[list[Reports], dict[str, Any]]:
    """The columns, and the attributes that say what they hold."""
    if options.mcs_table and plan.kind != "mcs":
        raise TracekitError(
            f"{rows.path} is not read as MCS, so mcs_table cannot act. Leave it out."
        )
    if plan.kind in ("h", "parts"):
        return _channels(rows, plan), Content(rows.path, "h", options.cqi_table).attrs()
    columns = [_numbers(rows, name) for name in plan.values]
    kind = _sinr_unit(rows, plan, columns) if plan.kind == "sinr?" else plan.kind
    content = Content(rows.path, kind, options.cqi_table)
    content.check_axes(list(plan.axes))
    rows.notes += filter(None, [content.note()])
    if isinstance(plan.values[0], int) and not options.columns and len(columns) > 1:
        _check_first_column(rows, kind, columns)
    top = len(mcs_table(options.mcs_table or "mcs_table1")) - 1
    reports, (n_empty, n_marked, n_fraction) = [], np.zeros(3, int)
    for name, values in zip(plan.values, columns, strict=True):
        _check_range(rows, name, kind, values)
        given, marked = values == values, None
        n_empty += len(given) - np.count_nonzero(given)
        if not content.is_sinr and values.dtype.kind == "f":
            n_fraction += np.count_nonzero(values > (values := np.floor(values)))
        if kind == "mcs":
            n_marked += np.count_nonzero(marked := values > top)
            given &= ~marked
        reports.append(Reports(content.converted(values), given, marked))
    if not any(one.given.any() for one in reports):
        raise TracekitError(f"{rows.path} has no report in column {plan.values[0]}. Name another.")
    counts = {
        "fractional reports rounded down": n_fraction,
        f"cells without a value {AS_NO_REPORT}": n_empty,
        f"retransmissions (MCS {top + 1}–{LAST_MCS}) {AS_NO_REPORT}": n_marked,
    }
    rows.notes += [f"{count} {what}" for what, count in counts.items() if count]
    return reports, {"mcs_table": options.mcs_table} | content.attrs()


def _channels(rows: Rows, plan: Plan) -> list[Reports]:
    if plan.kind == "parts":
        columns = [rows.finite(plan.values[0]) + 1j * rows.finite(plan.values[1])]
    else:
        columns = [rows.finite(name, complex) for name in plan.values]
    if not any(one.any() for one in columns):
        raise all_zero(rows.path)
    with np.errstate(over="ignore"):  # the infinity is reported with its place when it is read
        return [Reports(one.astype(np.complex64), np.ones(len(one), bool)) for one in columns]


def _numbers(rows: Rows, name: Name) -> NDArray[Any]:
    values = rows.numbers(name)
    if values.dtype.kind == "i" and values.min() >= -128 and values.max() <= 127:
        return values.astype(np.int8)  # which makes each later pass faster
    unavailable = values == _ANDROID_UNAVAILABLE
    return np.where(unavailable, np.nan, values) if unavailable.any() else values


def _sinr_unit(rows: Rows, plan: Plan, columns: list[NDArray[Any]]) -> str:
    # Among ratios, -1 and -999 stand for no value.
    if any(((one < 0) & (one != -1) & (one > _LOWEST_SINR_DB)).any() for one in columns):
        rows.notes.append("taken to be in dB, as some are negative")
        return "sinr_db"
    raise AmbiguousError(
        f"{rows.path} does not say whether {plan.values[0]} is in dB or a ratio.",
        {"for dB": {"holds": "sinr_db"}, "for a ratio": {"holds": "sinr"}},
    )


def _check_range(rows: Rows, name: Name, kind: str, values: NDArray[Any]) -> None:
    low, high, mend = {
        "cqi": (0, LAST_CQI, "Mend or delete the row"),
        "mcs": (-1, LAST_MCS, "Mend or delete the row"),
        "sinr": (0, 10 ** (MAX_SINR_DB / 10), "If it is in dB, give holds='sinr_db'"),
        "sinr_db": (-np.inf, MAX_SINR_DB, "If it is a ratio, give holds='sinr'"),
    }[kind]
    if isinstance(name, int):
        mend += f". If not all columns are reports, give, say, columns={{'time': 0, {kind!r}: 1}}"
    rows.refuse(name, (values < low) | (values > high), f"is outside {low} … {high:g}. {mend}")


def _check_first_column(rows: Rows, kind: str, columns: list[NDArray[Any]]) -> None:
    """Without a header, times would pass for a user's reports."""
    first, rest = columns[0], list(range(1, len(columns)))
    steps = np.diff(first.astype(float))
    rises = steps[steps > 0]
    is_even = len(rises) > 1 and np.allclose(rises, rises[0])
    if kind in ("cqi", "mcs") and not (first % 1).any():  # which may well rise for a while
        is_time = is_even and rises[0] == 1 and first[0] <= 1 and len(rises) > 2
    else:
        is_time = is_even or len(rises) > _LONGEST_RISE
    if is_time and (steps >= 0).all():
        raise AmbiguousError(
            f"{rows.path} has no header, and its first column rises as a time does.",
            {
                "if it is the time": {"columns": {"time": 0, kind: rest}},
                "if the next is the user": {"columns": {"time": 0, "ue": 1, kind: rest[-1]}},
                "if each column is a user": {"columns": {kind: [0, *rest]}},
            },
        )
