"""What passes between the engine and a scheduler: Cell and Observation in, Decision out.

Users and RBs are positions here (0 … n − 1), never labels.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.engine.slices import Slice
from tracekit.link.options import Link
from tracekit.phy.gains import channel_gains
from tracekit.phy.mcs import McsTable
from tracekit.phy.precoding import Precoder


class Uplink(NamedTuple):
    """The outcome of beam alignment."""

    rf_chains: int
    matched: Ints  #: (ue, rank), each user's beams from the best down; −1 for a silent user
    beam_gram: Complexes  #: (beam, beam), inner products of the beams, which colour the noise
    block_rbs: int  #: RBs that share one CSI estimate


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """All that stays the same during a replay."""

    n_rb: int
    n_ue: int
    n_antenna: int  #: per radio unit; 1 on an ``mcs`` trace
    n_ru: int
    has_channels: bool  #: False on an ``mcs`` trace
    tti_duration_s: float
    rb_bandwidth_hz: float
    link: Link
    tx_power_w: float  #: per RB and radio unit, or per user in the uplink
    noise_w: float  #: per RB
    mcs_table: McsTable
    slices: tuple[Slice, ...]
    slice_of_ue: Ints  #: (ue,), a position in ``slices``, or −1
    seed: int  #: for any random choice that the scheduler makes
    backend: str  #: ``"cpu"`` or ``"gpu"``
    uplink: Uplink | None = None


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
    backlog_bits
        (ue,), what waits to be sent, this TTI's arrivals included; None with full buffers.
    path_backlog_bits, path_rate_bps
        With radio units, (ue, ru): what waits at each unit, before this TTI's arrivals are split;
        and what each path could carry in the last TTI.
    """

    __slots__ = (
        "_cell", "_csi", "_gain", "_mcs", "backlog_bits", "delivered_bits", "path_backlog_bits",
        "path_rate_bps", "recent_rate_bps", "tti",
    )  # fmt: skip

    def __init__(
        self,
        cell: Cell,
        tti: int,
        csi: NDArray[Any],
        delivered_bits: Floats,
        recent_rate_bps: Floats,
        backlog_bits: Ints | None = None,
        path_backlog_bits: Ints | None = None,
        path_rate_bps: Floats | None = None,
    ) -> None:
        self.tti = tti
        self.delivered_bits, self.recent_rate_bps = delivered_bits, recent_rate_bps
        self.backlog_bits, self.path_backlog_bits = backlog_bits, path_backlog_bits
        self.path_rate_bps = path_rate_bps
        self._cell, self._csi = cell, csi
        self._gain: Floats | None = None
        self._mcs: Ints | None = csi if csi.ndim == 2 and backlog_bits is None else None

    @property
    def h(self) -> Complexes:
        """The CSI (rb, ue, antenna), as late and noisy as the link makes it.

        With radio units it is (ru, rb, ue, antenna). In the uplink it is the effective channel
        (rb, ue, beam).
        """
        if self._csi.ndim == 2:
            raise TracekitError(
                "This scheduler needs complex channels, but the trace holds only MCS indices. "
                "Use a trace with h, or a single-user scheduler."
            )
        return self._csi

    @property
    def gain(self) -> Floats:
        """‖h‖², ([ru,] rb, ue). Zero for a user who is out of coverage or has nothing to send."""
        if self._gain is None:
            h = self.h
            gain = channel_gains(h if h.ndim == 3 else h.reshape(-1, *h.shape[2:]))
            if self.backlog_bits is not None:
                gain *= self.backlog_bits > 0
            self._gain = frozen(gain if h.ndim == 3 else gain.reshape(h.shape[:3]))
        return self._gain

    @property
    def mcs(self) -> Ints:
        """Each user's highest MCS alone on each RB; −1 for none, or with nothing to send."""
        if self._mcs is None:
            if self._csi.ndim == 2 and self.backlog_bits is not None:
                self._mcs = frozen(np.where(self.backlog_bits, self._csi, np.int8(-1)))
            else:
                snr = self.gain * (self._cell.tx_power_w / self._cell.noise_w)
                self._mcs = frozen(self._cell.mcs_table.highest_mcs(snr))
        return self._mcs


@dataclass(slots=True, eq=False)
class Decision:
    """Who is served in one TTI, and how.

    Parameters
    ----------
    ues
        (rb, layer) user positions, with −1 for an empty layer; or (rb,) for one user per RB. In
        the uplink a layer is an RF chain; with radio units, ``ru`` comes first.
    mcs
        (ue,) MCS indices. Where it is −1 or left out, the user gets the MCS that carries most
        according to the CSI.
    power_w
        (rb, layer). By default the layers of an RB get equal power, and as much as the link allows.
    precoder
        ``"zf"``, ``"rzf"`` or ``"mrt"``, which the referee computes from the CSI; or weights
        (rb, layer, antenna) whose squared lengths are the layers' powers in watts.
    beams
        In the uplink: (layer,), the beam of each RF chain.
    split, split_band
        With radio units: (ue, ru), the shares in which each user's arrivals go to the units; and
        whether each unit has an equal part of the band to itself.
    report
        Further variables for the result: a number, or one per user, under the same names each TTI.
    """

    ues: ArrayLike
    _: KW_ONLY
    mcs: ArrayLike | None = None
    power_w: ArrayLike | None = None
    precoder: Precoder | Complexes = "zf"
    beams: ArrayLike | None = None
    split: ArrayLike | None = None
    split_band: bool = False
    report: Mapping[str, ArrayLike] | None = None
