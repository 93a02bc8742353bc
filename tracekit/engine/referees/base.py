"""What every referee does: apply a valid decision to the true channel, and work out the rates."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.engine.contract import Decision
from tracekit.link.csi import Frame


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
    expected_sinr: Floats | None = None  # (rb, layer), by the CSI
    carried: Floats | None = None  # (rb, layer), in bit/s/Hz; None where blocks span the layers


class Referee(Protocol):
    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        """Raises ``BrokenRule`` for an invalid decision. ``idle`` users have nothing to send."""
        ...

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        """The decision with beams and powers that stay, whichever of its users run out of data."""
        ...
