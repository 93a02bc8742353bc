"""What the indices of an ``mcs`` trace stand for.

Plain indices are those of the link's table. A trace with the attribute ``mcs_table``, such as one
made from CQIs, stands for that table's efficiencies, whichever table the link has.
"""

import numpy as np
import xarray as xr

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.phy.mcs import TableName, mcs_table

LAST_MCS = 31  # those above a table's last entry mark retransmissions


def own_table(trace: xr.Dataset) -> TableName | None:
    if "mcs" not in trace:
        return None
    # Stored traces of CQIs may lack the attribute, and say it in their history alone.
    by_history = "as indices of mcs_table1" in trace.attrs.get("history", "")
    return trace.attrs.get("mcs_table", "mcs_table1" if by_history else None)


def same_entries(source: TableName, target: TableName) -> Ints:
    """For each entry of ``source``, that of ``target`` with its efficiency, or −1."""
    same = np.isclose(mcs_table(source).efficiency[:, None], mcs_table(target).efficiency)
    return np.where(same.any(axis=1), same.argmax(axis=1), -1).astype(np.int8)


def in_table(mcs: Ints, own: TableName | None, wanted: TableName | None, first_tti: int) -> Ints:
    """A run of TTIs as indices of the link's table, ``wanted``."""
    source = own or wanted or "mcs_table1"
    if mcs.max() >= len(mcs_table(source)):
        raise TracekitError(_beyond_table(mcs, source, first_tti))
    if wanted in (None, source):
        return mcs
    translated = np.append(same_entries(source, wanted), np.int8(-1))[mcs]
    lacking = mcs[(translated < 0) & (mcs >= 0)]
    if lacking.size:
        raise TracekitError(
            f"The trace reports {mcs_table(source).efficiency[lacking[0]]:g} bit/s/Hz, which "
            f"{wanted} has no entry for. Use the trace's own table: Link(mcs_table={source!r})."
        )
    return translated


def _beyond_table(mcs: Ints, table: TableName, first_tti: int) -> str:
    tti = first_tti + np.unravel_index(mcs.argmax(), mcs.shape)[0]
    highest, top = int(mcs.max()), len(mcs_table(table)) - 1
    if highest > LAST_MCS:
        mend = "If these are not MCS indices, say what they are, as with holds='sinr_db'."
    elif table.startswith("cqi"):
        mend = "For CQIs, open it with holds='cqi'; for MCS indices, name an MCS table in the link."
    else:
        mend = (
            f"Indices {top + 1}–{LAST_MCS} mark retransmissions, and say nothing of the channel. "
            "Open a log with its times, so that the report before them is held; or put them out "
            f"of coverage with trace.where(trace['mcs'] <= {top})."
        )
    return f"The trace holds MCS {highest} in TTI {tti}, but {table} ends at {top}. {mend}"
