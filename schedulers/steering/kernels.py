"""JFCS's steps for each frame and slot, compiled. Arrays over paths are (ue, ru)."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer, zf_gain
from tracekit.phy.zf import zf_gains

UTILITY_OFFSET = 1e-3  # U(a) = log(0.001 + a)
_MAX_ADMITTED = 3.0


class Learner(NamedTuple):
    utility: Floats  # û
    regret: Floats  # θ̂
    split: Floats  # β
    waited_bits: Floats  # the backlog, summed over this frame's slots


@kernel
def learn_split(
    learner: Learner, paths: Bools, frame_bits: Floats, frame: int, temperature: float
) -> float:
    """Eqs. (15), (16), (19) and (20), for mean arrivals per frame of ``frame_bits`` (ue,).

    Every path carries its share of each frame, so each is played and learns from its own utility:
    the slope of Eq. (11) in its β, −q·A, scaled to the number of slots' arrivals that wait on it.
    Returns the users' mean of Σ β·û.
    """
    utility, regret, split, waited_bits = learner
    for ue in range(len(paths)):
        own = np.flatnonzero(paths[ue])
        observed = -waited_bits[ue][own] / max(frame_bits[ue], 1.0)
        estimate = utility[ue][own] + (frame + 1) ** -0.51 * (observed - utility[ue][own])
        advantage = estimate - (split[ue][own] * estimate).sum()
        sorrow = regret[ue][own] + (frame + 1) ** -0.55 * (advantage - regret[ue][own])
        response = np.exp(temperature * (sorrow - sorrow.max()))
        utility[ue][own], regret[ue][own] = estimate, sorrow
        split[ue][own] += (frame + 1) ** -0.6 * (response / response.sum() - split[ue][own])
    waited_bits[:] = 0.0
    return (split * utility).sum() / len(paths)


@kernel
def control_congestion(
    queue: Floats, admitted: Floats, served: Floats, unit: float, phi: float, n_slot: int
) -> None:
    """Eq. (12), once the last ``n_slot`` are in the virtual queues q̂ / τ. Rates are in ``unit``."""
    for ue in range(len(queue)):
        queue[ue] = max(0.0, queue[ue] + n_slot * (admitted[ue] - served[ue].sum() / unit))
        admitted[ue] = max(0.0, min(phi / queue[ue] - UTILITY_OFFSET, _MAX_ADMITTED))


@kernel
def minimum_bits(
    split: Floats,
    waited_bits: Floats,
    paths: Bools,
    backlog: Ints,
    path_backlog: Ints,
    allowed_bits: Floats,
) -> tuple[Floats, Bools]:
    """Eq. (6): what each path must send in this slot, and whether it has anything to send."""
    needed, busy = np.zeros(paths.shape), np.zeros(paths.shape, np.bool_)
    for ue in range(len(paths)):
        new = backlog[ue] - path_backlog[ue].sum()
        for ru in range(paths.shape[1]):
            waiting = path_backlog[ue, ru] + split[ue, ru] * new
            waited_bits[ue, ru] += path_backlog[ue, ru]
            needed[ue, ru] = max(0.0, waiting - allowed_bits[ue])
            busy[ue, ru] = path_backlog[ue, ru] > 0 or (paths[ue, ru] and backlog[ue] > 0)
    return needed, busy


@kernel
def line_up(busy: Bools, queue: Floats, n_rb: int, max_layers: int) -> Ints:
    """The users of each unit, (ru × rb, layer), padded with −1.

    The longest ``queue`` comes first, and so keeps its place where not all can be served.
    """
    ues = np.full((busy.shape[1] * n_rb, max_layers), -1, np.int64)
    order = np.argsort(-queue, kind="mergesort")
    for row in range(len(ues)):
        count = 0
        for ue in order:
            if busy[ue, row // n_rb] and count < max_layers:
                ues[row, count] = ue
                count += 1
    return ues


@kernel
def separate(h: Complexes, ues: Ints) -> Floats:
    """Gains after zero forcing, (row, layer).

    Takes out of ``ues`` those who cannot be separated.
    """
    gains, singular = zf_gains(h, ues)
    if not (singular.any() or ((gains == 0) & (ues >= 0)).any()):
        return gains
    layers, gains = new_layers(ues.shape[1], h.shape[2]), np.zeros(ues.shape)
    for row in range(len(ues)):
        count = 0
        for layer in range(ues.shape[1]):
            ue, ues[row, layer] = ues[row, layer], -1
            if ue >= 0 and put_layer(layers, count, h, row, ue, IN_SPAN_SHARE):
                ues[row, count] = ue
                count += 1
        for layer in range(count):
            gains[row, layer] = zf_gain(layers, count, layer)
    return gains
