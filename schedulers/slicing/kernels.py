"""Compiled steps that the slicing schedulers share: what an RB will carry, and who is owed most."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.phy.layers import Layers, new_layers, put_layer, zf_gain
from tracekit.phy.mcs import best_mcs, highest_mcs


class Terms(NamedTuple):
    """The slices and the link, as kernels take them."""

    slice_of_ue: Ints  # (ue,), −1 for none
    private: Bools  # (slice,)
    max_layers: int
    snr_per_gain: float  # an RB's power over its noise
    shared_power: bool
    shannon: bool
    efficiency: Floats  # (mcs,)
    thresholds: Floats  # (mcs,), linear


@inner_kernel
def layer_snr_per_gain(terms: Terms, n_layer: int) -> float:
    return terms.snr_per_gain / n_layer if terms.shared_power else terms.snr_per_gain


@kernel
def new_tally(terms: Terms) -> Ints:
    """How many RBs each user has been given in this TTI, by their highest MCS: (ue, mcs)."""
    return np.zeros((len(terms.slice_of_ue), len(terms.efficiency)), np.int32)


@inner_kernel
def fill_sinr(layers: Layers, count: int, terms: Terms, sinr: Floats) -> None:
    """The SINR of the first ``count`` layers when they are on air together."""
    for layer in range(count):
        sinr[layer] = zf_gain(layers, count, layer) * layer_snr_per_gain(terms, count)


@kernel
def sinr_of(h: Complexes, rb: int, ues: Ints, terms: Terms) -> Floats:
    """(layer,) for independent users ``ues``, which end at the first −1."""
    layers, sinr, count = new_layers(len(ues), h.shape[2]), np.zeros(len(ues)), 0
    while count < len(ues) and ues[count] >= 0 and put_layer(layers, count, h, rb, ues[count], 0.0):
        count += 1
    fill_sinr(layers, count, terms, sinr)
    return sinr


@inner_kernel
def efficiency_at(terms: Terms, sinr: float) -> float:
    """What one layer carries on one RB, in bit/s/Hz, if its user has no other RB."""
    if terms.shannon:
        return np.log2(1.0 + sinr)
    mcs = highest_mcs(terms.thresholds, sinr)
    return max(terms.efficiency[mcs], terms.efficiency[max(mcs - 1, 0)]) if mcs >= 0 else 0.0


@inner_kernel
def credit(terms: Terms, ues: Ints, sinr: Floats, tally: Ints, deficits: Floats) -> None:
    """Take what one RB's layers will carry off their slices' deficits.

    With one MCS per user, a layer is worth the rise in what the user's best MCS carries over all
    of its RBs, which is how the referee will score it.
    """
    for layer in range(len(ues)):
        ue = ues[layer]
        if ue < 0:
            break
        if terms.shannon:
            deficits[terms.slice_of_ue[ue]] -= np.log2(1.0 + sinr[layer])
            continue
        mcs = highest_mcs(terms.thresholds, sinr[layer])
        if mcs >= 0:
            before = best_mcs(terms.efficiency, tally[ue])[1]
            tally[ue, mcs] += 1
            deficits[terms.slice_of_ue[ue]] -= best_mcs(terms.efficiency, tally[ue])[1] - before


@kernel
def best_merit_by_slice(merit: Floats, terms: Terms) -> Floats:
    """The merit of each slice's best user on each RB, (slice, rb); 0 where it has none."""
    best = np.zeros((len(terms.private), len(merit)))
    for ue in range(merit.shape[1]):
        number = terms.slice_of_ue[ue]
        if number >= 0:
            own = best[number]
            for rb in range(len(merit)):
                own[rb] = own[rb] if own[rb] > merit[rb, ue] else merit[rb, ue]
    return best


# A slice's standing, Eq. (4).
SERVED, SMALL_DEFICIT, LARGE_DEFICIT = range(3)

# Deficits below this are rounding error, not worth an RB.
NEGLIGIBLE_DEFICIT = 1e-6


@kernel
def rank_slices(deficits: Floats, best_merit: Floats) -> Ints:
    """Each slice's standing. One that no free RB can reach is set aside like one that is served."""
    standing = np.full(len(deficits), SERVED, np.int64)
    total, largest, n_active = 0.0, 0.0, 0
    for number in range(len(deficits)):
        if deficits[number] <= NEGLIGIBLE_DEFICIT:
            continue
        for rb in range(best_merit.shape[1]):
            if best_merit[number, rb] > 0.0:
                standing[number] = SMALL_DEFICIT
                total += deficits[number]
                largest = max(largest, deficits[number])
                n_active += 1
                break
    mean = min(total / max(n_active, 1), largest)  # rounding can lift it above equal deficits
    for number in range(len(deficits)):
        if standing[number] == SMALL_DEFICIT and deficits[number] >= mean:
            standing[number] = LARGE_DEFICIT
    return standing


@kernel
def claim_best_rb(best_merit: Floats, standing: Ints) -> tuple[int, int]:
    """(slice, RB) of Eq. (5), or (−1, −1). The RB is struck off ``best_merit``."""
    top, top_slice, top_rb = 0.0, -1, -1
    for rb in range(best_merit.shape[1]):
        for number in range(len(standing)):
            if standing[number] == LARGE_DEFICIT and best_merit[number, rb] > top:
                top, top_slice, top_rb = best_merit[number, rb], number, rb
    if top_rb >= 0:
        best_merit[:, top_rb] = 0.0
    return top_slice, top_rb


@kernel
def standing_of_ues(terms: Terms, standing: Ints, leader: int) -> Ints:
    """Each user's standing on an RB that slice ``leader`` has claimed; SERVED if barred."""
    of_ue = np.full(len(terms.slice_of_ue), SERVED, np.int64)
    for ue in range(len(of_ue)):
        number = terms.slice_of_ue[ue]
        if number == leader or not (number < 0 or terms.private[leader] or terms.private[number]):
            of_ue[ue] = standing[number]
    return of_ue
