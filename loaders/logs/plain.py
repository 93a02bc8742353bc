"""Tables that fill a grid as they stand, with a column named after each of a trace's axes.

Such a table is read by those columns, whatever others a log might be read by.
"""

import pandas as pd

from tracekit.base.errors import TracekitError
from tracekit.loaders.logs import names as usual
from tracekit.loaders.logs.columns import Plan, Planner
from tracekit.loaders.logs.options import LogOptions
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
    if "ue" not in plan.axes and _names_several_users(table):
        return None
    if plan.clock.keys() == {"time"}:
        times = pd.to_numeric(head[index[0]].str.replace(",", "."), errors="coerce").to_numpy()
        has_unit = usual.time_unit_in(index[0]) or usual.producer_of(table.names)
        if has_unit or (times % 1 != 0).any() or epoch_unit(times):
            return None
    return plan


def _names_several_users(table: Table) -> bool:
    meanings = zip(table.names, map(usual.meaning_of, table.names), strict=True)
    names = (name for name, meaning in meanings if meaning and meaning.role == "ue")
    return any(table.text(name).nunique() > 1 for name in names)
