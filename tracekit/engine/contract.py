"""What passes between the engine and a scheduler: Cell and Observation in, Decision out.

Users and RBs are positions here (0 … n − 1), never labels.
"""

from __future__ import annotations  # so that help() shows the types as they are written

import copy
import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracekit.base.arrays import Bools, Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Share, checked
from tracekit.engine.slices import Slice, behind_sla_bits
from tracekit.link.carrier import Carrier
from tracekit.link.csi import turns_of
from tracekit.link.harq import lowered_by_margins
from tracekit.link.options import Link
from tracekit.link.rates import RateModel
from tracekit.phy.gains import channel_gains
from tracekit.phy.grouping import group_on_rb
from tracekit.phy.mcs import McsTable
from tracekit.phy.precoding import Precoder


class Uplink(NamedTuple):
    """The outcome of beam alignment."""

    rf_chains: int
    matched: Ints  #: (ue, rank), each user's beams from the best down; −1 for a silent user
    beam_gram: Complexes  #: (beam, beam), inner products of the beams, which colour the noise
    block_rbs: int  #: RBs that share one CSI estimate


class Network(NamedTuple):
    """The cells into which a replay's users fall. No scheduler is shown this."""

    heard_by: Ints  # (link, ue): each user's own cell, then others that have its CSI; −1 for none
    members: tuple[Ints, ...]  # each cell's users
    shares: Floats  # (cell, slice), of each slice's users
    cells: Mapping[int, Cell]  # those that have users


class Neighbours(NamedTuple):
    """The users of other cells whose soundings a cell hears."""

    h: Complexes  #: (rb, other, antenna): the CSI from this cell, scaled as their own cells' is
    activity: Floats  #: (rb, other): the share of recent TTIs in which they were scheduled
    average_rate_bps: Floats  #: (other,)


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
    rates: RateModel  #: what an SINR is worth under this link
    slices: tuple[Slice, ...]
    slice_of_ue: Ints  #: (ue,), a position in ``slices``, or −1
    delay_s: Floats  #: (ue,), the delay bound of its slice, or else of its traffic; ∞ for none
    delay_risk: Floats  #: (ue,), the share that may be later than that
    seed: int  #: for any random choice that the scheduler makes
    backend: str  #: ``"cpu"`` or ``"gpu"``
    uplink: Uplink | None = None
    n_ue_antenna: int = 1  #: on which each user receives the downlink
    n_cell: int = 1  #: in the network
    ru: int = 0  #: this cell's position among them
    network: Network | None = None  # only in the engine's own, which holds all cells' users

    @functools.cached_property
    def private_slice_of_ue(self) -> Ints:
        """(ue,), the slice if that is private, or −1. Only users of equal value may share an RB."""
        private = np.array([one.private for one in self.slices] + [False])
        return frozen(np.where(private[self.slice_of_ue], self.slice_of_ue, -1))

    @functools.cached_property
    def _sla_bps(self) -> Floats:
        return np.array([one.sla_bps for one in self.slices], float)

    @functools.cached_property
    def carrier(self) -> Carrier:
        """The link's; or else the default one, which has no rules for a scheduler to keep."""
        return self.link.carrier or Carrier()


class Toolkit(Protocol):
    """Answers for an observation from the state of its replay."""

    def average_rate_bps(self, observation: Observation, window: int) -> Floats: ...

    def oldest_wait_s(self, observation: Observation) -> Floats: ...

    def referee(self, observation: Observation) -> Any: ...

    def expected_rate_bps(
        self, observation: Observation, decision: Decision, csi: NDArray[Any]
    ) -> Floats: ...


