"""The greedy search of ``mu-unified``, compiled. Amounts are in bit/s/Hz, summed over RBs."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.link.rate_kernels import PackedRates, efficiency_at
from tracekit.phy.layers import IN_SPAN_SHARE, Layers, new_layers, put_layer, zf_gain
from tracekit.phy.mcs import highest_mcs
from tracekit.schedulers.robust.kernels import zero_force

_TIE = 1e-5  # the rounding of float32 channels must not decide between equal users


class Means(NamedTuple):
    h: Complexes  # (rbg, ue, antenna)
    spread: Floats  # (rbg, ue), the variance per antenna, which leaks from each other beam
    widths: Ints  # (rbg,), in RBs


class _Served(NamedTuple):
    """A layer's *yield* is its highest MCS where rates are stepped, and else its efficiency."""

    ues: Ints  # (rbg, layer)
    counts: Ints  # (rbg,)
    yields: Floats  # (rbg, layer)
    joined: Floats  # (rbg, ue, layer), the yields if that user joined as the last layer
    appeal: Floats  # (rbg, ue), the RBG's rise then, if each layer had its own MCS; −∞ if it cannot


@kernel
def plan_greedily(
    means: Means, rates: PackedRates, need: Floats, order: Ints
) -> tuple[Ints, Ints, Complexes]:
    """Add the user, on those of its best RBGs, that raises what is delivered most; and repeat.

    Earlier users then take whichever MCS carries most beside the newcomer. Gives the users
    (rbg, layer), their MCS and their weights.
    """
    n_rbg, n_ue, n_antenna = means.h.shape
    n_layer = min(n_antenna, n_ue)
    served = _Served(
        np.full((n_rbg, n_layer), -1, np.int64),
        np.zeros(n_rbg, np.int64),
        np.zeros((n_rbg, n_layer)),
        np.zeros((n_rbg, n_ue, n_layer)),
        np.empty((n_rbg, n_ue)),
    )
    layers, delivered = new_layers(n_layer, n_antenna), np.zeros(n_ue)
    carried = np.zeros((n_ue, len(rates.efficiency) if rates.stepped else 1))  # at each MCS
    trial, trial_delivered = carried.copy(), delivered.copy()
    rbgs, best_rbgs, n_best = np.empty(n_rbg, np.int64), np.arange(n_rbg), n_rbg
    while n_best:
        for rbg in best_rbgs[:n_best]:
            _try_newcomers(means, rates, need, layers, served, rbg)
        best, best_rise, n_best = -1, 0.0, 0
        for ue in order:
            _copy(carried.ravel(), trial.ravel())
            _copy(delivered, trial_delivered)
            rise = 0.0
            n_open = _rank_rbgs(served.appeal, ue, rbgs)
            # Only an MCS ties a user's RBGs together. Without one, it would take all that are free.
            for index in range(n_open if rates.stepped else min(n_open, 1)):
                if trial_delivered[ue] >= need[ue]:
                    break
                rise += _join(means, rates, need, served, rbgs[index], ue, trial, trial_delivered)
                if rise > best_rise * (1 + _TIE) + 1e-9:
                    best, best_rise, n_best = ue, rise, index + 1
        if n_best:
            _rank_rbgs(served.appeal, best, best_rbgs)
        for rbg in best_rbgs[:n_best]:
            _join(means, rates, need, served, rbg, best, carried, delivered)
            _copy(served.joined[rbg, best], served.yields[rbg])
            served.ues[rbg, served.counts[rbg]] = best
            served.counts[rbg] += 1

    mcs = np.full(n_ue, -1, np.int64)
    for ue in range(n_ue):
        if rates.stepped and delivered[ue] > 0:
            mcs[ue] = 0  # the lowest that delivers as much is the safest
            while carried[ue, mcs[ue]] < delivered[ue]:
                mcs[ue] += 1
    weights = np.empty((n_rbg, n_layer, n_antenna), np.complex64)
    for group in range(n_rbg):
        _drop_silenced(rates, served, mcs, group)
        zero_force(layers, means.h, group, served.ues[group], weights[group])
    return served.ues, mcs, weights


@inner_kernel
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inner_kernel
def _try_newcomers(
    means: Means, rates: PackedRates, need: Floats, layers: Layers, served: _Served, rbg: int
) -> None:
    last, before = served.counts[rbg], 0.0
    for layer in range(last):
        put_layer(layers, layer, means.h, rbg, served.ues[rbg, layer], 0.0)
        own = served.yields[rbg, layer]
        before += rates.up_to[int(own) + 1] if rates.stepped else own
    for ue in range(len(need)):
        served.appeal[rbg, ue] = -np.inf
        if need[ue] == 0 or last == served.ues.shape[1]:
            continue
        if put_layer(layers, last, means.h, rbg, ue, IN_SPAN_SHARE):  # never one who is there
            after = 0.0
            for layer in range(last + 1):
                spread = means.spread[rbg, served.ues[rbg, layer] if layer < last else ue]
                sinr = zf_gain(layers, last + 1, layer) / (last + 1 + spread * last)
                efficiency = efficiency_at(rates, sinr)
                after += efficiency
                served.joined[rbg, ue, layer] = (
                    highest_mcs(rates.thresholds, sinr) if rates.stepped else efficiency
                )
            if after > before:
                served.appeal[rbg, ue] = after - before


@inner_kernel
def _rank_rbgs(appeal: Floats, ue: int, rbgs: Ints) -> int:
    """Put the RBGs that a user could join into ``rbgs``, the best first, and count them."""
    count = 0
    for rbg in range(len(appeal)):
        if appeal[rbg, ue] > -np.inf:
            place = count
            while place and appeal[rbgs[place - 1], ue] < appeal[rbg, ue]:
                rbgs[place] = rbgs[place - 1]
                place -= 1
            rbgs[place], count = rbg, count + 1
    return count


@inner_kernel
def _join(
    means: Means,
    rates: PackedRates,
    need: Floats,
    served: _Served,
    rbg: int,
    newcomer: int,
    carried: Floats,
    delivered: Floats,
) -> float:
    """Enter one more layer in ``carried`` and ``delivered``, and give the rise of the latter."""
    last, width, rise = served.counts[rbg], means.widths[rbg], 0.0
    for layer in range(last + 1):
        ue = served.ues[rbg, layer] if layer < last else newcomer
        old, new = served.yields[rbg, layer], served.joined[rbg, newcomer, layer]
        if layer < last and old == new:
            continue
        if not rates.stepped:
            carried[ue, 0] += width * (new - old)
        elif layer == last:
            for mcs in range(int(new) + 1):
                carried[ue, mcs] += width * rates.efficiency[mcs]
        else:  # a further layer never raises an SINR
            for mcs in range(int(new) + 1, int(old) + 1):
                carried[ue, mcs] -= width * rates.efficiency[mcs]
        most = 0.0
        for mcs in range(carried.shape[1]):
            most = max(most, carried[ue, mcs])
        rise += min(most, need[ue]) - delivered[ue]
        delivered[ue] = min(most, need[ue])
    return rise


@inner_kernel
def _drop_silenced(rates: PackedRates, served: _Served, mcs: Ints, rbg: int) -> None:
    """Layers that do not reach their user's MCS leave their power to the others."""
    kept = 0
    for layer in range(served.counts[rbg]):
        ue, own = served.ues[rbg, layer], served.yields[rbg, layer]
        served.ues[rbg, layer] = -1
        if (0 <= mcs[ue] <= own) if rates.stepped else own > 0:
            served.ues[rbg, kept] = ue
            kept += 1
