"""Signs that a column which is not read matters, or that one which is read does not."""

import re
import warnings

import numpy as np
import pandas as pd

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.loaders.axes import plain_name
from tracekit.loaders.logs.columns import Plan
from tracekit.loaders.logs.dates import is_stamp
from tracekit.loaders.logs.grid import Grid
from tracekit.loaders.logs.labels import Axis
from tracekit.loaders.logs.names import is_handed_out
from tracekit.loaders.logs.options import AmbiguousError, LogOptions
from tracekit.loaders.logs.rows import Rows
from tracekit.loaders.logs.timeline import Series, Timeline

_SAMPLED_ROWS = 2000
_DIRECTIONS = ({"dl", "ul"}, {"downlink", "uplink"})
_LIKE_A_USER = re.compile(r"(.*(ue|user|node|flow).*(id|idx|index|name|no))|node|.*tmsi|.*rnti.*")
_RERUN_ROWS = 4  # before the latest time so far; fewer are only late


def check_one_link(rows: Rows, plan: Plan, axes: dict[str, Axis], options: LogOptions) -> None:
    """With times, reports of two directions, carriers or cells would be merged unnoticed."""
    users = axes["ue"].codes if "ue" in axes else np.zeros(1, int)
    is_rnti = "rnti" in plain_name(plan.axes.get("ue")) and "ue" not in (options.columns or {})
    for name in plan.links + plan.cell * is_rnti:
        codes, texts = rows.distinct(name)
        if len(texts) == 1 or len(pd.unique(users * len(texts) + codes)) == len(pd.unique(users)):
            continue
        if name in plan.cell:
            rnti = plan.axes["ue"][0]
            raise AmbiguousError(
                f"{rows.path} has the same {rnti} in several cells.",
                {
                    "if those are different users": {"columns": {"ue": [name, rnti]}},
                    "if they are one": {"columns": {"ue": rnti}},
                },
            )
        if len(texts) <= 16 and not any("." in text for text in texts):  # else it is a measurement
            raise AmbiguousError(
                f"{rows.path} has reports of one user for more than one {name}.",
                {f"for {text}": {"where": {name: text}} for text in texts[:3]},
            )


