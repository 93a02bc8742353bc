"""Exhaustive search for the users of an RB, and the schedulers' loops around it, compiled."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer
from tracekit.schedulers.slicing.kernels import (
    LARGE_DEFICIT,
    NEGLIGIBLE_DEFICIT,
    SERVED,
    Terms,
    best_merit_by_slice,
    claim_best_rb,
    credit,
    efficiency_at,
    fill_sinr,
    new_tally,
    rank_slices,
    standing_of_ues,
)


class Answers(NamedTuple):
    """What each slice would do with each RB."""

    ues: Ints  # (slice, rb, layer)
    sinr: Floats  # (slice, rb, layer)
    rate: Floats  # (slice, rb), in bit/s/Hz


@kernel
def best_set(
    h: Complexes,
    rb: int,
    pool: Ints,
    keep_first: bool,
    weights: Floats,
    terms: Terms,
    ues: Ints,
    sinr: Floats,
) -> float:
    """Fill ``ues`` and ``sinr`` from the best subset of ``pool`` by weighted rate; give its rate.

    Depth first, so that each subset costs one step of the factorisation.
    """
    layers = new_layers(terms.max_layers, h.shape[2])
    places, trial = np.empty(terms.max_layers, np.int64), np.empty(terms.max_layers)
    best_value = best_rate = 0.0
    count = place = 0
    while True:
        if place < len(pool) and count < terms.max_layers:
            if put_layer(layers, count, h, rb, pool[place], IN_SPAN_SHARE):
                places[count] = place
                count += 1
                fill_sinr(layers, count, terms, trial)
                value = rate = 0.0
                for layer in range(count):
                    carried = efficiency_at(terms, trial[layer])
                    value, rate = value + weights[pool[places[layer]]] * carried, rate + carried
                if value > best_value:
                    best_value, best_rate = value, rate
                    for layer in range(terms.max_layers):
                        ues[layer] = pool[places[layer]] if layer < count else -1
                        sinr[layer] = trial[layer]
            place += 1
        elif count > keep_first:
            count -= 1
            place = places[count] + 1
        else:
            return best_rate


@kernel
def ask_slices(
    h: Complexes, gain: Floats, deficits: Floats, weights: Floats, terms: Terms
) -> Answers:
    """The inter-slice scheduler's query (§4.2.1), put to each slice that is owed anything."""
    shape = (len(deficits), len(h), terms.max_layers)
    answers = Answers(np.full(shape, -1, np.int64), np.zeros(shape), np.zeros(shape[:2]))
    for number in np.flatnonzero(deficits > NEGLIGIBLE_DEFICIT):
        for rb in range(len(h)):
            pool = np.flatnonzero((terms.slice_of_ue == number) & (gain[rb] > 0))
            ues, sinr = answers.ues[number, rb], answers.sinr[number, rb]
            answers.rate[number, rb] = best_set(h, rb, pool, False, weights, terms, ues, sinr)
    return answers


@kernel
def hand_out(
    answers: Answers, owners: Ints, deficits: Floats, terms: Terms, neediest_first: bool
) -> Ints:
    """Users (rb, layer), after giving out RBs until nothing is owed. Uses up ``deficits``.

    ``owners`` (rb,) are the slices of RBs already given, or −1. Each further RB goes to the best
    pair of slice and RB, or with ``neediest_first`` to the slice that is owed most.
    """
    ues = np.full(answers.ues.shape[1:], -1, np.int64)
    rate, tally = answers.rate.copy(), new_tally(terms)
    for rb in np.flatnonzero(owners >= 0):
        ues[rb], rate[:, rb] = answers.ues[owners[rb], rb], 0.0
        credit(terms, ues[rb], answers.sinr[owners[rb], rb], tally, deficits)
    while True:
        active = rank_slices(deficits, rate) != SERVED
        if neediest_first and active.any():
            active = np.arange(len(deficits)) == np.where(active, deficits, 0.0).argmax()
        number, claimed = claim_best_rb(rate, np.where(active, LARGE_DEFICIT, SERVED))
        if claimed < 0:
            return ues
        ues[claimed] = answers.ues[number, claimed]
        credit(terms, ues[claimed], answers.sinr[number, claimed], tally, deficits)


@kernel
def share_exhaustively(
    h: Complexes, merit: Floats, deficits: Floats, weights: Floats, terms: Terms
) -> Ints:
    """RS_ES (§4.3.2): DRS's first user on each RB, with the best of all who are owed."""
    ues, sinr = np.full((len(h), terms.max_layers), -1, np.int64), np.empty(terms.max_layers)
    best_merit, tally = best_merit_by_slice(merit, terms), new_tally(terms)
    while True:
        standing = rank_slices(deficits, best_merit)
        leader, rb = claim_best_rb(best_merit, standing)
        if rb < 0:
            return ues
        first = (merit[rb] * (terms.slice_of_ue == leader)).argmax()
        pool = np.flatnonzero(
            (standing_of_ues(terms, standing, leader) != SERVED) & (merit[rb] > 0)
        )
        pool[np.searchsorted(pool, first)], pool[0] = pool[0], first
        best_set(h, rb, pool, True, weights, terms, ues[rb], sinr)
        credit(terms, ues[rb], sinr, tally, deficits)
