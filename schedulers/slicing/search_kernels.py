"""Exhaustive search for the users of an RB, and the schedulers' loops around it, compiled."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.link.rate_kernels import Ledger, efficiency_at, new_ledger, unmet, worth
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer
from tracekit.schedulers.slicing.kernels import (
    LARGE_DEFICIT,
    NEGLIGIBLE_DEFICIT,
    SERVED,
    Terms,
    Users,
    best_pair,
    best_user,
    claim_best_rb,
    credit,
    fill_merit,
    fill_sinr,
    new_merits,
    rank_slices,
    revise_merits,
    standing_of_ues,
)

_BETTER = 1 + 1e-12  # or the order of a sum would settle ties


class Question(NamedTuple):
    """All that a search needs to value a set of users."""

    h: Complexes
    users: Users
    terms: Terms
    ledger: Ledger
    order: Ints  # (ue,), from the fewest bits up; of sets that tie, the first in this order wins


class Answers(NamedTuple):
    """What each slice would do with each RB."""

    ues: Ints  # (slice, rb, layer)
    sinr: Floats  # (slice, rb, layer)
    rate: Floats  # (slice, rb), in bit/s/Hz


@kernel
def new_question(h: Complexes, users: Users, terms: Terms) -> Question:
    order = np.argsort(users.delivered_bits, kind="mergesort")
    return Question(h, users, terms, new_ledger(terms.rates, users.need), order)


@kernel
def _pool(question: Question, rb: int, allowed: Bools) -> Ints:
    """Those of ``allowed`` (ue,) who have coverage and bits left to send."""
    pool, count = np.empty_like(question.order), 0
    for ue in question.order:
        pool[count] = ue
        count += allowed[ue] and question.users.gain[rb, ue] > 0 and unmet(question.ledger, ue) > 0
    return pool[:count]


@kernel
def best_set(
    question: Question, rb: int, pool: Ints, n_kept: int, ues: Ints, sinr: Floats
) -> float:
    """Fill ``ues`` and ``sinr`` from the best subset of ``pool`` by weighted rate; give its rate.

    Every subset holds the first ``n_kept``. Depth first, so that each costs one step of the
    factorisation. A set with a useless layer is passed over with all that hold it.
    """
    h, users, terms, ledger, _ = question
    layers = new_layers(terms.max_layers, h.shape[2])
    places, trial = np.empty(terms.max_layers, np.int64), np.empty(terms.max_layers)
    best_value = best_rate = 0.0
    count = place = 0
    ues[:] = -1
    while True:
        if place < len(pool) and count < terms.max_layers:
            if put_layer(layers, count, h, rb, pool[place], IN_SPAN_SHARE):
                places[count] = place
                count += 1
                fill_sinr(layers, count, terms, trial)
                value, rate, has_useless = 0.0, 0.0, False
                for layer in range(count):
                    ue = pool[places[layer]]
                    if users.may_run_dry:
                        carried = worth(ledger, ue, trial[layer])
                    else:  # the paper values each RB by itself, whatever else its users have
                        carried = efficiency_at(terms.rates, trial[layer])
                    value, rate = value + users.weights[ue] * carried, rate + carried
                    has_useless |= carried == 0.0 and layer >= n_kept
                if has_useless:
                    count -= 1
                elif value > best_value * _BETTER:
                    best_value, best_rate = value, rate
                    for layer in range(terms.max_layers):
                        ues[layer] = pool[places[layer]] if layer < count else -1
                        sinr[layer] = trial[layer]
            place += 1
        elif count > n_kept:
            count -= 1
            place = places[count] + 1
        else:
            return best_rate


@kernel
def ask_slices(question: Question, deficits: Floats) -> Answers:
    """The inter-slice scheduler's query (§4.2.1), put to each slice that is owed anything."""
    shape = (len(deficits), len(question.h), question.terms.max_layers)
    answers = Answers(np.full(shape, -1, np.int64), np.zeros(shape), np.zeros(shape[:2]))
    for number in range(len(deficits)):
        for rb in range(shape[1] if deficits[number] > NEGLIGIBLE_DEFICIT else 0):
            _ask(question, number, rb, answers)
    return answers


@kernel
def _ask(question: Question, number: int, rb: int, answers: Answers) -> None:
    pool = _pool(question, rb, question.terms.slice_of_ue == number)
    ues, sinr = answers.ues[number, rb], answers.sinr[number, rb]
    answers.rate[number, rb] = best_set(question, rb, pool, 0, ues, sinr)


@kernel
def hand_out(
    question: Question, answers: Answers, owners: Ints, deficits: Floats, neediest_first: bool
) -> Ints:
    """Users (rb, layer), after giving out RBs until nothing is owed. Uses up its arguments.

    ``owners`` (rb,) are the slices of RBs already given, or −1. Each further RB goes to the best
    pair of slice and RB, or with ``neediest_first`` to the slice that is owed most. A slice whose
    queues have shrunk since it answered for an RB is asked again before it gets that RB.
    """
    ues = np.full(answers.ues.shape[1:], -1, np.int64)
    outdated = np.zeros(answers.rate.shape, np.bool_)
    for rb in np.flatnonzero(owners >= 0):
        if outdated[owners[rb], rb]:
            _ask(question, owners[rb], int(rb), answers)
        if answers.rate[owners[rb], rb] > 0.0:
            _give(question, answers, owners[rb], int(rb), ues, deficits, outdated)
    while True:
        active = rank_slices(deficits, answers.rate) != SERVED
        if neediest_first and active.any():
            active = np.arange(len(deficits)) == np.where(active, deficits, 0.0).argmax()
        number, best_rb = best_pair(answers.rate, np.where(active, LARGE_DEFICIT, SERVED))
        if best_rb < 0:
            return ues
        if outdated[number, best_rb]:
            _ask(question, number, best_rb, answers)
            outdated[number, best_rb] = False
        else:
            _give(question, answers, number, best_rb, ues, deficits, outdated)


@kernel
def _give(
    question: Question,
    answers: Answers,
    number: int,
    rb: int,
    ues: Ints,
    deficits: Floats,
    outdated: Bools,
) -> None:
    for layer in range(ues.shape[1]):
        ues[rb, layer] = answers.ues[number, rb, layer]
    answers.rate[:, rb], outdated[number] = 0.0, question.users.may_run_dry
    credit(question.terms, ues[rb], answers.sinr[number, rb], question.ledger, deficits)


@kernel
def share_exhaustively(question: Question, ranked: Users, deficits: Floats) -> Ints:
    """RS_ES (§4.3.2): DRS's first user on each RB, with the best of all who are owed.

    ``ranked`` has the weights by which DRS would choose that user.
    """
    h, _, terms, ledger, _ = question
    ues, sinr = np.full((len(h), terms.max_layers), -1, np.int64), np.empty(terms.max_layers)
    merits, merit = new_merits(ranked, terms, ledger), np.empty(h.shape[1])
    while True:
        standing = rank_slices(deficits, merits.best)
        leader, rb = claim_best_rb(merits.best, standing)
        if rb < 0:
            return ues
        allowed = standing_of_ues(terms, standing, leader)
        fill_merit(merits, ranked, rb, merit)
        first = best_user(merit, allowed, ranked.delivered_bits)
        pool = _pool(question, rb, allowed != SERVED)
        for place in range(np.argmax(pool == first), 0, -1):
            pool[place], pool[place - 1] = pool[place - 1], first
        best_set(question, rb, pool, 1, ues[rb], sinr)
        credit(terms, ues[rb], sinr, ledger, deficits)
        if ranked.may_run_dry:
            revise_merits(merits, ues[rb], ranked, terms, ledger)