def check_unread_columns(rows: Rows, plan: Plan, options: LogOptions) -> None:
    """Under an unusual name, a column may still tell directions, or users who report in turn."""
    known = {*plan.used, *plan.aliases, *plan.links, *(options.where or {})}
    unread = [name for name in rows.tables[0].names if name not in known]
    if not unread:
        return
    head = rows.tables[0].head(_SAMPLED_ROWS // 4)
    may_lack_users = not (plan.wide == "ue" or "ue" in plan.axes or "ue" in (options.columns or {}))
    for name in unread:
        cells = head[name].to_numpy(object)
        texts = [text.strip() for text in pd.unique(cells)]
        if not options.where and {text.lower() for text in texts} in _DIRECTIONS:
            raise AmbiguousError(
                f"{rows.path} has reports of both directions, by its column {name}.",
                {f"for {text}": {"where": {name: text}} for text in texts},
            )
        in_turn = np.count_nonzero(cells[1:] != cells[:-1]) >= 2 * len(texts)
        if may_lack_users and in_turn and _LIKE_A_USER.fullmatch(plain_name(name)):
            raise AmbiguousError(
                f"{rows.path} has no column with a usual name for the user, but {name} may be it.",
                {"if so": {"columns": {"ue": name}}, "for one user": {"columns": {"ue": None}}},
            )


def warn_of_reruns(rows: Rows, series: Series, stamps_ns: Ints, line: Timeline) -> None:
    """Where a tool appends a second run to its log, sorting by time would shuffle the two."""
    if line.series.order is series.order:
        return
    ns, same = stamps_ns[series.order], np.append(series.codes[1:] == series.codes[:-1], False)
    back = np.flatnonzero((ns[1:] < ns[:-1]) & same[:-1])
    if len(back) * _RERUN_ROWS > np.count_nonzero(same):  # the rows are in no order of time
        return
    back = back[back + _RERUN_ROWS < len(ns)]
    later = back + _RERUN_ROWS
    runs_again = (ns[back + 1] < ns[later]) & (ns[later] < ns[back])
    back = back[runs_again & (series.codes[later] == series.codes[back])]
    if back.size:
        place = rows.place(int(series.order[back + 1].min()))
        rows.notes.append("rows sorted by time, which goes back in the file")
        warnings.warn(
            f"The time goes back at {place}, and the rows are sorted by it. If another run starts "
            "there, or the clock was set, split the log.",
            stacklevel=2,
        )


def warn_of_users_in_sequence(
    rows: Rows, plan: Plan, axes: dict[str, Axis], line: Timeline, options: LogOptions
) -> None:
    """A phone gets a new RNTI or address, and a logger starts a new file."""
    name = plan.axes.get("ue", ("file",))[0]
    is_said = "ue" in (options.columns or {}) or options.fill_missing
    if is_said or axes.keys() != {"ue"} or ("ue" in plan.axes and not is_handed_out(name)):
        return
    bounds = np.searchsorted(line.series.codes, np.arange(line.series.n_series + 1))
    firsts, lasts = np.sort(line.steps[bounds[:-1]]), np.sort(line.steps[bounds[1:] - 1])
    if 1 < len(firsts) <= len(rows) / 2 and (lasts[:-1] < firsts[1:]).all():
        mend = "join the files" if name == "file" else "give columns={'ue': None}"
        warnings.warn(
            f"In {rows.path}, each {name} starts after the one before has ended, yet each is a "
            f"user whose last report is held to the end. If they are one user, {mend}; with "
            "fill_missing=True, nothing is held.",
            stacklevel=2,
        )


def check_axes_are_axes(
    rows: Rows, plan: Plan, axes: dict[str, Axis], line: Timeline, options: LogOptions
) -> None:
    """A column such as prb may count what a grant holds, and not say which RB a report is of."""
    guessed = axes.keys() - {"ue", "ru"} - (options.columns or {}).keys()
    for dim in (dim for dim in axes if dim in guessed and len(axes[dim].labels) > 1):
        users = axes["ue"].codes[line.series.order] if "ue" in axes else 0
        times = pd.factorize(line.steps if line.stamps_ns is None else line.stamps_ns)[0]
        if len(pd.unique(users * len(rows) + times)) > 0.75 * len(rows) > 2:
            name = plan.axes[dim][0]
            raise AmbiguousError(
                f"{rows.path} has mostly one row per user and time, so its column {name} may not "
                f"say which {dim} a report is of.",
                {"to ignore it": {"columns": {dim: None}}, "if it does": {"columns": {dim: name}}},
            )


def check_repeats(rows: Rows, plan: Plan, grid: Grid, options: LogOptions) -> None:
    """A few repeated stamps are usual. Many hide a column, or digits that were cut off."""
    if grid.n_contradicted <= grid.n_report / 3:
        return
    head = rows.tables[0].head(_SAMPLED_ROWS)
    keys = [name for name in plan.used if name not in plan.values]
    largest = head.groupby(keys).size().max()
    for name in head.columns if "ue" not in (options.columns or {}) else ():
        is_label = name not in plan.used and head[name].nunique() <= min(2 * largest, len(head) / 2)
        if largest > 1 and is_label and not head.duplicated([*keys, name]).any():
            users = list(plan.axes.get("ue", ()))
            raise AmbiguousError(
                f"{rows.path} repeats its stamps, and the column {name} tells those rows apart.",
                {
                    "if it names the user": {"columns": {"ue": [*users, name] if users else name}},
                    "to keep a part": {"where": {name: head[name].iloc[0].strip()}},
                    "to let the last row count": {"columns": {"ue": users or None}},
                },
            )
    if grid.n_contradicted > grid.n_report:
        warnings.warn(
            f"{rows.path} repeats its stamps, and of each only the last report counts: "
            f"{grid.n_report} of {grid.n_report + grid.n_repeated}. Check that the times have all "
            "their digits, which a spreadsheet may have cut off.",
            stacklevel=2,
        )


def check_no_time(rows: Rows, plan: Plan, options: LogOptions) -> None:
    """Rows are taken for steps only if no other column looks like their times."""
    if "time" in (options.columns or {}) or len(rows.tables[0].names) == len(plan.used):
        return
    head = rows.tables[0].head(_SAMPLED_ROWS)
    for name in (name for name in head.columns if name not in plan.used):
        cells = head[name].str.strip()
        steps = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").diff()[1:]
        rises = steps.size > 1 and (steps >= 0).all() and (steps > 0).mean() > 0.5
        if (rises and not (steps == 1).all()) or is_stamp(cells[0].encode()):
            raise AmbiguousError(
                f"{rows.path} has no column with a usual name for the time, but {name} may be it.",
                {
                    "if so": {"columns": {"time": name}},
                    "for a row per step": {"columns": {"time": None}},
                },
            )


def repeated_index(rows: Rows, line: Timeline, dims: list[str]) -> TracekitError:
    places = line.places()
    again = np.flatnonzero(places[1:] == places[:-1])
    at = again[line.series.order[again + 1].argmin()]
    first, second = (rows.place(int(row)) for row in line.series.order[at : at + 2])
    both = f"{first} and {second}"
    if len(rows.tables) == 1:
        both = f"{first.replace(', line ', ', lines ')} and {second.rpartition(' ')[2]}"
    return TracekitError(
        f"{both}, have the same {', '.join(dims)}. Delete one, or name the column that tells them "
        "apart, as in columns={'time': ..., 'ue': ..., 'rb': ...}."
    )
