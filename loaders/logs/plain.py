"""Tables that fill a grid as they stand, with a column named after each of a trace's axes.

Such a table is read by those columns, whatever others a log might be read by.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.loaders.logs import names as usual
from tracekit.loaders.logs.columns import Plan, Planner
from tracekit.loaders.logs.options import LogOptions
from tracekit.loaders.logs.rows import Rows
from tracekit.loaders.logs.stamps import epoch_unit
from tracekit.loaders.logs.tables import Table

_SAMPLED_ROWS = 500


def plain_plan(table: Table, options: LogOptions) -> Plan | None:
    """None where the options or the first rows rule it out, which spares reading a log twice."""
    if options.columns or options.where or options.time_unit or options.date_order:
        return None
    try:
        plan = Planner(table, options, in_folder=False).plain_plan()
    except TracekitError:
        return None
    if plan is None or plan.wide:
        return None
    head = table.head(_SAMPLED_ROWS)
    index = plan.clock.get("tti") or plan.clock.get("time", ())
    if head.duplicated([*index, *(names[0] for names in plan.axes.values())]).any():
        return None
    if any(head[name].nunique() > 1 for name in plan.unread_users if not usual.is_handed_out(name)):
        return None
    if index:
        steps = pd.to_numeric(head[index[0]].str.replace(",", "."), errors="coerce").to_numpy()
        has_unit = usual.time_unit_in(index[0]) or usual.producer_of(table.names)
        if "tti" not in plan.clock and (has_unit or (steps % 1 != 0).any() or epoch_unit(steps)):
            return None
        if not options.fill_missing and _has_gaps(steps):
            return None
    return plan


def _has_gaps(steps: NDArray[Any]) -> bool:
    """Of the first rows, where they come in the order of time. The last step may be cut."""
    distinct, counts = np.unique(steps, return_counts=True)
    is_even = len(set(np.diff(distinct))) <= 1 and len(set(counts[:-1])) <= 1
    return bool((np.diff(steps) >= 0).all()) and not is_even


def check_one_user(rows: Rows, plan: Plan) -> None:
    """One user may get a new address or RNTI, but does not take turns with the old one."""
    for name in plan.unread_users:
        codes, texts = rows.distinct(name)
        if np.count_nonzero(np.diff(codes)) > (len(texts) - 1) * usual.is_handed_out(name):
            raise TracekitError(f"In {rows.path}, {name} names several users.")
