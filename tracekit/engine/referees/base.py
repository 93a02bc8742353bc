"""What every referee does: apply a valid decision to the true channel, and work out the rates."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.engine.contract import Cell, Decision
from tracekit.link.csi import Frame

# An MCS chosen right at its threshold must not fail on the last digits of the SINR.
DECODING_TOLERANCE = 1e-5

_LN_2 = np.log(2)


class Outcome(NamedTuple):
    """What came of one decision. With radio units, the rows of ``ues`` run over units and RBs."""

    ues: Ints  # (rb, layer), those that went on air
    rbs_used: int
    rate_bps: Floats  # (ue,), what the link could carry
    mcs: Ints | None  # (ue,), −1 where none was used; None where each RB has its own
    sinr: Floats | None  # (rb, layer), where the trace allows it
    report: Mapping[str, Any] | None = None
    path_rate_bps: Floats | None = None  # (ue, ru)
    split: Floats | None = None  # (ue, ru)
    expected_sinr: Floats | None = None  # (rb, layer), by the CSI; for HARQ


class Referee(Protocol):
    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        """Raises ``BrokenRule`` for an invalid decision. ``idle`` users have nothing to send."""
        ...


def efficiency_per_rb(cell: Cell, sinr: Floats, expected_sinr: Floats) -> Floats:
    """In bit/s/Hz, where each layer of each RB has its own MCS, chosen from the CSI."""
    if cell.link.rate == "shannon":
        return np.log1p(sinr) / _LN_2
    table = cell.mcs_table
    chosen = table.highest_mcs(expected_sinr * (1 + DECODING_TOLERANCE / 2))
    decoded = (chosen >= 0) & (sinr * (1 + DECODING_TOLERANCE) >= table.thresholds[chosen])
    return table.efficiency[chosen] * decoded
