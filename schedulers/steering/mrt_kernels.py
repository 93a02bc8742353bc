"""The steps of Algorithm 2 that need no solver, compiled. ``mrt`` has the notation."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import kernel

_BISECTIONS = 40
_DOUBLINGS = 12
_MOST_CHANGE = 4.0  # of a stream's power by stretching, so that none is shut off in one step


class Goal(NamedTuple):
    """The greatest Σ weight · min(rate, ceiling), with no rate below its floor. All (stream,)."""

    weights: Floats
    floor: Floats
    ceiling: Floats


@kernel
def disturbance(coupling: Floats, power: Floats) -> Floats:
    """Each stream's interference and noise, over the noise."""
    total = np.ones(len(power))
    for stream in range(len(power)):
        for other in range(len(power)):
            total[stream] += coupling[stream, other] * power[other] * (other != stream)
    return total


@kernel
def lower_bound(coupling: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """Eq. (24) around ``power``, in s = √power: rate ≥ constant + linear·s − quadratic @ s²."""
    constant, linear = np.empty(len(power)), np.empty(len(power))
    quadratic, rest = np.empty(coupling.shape), disturbance(coupling, power)
    for stream in range(len(power)):
        own = coupling[stream, stream]
        sinr, heard = own * power[stream] / rest[stream], own * power[stream] + rest[stream]
        constant[stream] = np.log1p(sinr) - sinr - sinr / heard
        linear[stream] = 2 * own * np.sqrt(power[stream]) / rest[stream]
        for other in range(len(power)):
            quadratic[stream, other] = sinr / heard * coupling[stream, other]
    return constant, linear, quadratic


@kernel
def best_on_bound(gain: Floats, cost: Floats, unit: Ints, ceiling: Floats) -> Floats:
    """The power up to ``ceiling`` that maximises gain·s − cost·s² within each unit's budget.

    This is Eq. (25) without minimum rates, which separates but for one multiplier per unit.
    """
    n_unit = unit.max() + 1
    low, high, spent = np.zeros(n_unit), np.zeros(n_unit), np.zeros(n_unit)
    power = np.empty(len(unit))
    for stream in range(len(unit)):
        high[unit[stream]] = np.hypot(high[unit[stream]], gain[stream] / 2)
    for step in range(_BISECTIONS + 1):
        spent[:] = 0.0
        for stream in range(len(unit)):
            own = unit[stream]
            price = high[own] if step == _BISECTIONS else (low[own] + high[own]) / 2
            amplitude = gain[stream] / (2 * (cost[stream] + price) + 1e-300)
            power[stream] = min(amplitude**2, ceiling[stream])
            spent[own] += power[stream]
        for own in range(n_unit):
            middle = (low[own] + high[own]) / 2
            low[own], high[own] = (middle, high[own]) if spent[own] > 1 else (low[own], middle)
    return power


@kernel
def value_of(coupling: Floats, goal: Goal, power: Floats) -> float:
    total, rest = 0.0, disturbance(coupling, power)
    for stream in range(len(power)):
        rate = np.log1p(coupling[stream, stream] * power[stream] / rest[stream])
        if rate < goal.floor[stream]:
            return -np.inf
        total += goal.weights[stream] * min(rate, goal.ceiling[stream])
    return total


@kernel
def stretched(coupling: Floats, unit: Ints, goal: Goal, before: Floats, after: Floats) -> Floats:
    """The step from ``before`` to ``after``, in decibels, doubled for as long as that pays.

    The bound is far more curved than the rate of a strong stream, whose power it moves by about
    one part in its SINR. Such steps would seem to have converged where they began.
    """
    best, best_value, factor = after, value_of(coupling, goal, after), np.ones(len(after))
    for stream in range(len(after)):
        if before[stream] > 0:
            factor[stream] = after[stream] / before[stream]
    for _ in range(_DOUBLINGS):
        power, spent = np.empty(len(after)), np.zeros(len(after))
        for stream in range(len(after)):
            factor[stream] = min(max(factor[stream], 1 / _MOST_CHANGE), _MOST_CHANGE)
            power[stream] = after[stream] * factor[stream]
            spent[unit[stream]] += power[stream]
            factor[stream] **= 2
        for stream in range(len(after)):
            power[stream] /= max(spent[unit[stream]], 1.0)
        value = value_of(coupling, goal, power)
        if not value > best_value:
            break
        best, best_value = power, value
    return best
