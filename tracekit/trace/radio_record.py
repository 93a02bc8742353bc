"""Each user's record of the numerology and budget that its channel came with.

``xr.concat`` and ``xr.merge`` keep only the first trace's attributes, but every trace's
coordinates. So the coordinate ``radio_attrs`` repeats the attributes, and gives away parts that
disagree.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.base.errors import TracekitError, abridged

RECORD = "radio_attrs"
NUMEROLOGY = ("tti_duration_s", "rb_bandwidth_hz")
BUDGET = ("tx_power_w", "noise_w")

_TABLES: dict[float, str] = {1: "mcs_table1", 2: "mcs_table2"}
_TOLERANCE = 0.01  # two recordings of one set-up never measure quite the same


def with_record(trace: xr.Dataset, unused: Collection[str] = ()) -> xr.Dataset:
    """The trace with its attributes recorded. Refuses parts that differ, but for ``unused``."""
    parts = _recorded(trace)
    for name in (*NUMEROLOGY, *BUDGET) if len(parts) > 1 else ():
        values = [part.get(name, np.nan) for part in parts]
        if name not in unused and not np.allclose(values, values[0], _TOLERANCE, 0, equal_nan=True):
            raise TracekitError(_disagreement(name, values))
    if len(parts) > 1:
        trace = with_common_table(trace, [_TABLES.get(part.get("mcs_table", 0)) for part in parts])
    text = np.array(_as_text(trace.attrs), object)
    return trace.assign_coords({RECORD: ("ue", np.full(trace.sizes["ue"], text))})


def with_common_table(joined: xr.Dataset, tables: Collection[str | None]) -> xr.Dataset:
    """The joined trace with its parts' MCS table. Plain indices fit the default one."""
    if len({table or "mcs_table1" for table in tables}) > 1:
        raise TracekitError(
            "The trace was joined from traces whose indices are of different MCS tables. Open them "
            "all with the same cqi_table or mcs_table."
        )
    named = next(filter(None, tables), None)
    return joined.assign_attrs(mcs_table=named) if named else joined


def budget_set_by(link: object) -> tuple[str, ...]:
    """The attributes that a ``Link`` sets itself, so that the trace's do not matter."""
    if getattr(link, "snr_db", None) is not None:
        return BUDGET
    return tuple(name for name in BUDGET if getattr(link, name, None) is not None)


def _as_text(attrs: Mapping[Any, Any]) -> str:
    known = (name for name in (*NUMEROLOGY, *BUDGET) if attrs.get(name) is not None)
    table = [f"mcs_table={n}" for n, name in _TABLES.items() if name == attrs.get("mcs_table")]
    return " ".join([*(f"{name}={float(attrs[name]):.6g}" for name in known), *table])


def _recorded(trace: xr.Dataset) -> list[dict[str, float]]:
    """One for each kind of part. Users that an outer join has added have none."""
    if RECORD not in trace.coords:
        return []
    texts = pd.unique(trace.variables[RECORD].compute(scheduler="synchronous").values.ravel())
    pairs = ([item.partition("=") for item in one.split()] for one in texts if isinstance(one, str))
    return [{name: float(value) for name, _, value in one} for one in pairs if one]


def _disagreement(name: str, values: list[float]) -> str:
    found = abridged(dict.fromkeys("none" if np.isnan(one) else f"{one:g}" for one in values))
    mend = (
        "Join them with tk.concat, which scales each channel to keep its SNR"
        if name in BUDGET
        else "Open or make them with the same one"
    )
    return (
        f"The trace was joined from traces that differ in {name} ({found}), and xarray gave all of "
        f"them the first one's. {mend}. If the trace's attributes do hold for all of it, say so "
        f"with trace.drop_vars({RECORD!r})."
    )
