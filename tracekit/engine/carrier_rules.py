"""Keeping a carrier's rules: RB groups, and the most users in a TTI."""

from collections.abc import Callable

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.engine.contract import Cell, Observation
from tracekit.engine.scheduler import Scheduler, name_of


def group_snr(cell: Cell, snr: Floats) -> Floats:
    """(rbg, ue) from (rb, ue): the SNR whose capacity is the mean over the group's RBs."""
    if cell.carrier.rbg_size == 1:
        return snr
    firsts = np.arange(0, cell.n_rb, cell.carrier.rbg_size)
    widths = np.diff(firsts, append=cell.n_rb)
    return np.expm1(np.add.reduceat(np.log1p(snr), firsts) / widths[:, None])


def group_h(cell: Cell, h: Complexes) -> Complexes:
    """(rbg, ue, antenna): each group's middle RB, on which users are tested for correlation."""
    size = cell.carrier.rbg_size
    if size == 1:
        return h
    firsts = np.arange(0, cell.n_rb, size)
    return frozen(h[firsts + np.diff(firsts, append=cell.n_rb) // 2])


def on_rbs(cell: Cell, ues: Ints) -> Ints:
    """(rb, ...) from each group's users (rbg, ...)."""
    size = cell.carrier.rbg_size
    return ues if size == 1 else ues.repeat(size, axis=0)[: cell.n_rb]


def within_user_limit(
    observation: Observation, weights: Floats, select: Callable[[Floats], Ints]
) -> Ints:
    """``select(weights)``; if that has too many users, again among those who were worth most."""
    cell, ues = observation.cell, select(weights)
    most = cell.carrier.max_ues_per_tti
    if most is None:
        return ues
    rows = ues.reshape(cell.n_rb, -1)
    rb, layer = np.nonzero(rows >= 0)
    own = rows[rb, layer]
    carried = np.bincount(own, observation.efficiency[rb, own] + 1e-9, cell.n_ue)
    if np.count_nonzero(carried) <= most:
        return ues
    carried_bits = carried * cell.rb_bandwidth_hz * cell.tti_duration_s
    if observation.backlog_bits is not None:
        carried_bits = np.minimum(carried_bits, observation.backlog_bits)
    kept = np.lexsort((observation.delivered_bits, -weights * carried_bits))[:most]
    return select(weights * np.isin(np.arange(cell.n_ue), kept))


def rules_in_the_way(cell: Cell, rbg_size: int = 1) -> list[str]:
    """Of a scheduler that hands out RBs in groups of ``rbg_size``, to any number of users."""
    carrier = cell.carrier
    is_broken = {
        "rbg_size": rbg_size % carrier.rbg_size and rbg_size < cell.n_rb,
        "max_ues_per_tti": (carrier.max_ues_per_tti or cell.n_ue) < cell.n_ue,
    }
    return [rule for rule in is_broken if is_broken[rule]]


def refuse_carrier_rules(scheduler: Scheduler, cell: Cell, rbg_size: int = 1) -> None:
    if rules := rules_in_the_way(cell, rbg_size):
        rule, carrier = rules[0], cell.carrier
        raise TracekitError(
            f"{name_of(scheduler)} cannot keep the carrier's {rule}={getattr(carrier, rule)}. "
            "Leave that out, or use pf, sus, a QoS scheduler or a tk.PriorityScheduler."
        )
