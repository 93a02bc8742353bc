"""The physical layer: link budget, MCS tables, precoders, SINR, correlation and grouping."""

from tracekit.phy.mcs import McsTable, mcs_table
from tracekit.phy.precoding import beams, sinr

__all__ = ["McsTable", "beams", "mcs_table", "sinr"]
