"""The steps of Algorithm 2 that need no solver, compiled. ``mrt`` has the notation."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import kernel

_BISECTIONS = 40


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
