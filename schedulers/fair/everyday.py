"""The textbook schedulers: one user per RB, with the MCS left to link adaptation."""

import math

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.compute.jit import kernel
from tracekit.engine.carrier_rules import on_rbs
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.engine.selection import binding_need, group_efficiency, group_terms, one_user_per_rb
from tracekit.link.rate_kernels import PackedRates, book, new_ledger, worth
from tracekit.schedulers.fair.base import PfScheduler

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class PF(PfScheduler):
    """Each RB goes to the user with the highest rate on it, relative to its average."""

    name = "pf"

    def decide(self, observation: Observation) -> Decision:
        return Decision(one_user_per_rb(observation, self._pf_weights(observation), self.hold_tti))


class MaxRate(Scheduler):
    """Each RB goes to the user with the highest rate on it; on a tie, to who has had least."""

    name = "max-rate"

    def start(self, cell: Cell) -> None:
        self._equal_weights = np.ones(cell.n_ue)

    def decide(self, observation: Observation) -> Decision:
        return Decision(one_user_per_rb(observation, self._equal_weights, self.hold_tti))


class RoundRobin(Scheduler):
    """RBs are dealt to the users in turn, skipping any who cannot use them."""

    name = "round-robin"

    def start(self, cell: Cell) -> None:
        self._last_turn, self._n_decision = np.arange(-cell.n_ue, 0), 0

    def decide(self, observation: Observation) -> Decision:
        number, need = self._n_decision, binding_need(observation, self.hold_tti)
        self._n_decision += 1
        if need is None:
            efficiency = self._of_next_users(observation, group_efficiency(observation))
            return Decision(on_rbs(observation.cell, _deal(efficiency, self._last_turn, number)))
        snr, need, rates = group_terms(observation, need)
        snr = self._of_next_users(observation, snr)
        # Queues may repeat any pattern of turns, and no pattern keeps step with the golden ratio.
        first_rb = int(number * _GOLDEN_RATIO % 1 * len(snr))
        ues = _deal_to_queues(snr, need, rates, self._last_turn, first_rb)
        return Decision(on_rbs(observation.cell, ues))

    def _of_next_users(self, observation: Observation, values: Floats) -> Floats:
        """``values`` (rbg, ue), with 0 for those whom the carrier has no room for in this TTI."""
        most = observation.cell.carrier.max_ues_per_tti
        if most is None:
            return values
        order = np.lexsort((self._last_turn, ~group_efficiency(observation).any(axis=0)))
        return frozen(values * np.isin(np.arange(len(order)), order[:most]))


@kernel
def _deal(efficiency: Floats, last_turn: Ints, number: int) -> Ints:
    """Each RB to the user who has waited longest among those that it can serve.

    Where the numbers of users and RBs share a factor, each user would keep to the same RBs. So the
    deal starts one RB further on each time that the turns have come full circle.
    """
    n_rb, n_ue = efficiency.shape
    n_playing = 0
    for ue in range(n_ue):
        for rb in range(n_rb):
            if efficiency[rb, ue] > 0.0:
                n_playing += 1
                break
    factor = math.gcd(n_rb, n_playing)
    first_rb = number // max(n_playing // factor, 1) % factor

    ues, turn = np.full(n_rb, -1, np.int64), last_turn.max() + 1
    for step in range(n_rb):
        rb, oldest = (first_rb + step) % n_rb, turn
        for ue in range(n_ue):
            if efficiency[rb, ue] > 0.0 and last_turn[ue] < oldest:
                oldest, ues[rb] = last_turn[ue], ue
        if ues[rb] >= 0:
            last_turn[ues[rb]] = turn
            turn += 1
    return ues


@kernel
def _deal_to_queues(
    snr: Floats, need: Floats, rates: PackedRates, last_turn: Ints, first_rb: int
) -> Ints:
    """The same among the users who would deliver more with the RB than without."""
    n_rb, n_ue = snr.shape
    ues, turn, ledger = np.full(n_rb, -1, np.int64), last_turn.max() + 1, new_ledger(rates, need)
    for step in range(n_rb):
        rb, oldest = (first_rb + step) % n_rb, turn
        for ue in range(n_ue):
            if last_turn[ue] < oldest and worth(ledger, ue, snr[rb, ue]) > 0.0:
                oldest, ues[rb] = last_turn[ue], ue
        if ues[rb] >= 0:
            book(ledger, ues[rb], snr[rb, ues[rb]])
            last_turn[ues[rb]] = turn
            turn += 1
    return ues
