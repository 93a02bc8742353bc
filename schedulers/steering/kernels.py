"""JFCS's steps for each frame and slot, compiled. Arrays over paths are (ue, ru)."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer, zf_gain
from tracekit.phy.zf import zf_gains

UTILITY_OFFSET = 1e-3  # U(a) = log(0.001 + a)


class Learner(NamedTuple):
    utility: Floats  # û
    regret: Floats  # θ̂
    split: Floats  # β
    waited_bits: Floats  # the backlog, summed over this frame's slots


@kernel
def learn_split(
    learner: Learner, paths: Bools, frame_bits: Floats, frame: int, temperature: float
) -> None:
    """Eqs. (15), (16), (19) and (20). ``frame_bits`` (ue,) is what arrives in a frame on average.

    Every path carries its share of each frame, so each is played and learns from its own utility:
    the slope of Eq. (11) in its β, −q·A, scaled to the number of slots' arrivals that wait on it.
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


@kernel
def control_congestion(
    queue: Floats, admitted: Floats, served: Floats, unit: float, phi: float, limit: float
) -> None:
    """Eq. (12), once the last slot is in the virtual queues q̂ / τ. Rates are in ``unit``."""
    for ue in range(len(queue)):
        queue[ue] = max(0.0, queue[ue] + admitted[ue] - served[ue].sum() / unit)
        admitted[ue] = max(0.0, min(phi / queue[ue] - UTILITY_OFFSET, limit))


@kernel
def minimum_bits(
    split: Floats,
    waited_bits: Floats,
    paths: Bools,
    backlog: Ints,
    path_backlog: Ints,
    arrived: Floats,
    allowed_slots: Floats,
    n_slot: int,
) -> tuple[Floats, Bools]:
    """Eq. (6): what each path must send in this slot, and whether it has anything to send.

    Markov's inequality allows a backlog of ``allowed_slots`` (ue,) times a slot's mean arrivals.
    """
    needed, busy = np.zeros(paths.shape), np.zeros(paths.shape, np.bool_)
    for ue in range(len(paths)):
        new = backlog[ue] - path_backlog[ue].sum()
        arrived[ue] += new
        for ru in range(paths.shape[1]):
            waiting = path_backlog[ue, ru] + split[ue, ru] * new
            waited_bits[ue, ru] += path_backlog[ue, ru]
            needed[ue, ru] = max(0.0, waiting - allowed_slots[ue] / n_slot * arrived[ue])
            busy[ue, ru] = path_backlog[ue, ru] > 0 or (paths[ue, ru] and backlog[ue] > 0)
    return needed, busy


@kernel
def line_up(busy: Bools, n_rb: int, max_layers: int) -> Ints:
    """The users of each unit, (ru × rb, layer), padded with −1."""
    n_ue, n_ru = busy.shape
    ues = np.full((n_ru * n_rb, max_layers), -1, np.int64)
    for row in range(len(ues)):
        count = 0
        for ue in range(n_ue):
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


@kernel
def zf_power(
    gains: Floats,
    ues: Ints,
    weights: Floats,
    needed: Floats,
    per_bit: float,
    snr_per_gain: float,
    budget_w: float,
    equally: bool = False,
) -> tuple[Floats, bool]:
    """Algorithm 3: watts (ru × rb, layer), and whether any minimum rate had to be scaled back.

    ``needed × per_bit`` is each path's least spectral efficiency. Power shared ``equally`` ignores
    it, and then the flag says whether any was missed.
    """
    power, scaled_back = np.zeros(ues.shape), False
    floor, least, slope = np.empty(ues.shape[1]), np.empty(ues.shape[1]), np.empty(ues.shape[1])
    for row in range(len(ues)):
        count, total, ru = 0, 0.0, row * needed.shape[1] // len(ues)
        while count < ues.shape[1] and ues[row, count] >= 0:
            ue = ues[row, count]
            floor[count] = 1 / (gains[row, count] * snr_per_gain)
            slope[count] = max(weights[ue], 1e-12)
            wanted = floor[count] * np.expm1(min(needed[ue, ru] * per_bit * np.log(2.0), 700.0))
            scaled_back |= wanted > 1
            least[count] = min(wanted, 1.0)
            total += least[count]
            count += 1
        scaled_back |= total > 1
        if equally:
            for layer in range(count):
                power[row, layer] = budget_w / count
                scaled_back |= least[layer] * count > 1
            continue
        level = _water_level(floor, least, slope, count) if total < 1 else 0.0
        for layer in range(count):
            share = max(least[layer] / max(total, 1.0), slope[layer] * level - floor[layer])
            power[row, layer] = share * budget_w
    return power, scaled_back


@inner_kernel
def _water_level(floor: Floats, least: Floats, slope: Floats, count: int) -> float:
    """1 / μ of Eq. (30), exactly: it only falls as users are pinned to their least power."""
    level = np.inf
    while True:
        spare, weight = 1.0, 0.0
        for layer in range(count):
            if slope[layer] * level - floor[layer] > least[layer]:
                spare, weight = spare + floor[layer], weight + slope[layer]
            else:
                spare -= least[layer]
        if weight == 0 or spare / weight >= level:
            return level
        level = spare / weight
