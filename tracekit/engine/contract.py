"""What passes between the engine and a scheduler: Cell and Observation in, Decision out.

Users and RBs are positions here (0 … n − 1), never labels.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from tracekit.arrays import Complexes, Floats, Ints, frozen
from tracekit.engine.slices import Slice
from tracekit.errors import TracekitError
from tracekit.phy.gains import channel_gains
from tracekit.phy.link import Link
from tracekit.phy.mcs import McsTable
from tracekit.phy.precoding import Precoder


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """All that stays the same during a replay."""

    n_rb: int
    n_ue: int
    n_antenna: int  #: 1 on an ``mcs`` trace
    tti_duration_s: float
    rb_bandwidth_hz: float
    link: Link
    tx_power_w: float  #: per RB, as resolved from the link and the trace
    noise_w: float  #: per RB, likewise
    mcs_table: McsTable
    slices: tuple[Slice, ...]
    slice_of_ue: Ints  #: (ue,), a position in ``slices``, or −1
    seed: int  #: for any random choice that the scheduler makes


class Observation:
    """What a scheduler knows in one TTI. Its arrays are read-only.

    Attributes
    ----------
    tti
        Counts from 0.
    delivered_bits
        (ue,), the total so far.
    recent_rate_bps
        (tti, ue), the rates of each TTI since the last decision: one row, unless decisions are
        held, and none in TTI 0.
    """

    __slots__ = ("_cell", "_csi", "_gain", "_mcs", "delivered_bits", "recent_rate_bps", "tti")

    def __init__(
        self,
        cell: Cell,
        tti: int,
        csi: NDArray[Any],
        delivered_bits: Floats,
        recent_rate_bps: Floats,
    ) -> None:
        self.tti = tti
        self.delivered_bits = delivered_bits
        self.recent_rate_bps = recent_rate_bps
        self._cell = cell
        self._csi = csi
        self._gain: Floats | None = None
        self._mcs: Ints | None = self._csi if csi.ndim == 2 else None

    @property
    def h(self) -> Complexes:
        """The CSI (rb, ue, antenna), as late and noisy as the link makes it."""
        if self._csi.ndim == 2:
            raise TracekitError(
                "This scheduler needs complex channels, but the trace holds only MCS indices. "
                "Use a trace with h, or a single-user scheduler."
            )
        return self._csi

    @property
    def gain(self) -> Floats:
        """‖h‖², (rb, ue). Zero means out of coverage."""
        if self._gain is None:
            self._gain = frozen(channel_gains(self.h))
        return self._gain

    @property
    def mcs(self) -> Ints:
        """The highest MCS that each user supports alone on each RB, (rb, ue); −1 for none."""
        if self._mcs is None:
            snr = self.gain * (self._cell.tx_power_w / self._cell.noise_w)
            self._mcs = frozen(self._cell.mcs_table.highest_mcs(snr))
        return self._mcs


@dataclass(slots=True, eq=False)
class Decision:
    """Who is served in one TTI, and how.

    Parameters
    ----------
    ues
        (rb, layer) user positions, with −1 for an empty layer; or (rb,) for one user per RB.
    mcs
        (ue,) MCS indices. Where it is −1 or left out, the user gets the MCS that carries most
        according to the CSI.
    power_w
        (rb, layer). By default the layers of an RB get equal power, and as much as the link allows.
    precoder
        ``"zf"``, ``"rzf"`` or ``"mrt"``, which the referee computes from the CSI; or weights
        (rb, layer, antenna) whose squared lengths are the layers' powers in watts.
    report
        Further variables for the result: a number, or one per user, under the same names each TTI.
    """

    ues: ArrayLike
    _: KW_ONLY
    mcs: ArrayLike | None = None
    power_w: ArrayLike | None = None
    precoder: Precoder | Complexes = "zf"
    report: Mapping[str, ArrayLike] | None = None