class Observation:
    """What a scheduler knows in one TTI. Its arrays are read-only.

    All but the attributes below is worked out only when it is asked for.

    Attributes
    ----------
    cell
        All that stays the same during the replay.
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
        "_csi", "_efficiency", "_gain", "_h", "_margin_db", "_mcs", "_toolkit", "backlog_bits",
        "cell", "delivered_bits", "path_backlog_bits", "path_rate_bps", "recent_rate_bps", "tti",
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
        margin_db: Floats | None = None,
        toolkit: Toolkit | None = None,
    ) -> None:
        self.tti = tti
        self.delivered_bits, self.recent_rate_bps = delivered_bits, recent_rate_bps
        self.backlog_bits, self.path_backlog_bits = backlog_bits, path_backlog_bits
        self.path_rate_bps, self._margin_db = path_rate_bps, margin_db
        self.cell, self._csi, self._toolkit = cell, csi, toolkit
        self._efficiency: Floats | None = None
        self._gain: Floats | None = None
        self._h: Complexes | None = None if csi.ndim == 2 or cell.n_ue_antenna > 1 else csi
        self._mcs: Ints | None = csi if csi.ndim == 2 and backlog_bits is None else None

    @property
    def h(self) -> Complexes:
        """The CSI (rb, ue, antenna), as late and noisy as the link makes it.

        For a user with several antennas it is the strongest of ``modes``. With radio units it is
        (ru, rb, ue, antenna). In the uplink it is the effective channel (rb, ue, beam).
        """
        if self._h is None:
            if self._csi.ndim == 2:
                raise TracekitError(
                    "This scheduler needs complex channels, but the trace holds only MCS indices. "
                    "Use a trace with h, or a single-user scheduler."
                )
            self._h = frozen(self._csi[..., 0])
        return self._h

    @property
    def modes(self) -> Complexes:
        """The CSI behind each user's left singular vectors, (rb, ue, antenna, mode).

        There is one for each antenna of a user, from the strongest down. A user's first layer on
        an RB is precoded for its first mode, its second for the second, and so on.
        """
        return self._csi if self.cell.n_ue_antenna > 1 else self.h[..., None]

    @property
    def csi_age_tti(self) -> Ints:
        """(ue,), how long ago each user sent the newest sounding that the CSI rests on."""
        return frozen(turns_of(self.cell.link).age_tti(self.tti, self.cell.n_ue))

    @property
    def interference_w(self) -> Floats:
        """(rb, ue), what users last reported of other cells. The CSI already allows for it."""
        return frozen(np.zeros((self.cell.n_rb, self.cell.n_ue)))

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
                snr = self.gain * (self.cell.tx_power_w / self.cell.noise_w)
                self._mcs = frozen(self.cell.mcs_table.highest_mcs(snr))
        return self._mcs

    @property
    def efficiency(self) -> Floats:
        """The bit/s/Hz that each user would get alone on each RB; 0 with nothing to send.

        Under ``rate="nr"`` that is after the outer loop's margin, where ``mcs`` is before it.
        """
        if self._efficiency is None:
            cell = self.cell
            if cell.rates.stepped:
                self._efficiency = frozen(cell.rates.efficiency_up_to(planned_mcs(self)))
            else:
                snr = self.gain * (cell.tx_power_w / cell.noise_w)
                self._efficiency = frozen(cell.rates.efficiency(snr))
        return self._efficiency

    def average_rate_bps(self, window: int) -> Floats:
        """(ue,), the proportional-fair average of each user's rate, which is never zero.

        Each TTI moves it 1 / ``window`` of the way to that TTI's rate. It starts from what an equal
        share of every RB would have given the user in TTI 0.
        """
        return frozen(self._live.average_rate_bps(self, window))

    @property
    def sla_deficit_bits(self) -> Floats:
        """(slice,), the bits by which each slice would be behind its SLA if it got none now.

        With traffic, that is no more than the slice has queued.
        """
        return frozen(owed_bits(self, 1))

    @property
    def oldest_wait_s(self) -> Floats:
        """(ue,), how long each user's oldest bits will have waited at the end of this TTI.

        It is 0 for an empty queue. Full buffers make their bits as these are sent: one TTI.
        """
        return frozen(self._live.oldest_wait_s(self))

    def groups(self, threshold: float) -> Ints:
        """([ru,] rb, ue), groups in which no two users' CSI correlates above ``threshold``.

        They count from 0 on each RB, and come from graph colouring. Out of coverage is −1.
        """
        threshold, h = checked("groups: threshold", threshold, Share), self.h
        rows = h if h.ndim == 3 else h.reshape(-1, *h.shape[2:])
        groups = np.empty(rows.shape[:2], np.int64)
        for rb in range(len(rows)):
            group_on_rb(rows, rb, threshold, groups[rb])
        return frozen(np.where(channel_gains(rows) > 0, groups, -1).reshape(h.shape[:-1]))

    def expected_rate_bps(self, decision: Decision) -> Floats:
        """(ue,), the rates that the referee would give ``decision`` if the CSI were true.

        No user gets more than its backlog. Where blocks fail at random, this is their mean.
        """
        return frozen(self._live.expected_rate_bps(self, decision, self._csi))

    def neighbours(self, window: int) -> Neighbours:
        """The users who have this cell among their ``n_neighbour`` strongest others.

        That is an attribute of the scheduler. Their average rates are over ``window``.
        """
        nobody = np.zeros((self.cell.n_rb, 0, self.cell.n_antenna), np.complex64)
        return Neighbours(nobody, np.zeros(nobody.shape[:2]), np.zeros(0))

    def _owed_bits(self, n_tti: int) -> Floats:
        cell = self.cell
        due_s = (self.tti + n_tti) * cell.tti_duration_s
        owed = behind_sla_bits(cell._sla_bps, due_s, cell.slice_of_ue, self.delivered_bits)
        if self.backlog_bits is None:
            return owed
        return np.minimum(owed, by_slice(cell, self.backlog_bits))

    @property
    def _live(self) -> Toolkit:
        if self._toolkit is None:
            raise TracekitError("This observation belongs to no replay. Get one from tk.replay.")
        return self._toolkit


def only_on(observation: Observation, rbs: Bools) -> Observation:
    """The observation with every user out of coverage but on ``rbs`` (rb,)."""
    part, csi = copy.copy(observation), observation._csi
    mask = rbs.reshape(-1, *[1] * (csi.ndim - 1))
    csi = frozen(np.where(mask, csi, -1 if csi.ndim == 2 else 0), csi.dtype)
    own = observation.delivered_bits, observation.recent_rate_bps, observation.backlog_bits
    Observation.__init__(
        part, part.cell, part.tti, csi, *own, None, None, part._margin_db, part._toolkit
    )
    return part


def after_margins(observation: Observation, snr: Floats) -> Floats:
    """``snr`` (..., ue) as link adaptation will take it, so that a grant holds what it is for."""
    if (margin_db := observation._margin_db) is None:
        return snr
    rows = frozen(snr.reshape(-1, len(margin_db)))
    lowest = observation.cell.rates.levels.thresholds[0]
    return lowered_by_margins(rows, margin_db, lowest).reshape(snr.shape)


def knows_margins(observation: Observation) -> bool:
    return observation._margin_db is not None


def planned_mcs(observation: Observation) -> Ints:
    """``observation.mcs`` as link adaptation will take it. A decision must not name these."""
    if not knows_margins(observation):
        return observation.mcs
    cell = observation.cell
    snr = after_margins(observation, observation.gain * (cell.tx_power_w / cell.noise_w))
    return frozen(cell.mcs_table.highest_mcs(snr))


def by_slice(cell: Cell, values: ArrayLike) -> Floats:
    """The sums (slice,) of ``values`` (ue,)."""
    return np.bincount(cell.slice_of_ue + 1, values, len(cell.slices) + 1)[1:].astype(float)


def owed_bits(observation: Observation, n_tti: int) -> Floats:
    """What each slice needs for its SLA in the ``n_tti`` TTIs from this one on, (slice,).

    An et al., Eq. (2), leaves out the TTI being scheduled, so that nothing is owed in the first.
    """
    return observation._owed_bits(n_tti)


@dataclass(slots=True, eq=False)
class Decision:
    """Who is served in one TTI, and how.

    Parameters
    ----------
    ues
        (rb, layer) user positions, with −1 for an empty layer; or (rb,) for one user per RB. A
        user of rank r is named r times on each of its RBs. In the uplink a layer is an RF chain;
        with radio units, ``ru`` comes first.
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
