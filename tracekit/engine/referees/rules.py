"""The downlink rules: what makes a decision valid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.base.errors import TracekitError, unknown_name
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision
from tracekit.phy.precoding import PRECODERS

POWER_TOLERANCE = 1e-5  # relative; allows for weights worked out in float32

_VALID, _UNKNOWN_USER, _REPEATED_USER, _TOO_MANY_LAYERS, _NOT_PRIVATE = range(5)


class BrokenRule(TracekitError):
    """Says which rule a decision breaks. The replay loop adds the scheduler and the TTI."""


def require_decision(decision: object) -> None:
    if not isinstance(decision, Decision):
        raise BrokenRule(f"decide must return a tk.Decision, not {type(decision).__name__}")


class DownlinkRules:
    """Each method returns a checked copy of one part of a decision, or raises ``BrokenRule``."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._private_slice_of_ue = cell.private_slice_of_ue
        self._nobody = np.zeros(cell.n_ue, bool)
        self._power_limit = cell.link.power_mode == "shared", cell.tx_power_w

    def ues(self, decision: Decision, idle: Bools | None) -> Ints:
        """(rb, layer), int64, without the ``idle`` users."""
        cell = self._cell
        if decision.beams is not None or decision.split is not None:
            raise BrokenRule("beams and split need a scheduler whose system is uplink or multi-ru")
        ues = checked_array("ues", decision.ues, "iu", np.int64)
        if ues.ndim not in (1, 2) or len(ues) != cell.n_rb:
            raise BrokenRule(
                f"ues must have shape (rb,) or (rb, layer) with {cell.n_rb} RBs, not {ues.shape}"
            )
        ues = self.allocation(ues.reshape(cell.n_rb, ues.size // cell.n_rb), idle)
        if cell.link.max_rank > 1:
            self._check_ranks(ues)
        if cell.link.carrier is not None:
            self._check_carrier(ues)
        return ues

    def _check_ranks(self, ues: Ints) -> None:
        max_rank = self._cell.link.max_rank
        layers = layers_by_rb(ues, self._cell.n_ue)
        ranks = layers.max(axis=0)
        if ranks.max() > max_rank:
            raise BrokenRule(
                f"max_rank is {max_rank}, but user {ranks.argmax()} has {ranks.max()} layers"
            )
        if (is_short := (layers > 0) & (layers < ranks)).any():
            rb, ue = np.argwhere(is_short)[0]
            raise BrokenRule(
                f"a user has one rank on all of its RBs, but user {ue} has {layers[rb, ue]} on RB "
                f"{rb} and {ranks[ue]} on another"
            )

    def _check_carrier(self, ues: Ints) -> None:
        size, most = self._cell.carrier.rbg_size, self._cell.carrier.max_ues_per_tti
        if size > 1 and (rb := _first_split_group(ues, size)) >= 0:
            raise BrokenRule(
                f"rbg_size={size} gives all RBs of a group the same users, but RB {rb} has others "
                f"than RB {rb - rb % size}"
            )
        if most is not None and (n_ue := np.count_nonzero(np.bincount(ues.ravel() + 1)[1:])) > most:
            raise BrokenRule(f"max_ues_per_tti is {most}, but {n_ue} users are scheduled")

    def allocation(self, ues: Ints, idle: Bools | None) -> Ints:
        """Checks rows of users, each sharing one RB, and takes the ``idle`` ones out in place."""
        limits = self._cell.n_antenna, self._cell.link.max_rank > 1
        idle = self._nobody if idle is None else idle
        fault, row, ue = _first_fault(ues, *limits, self._private_slice_of_ue, idle)
        if fault != _VALID:
            raise BrokenRule(self._explain(fault, self._place(row), ue))
        return ues

    def _place(self, row: int) -> str:
        ru, rb = divmod(row, self._cell.n_rb)
        return f"RB {rb}" + f" of unit {ru}" * (self._cell.n_ru > 1)

    def mcs(self, decision: Decision) -> Ints:
        """(ue,), int64, with −1 where the choice is left to link adaptation."""
        n_ue, n_mcs = self._cell.n_ue, len(self._cell.mcs_table)
        if decision.mcs is None:
            return np.full(n_ue, -1, np.int64)
        mcs = checked_array("mcs", decision.mcs, "iu", np.int64)
        if mcs.shape != (n_ue,):
            raise BrokenRule(f"one MCS per user: mcs must have shape ({n_ue},), not {mcs.shape}")
        ue = _first_outside(mcs, n_mcs)
        if ue >= 0:
            raise BrokenRule(f"an MCS lies in −1 … {n_mcs - 1}, but user {ue} has MCS {mcs[ue]}")
        return mcs

    def power_w(self, decision: Decision, ues: Ints) -> Floats:
        """(rb, layer), zero on empty layers."""
        if decision.power_w is None:
            return _equal_power_w(ues, *self._power_limit)
        power_w = checked_array("power_w", decision.power_w, "iuf", np.float64)
        return self._within_limit(_per_layer("power_w", power_w, ues.shape), ues)

    def precoder_name(self, decision: Decision) -> str | None:
        """The precoder to compute, or None if the decision brings its own weights."""
        if not isinstance(decision.precoder, str):
            return None
        if decision.precoder not in PRECODERS:
            raise BrokenRule(unknown_name("precoder", decision.precoder, PRECODERS).rstrip("."))
        return decision.precoder

    def weights(self, decision: Decision, ues: Ints) -> Complexes:
        """(rb, layer, antenna), zero on empty layers."""
        if decision.power_w is not None:
            raise BrokenRule("explicit weights carry their own power, so power_w must be left out")
        weights = checked_array("precoder", decision.precoder, "iufc", np.complex128)
        weights = _per_layer("precoder", weights, (*ues.shape, self._cell.n_antenna))
        weights = np.where(ues[..., None] >= 0, weights, 0)
        self._within_limit((np.abs(weights) ** 2).sum(axis=-1), ues)
        return weights

    def _within_limit(self, power_w: Floats, ues: Ints) -> Floats:
        shared, limit_w = self._power_limit
        row, spent_w = _first_excess(power_w, ues, shared, limit_w)
        if row < 0:
            return power_w
        if not 0 <= spent_w < np.inf:
            raise BrokenRule(
                f"power is finite and not negative, but {self._place(row)} has {spent_w} W"
            )
        raise BrokenRule(
            f"the power limit is {limit_w:g} W per {'RB' if shared else 'layer'}, but "
            f"{self._place(row)} uses {spent_w:g} W"
        )

    def _explain(self, fault: int, place: str, ue: int) -> str:
        cell = self._cell
        if fault == _UNKNOWN_USER:
            return f"users are positions 0 … {cell.n_ue - 1}, or −1, but {place} names user {ue}"
        if fault == _REPEATED_USER:
            return f"a user has one layer per RB, but user {ue} has several on {place}"
        if fault == _TOO_MANY_LAYERS:
            return (
                f"an RB has at most one layer per antenna ({cell.n_antenna}), but {place} has more"
            )
        name = cell.slices[cell.slice_of_ue[ue]].name
        return f"the private slice {name!r} shares no RB, but {place} also has an outside user"


@kernel
def modes_of(ues: Ints) -> Ints:
    """The mode of each layer (rb, layer): how often its user is named before it on that RB."""
    modes = np.zeros(ues.shape, np.int64)
    for rb in range(len(ues)):
        for layer in range(ues.shape[1]):
            for before in range(layer if ues[rb, layer] >= 0 else 0):
                modes[rb, layer] += ues[rb, before] == ues[rb, layer]
    return modes


@kernel
def layers_by_rb(ues: Ints, n_ue: int) -> Ints:
    """(rb, ue), how often each user is named."""
    counts = np.zeros((len(ues), n_ue), np.int64)
    for rb in range(len(ues)):
        for ue in ues[rb]:
            counts[rb, ue] += ue >= 0
    return counts


def checked_array(name: str, values: ArrayLike, kinds: str, dtype: type) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise BrokenRule(f"{name} must be rectangular; pad short rows of users with −1") from None
    if array.dtype.kind not in kinds and array.size:
        wanted = "integers" if kinds == "iu" else "numbers"
        raise BrokenRule(f"{name} must hold {wanted}, not {array.dtype}")
    return array.astype(dtype, "C")


def _per_layer(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """With one layer per RB, the layer axis may be left out. Radio units come as further RBs."""
    if values.shape == shape:
        return values
    if values.ndim == len(shape) + 1:
        values = values.reshape(-1, *values.shape[2:])
    if values.shape != shape and not (shape[1] == 1 and values.shape == (shape[0], *shape[2:])):
        raise BrokenRule(f"{name} must have shape {shape}, to match ues, not {values.shape}")
    return values.reshape(shape)


@kernel
def _first_fault(
    ues: Ints, max_layers: int, may_repeat: bool, private_slice_of_ue: Ints, idle: Bools
) -> tuple[int, int, int]:
    """(fault, RB, user) of the first rule that the allocation breaks. Takes the ``idle`` out."""
    last_rb = np.full(len(private_slice_of_ue), -1, np.int64)
    for rb in range(len(ues)):
        count, first = 0, -1
        for layer in range(ues.shape[1]):
            ue = ues[rb, layer]
            if ue == -1:
                continue
            if not 0 <= ue < len(last_rb):
                return _UNKNOWN_USER, rb, ue
            if last_rb[ue] == rb and not may_repeat:
                return _REPEATED_USER, rb, ue
            last_rb[ue] = rb
            count += 1
            if count > max_layers:
                return _TOO_MANY_LAYERS, rb, ue
            if first < 0:
                first = ue
            if private_slice_of_ue[ue] != private_slice_of_ue[first]:
                return _NOT_PRIVATE, rb, ue if private_slice_of_ue[ue] >= 0 else first
            if idle[ue]:
                ues[rb, layer] = -1
    return _VALID, 0, 0


@kernel
def _first_split_group(ues: Ints, rbg_size: int) -> int:
    """The first RB whose users, in any order, are not those of the RB before it in its group."""
    for rb in range(len(ues)):
        if rb % rbg_size:
            for ue in ues[rb]:
                if ue >= 0 and ue not in ues[rb - 1]:
                    return rb
            for ue in ues[rb - 1]:
                if ue >= 0 and ue not in ues[rb]:
                    return rb
    return -1


@kernel
def _equal_power_w(ues: Ints, shared: bool, limit_w: float) -> Floats:
    power_w = np.empty(ues.shape)
    for row in range(len(ues)):
        count = 0
        for ue in ues[row]:
            count += ue >= 0
        for layer, ue in enumerate(ues[row]):
            power_w[row, layer] = limit_w / (count if shared else 1) if ue >= 0 else 0.0
    return power_w


@kernel
def _first_excess(power_w: Floats, ues: Ints, shared: bool, limit_w: float) -> tuple[int, float]:
    """The first row with too much power, or a value that is no power at all; and that power.

    Empty layers have theirs taken away first.
    """
    for row in range(len(power_w)):
        spent_w = 0.0
        for layer, ue in enumerate(ues[row]):
            own_w = power_w[row, layer] = power_w[row, layer] if ue >= 0 else 0.0
            if not 0.0 <= own_w < np.inf:
                return row, own_w
            spent_w = spent_w + own_w if shared else max(spent_w, own_w)
        if spent_w > limit_w * (1 + POWER_TOLERANCE):
            return row, spent_w
    return -1, 0.0


@kernel
def _first_outside(mcs: Ints, n_mcs: int) -> int:
    for ue in range(len(mcs)):
        if not -1 <= mcs[ue] < n_mcs:
            return ue
    return -1
