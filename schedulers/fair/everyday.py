"""The textbook schedulers: one user per RB, with the MCS left to link adaptation."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.schedulers.fair.base import PfScheduler
from tracekit.schedulers.fair.kernels import efficiency_of, highest_metric


def single_user_rate(cell: Cell, observation: Observation) -> Floats:
    """What each user would get alone on each RB, in bit/s/Hz, (rb, ue)."""
    if cell.link.rate == "shannon":
        return np.log1p(observation.gain * (cell.tx_power_w / cell.noise_w)) / np.log(2)
    return efficiency_of(observation.mcs, cell.mcs_table.efficiency)


class PF(PfScheduler):
    """Each RB goes to the user with the highest rate on it, relative to its average."""

    name = "pf"

    def decide(self, observation: Observation) -> Decision:
        rate = single_user_rate(self._cell, observation)
        return Decision(highest_metric(rate, self._averages.weights(observation), 0))


class MaxRate(Scheduler):
    """Each RB goes to the user with the highest rate on it; users take turns at winning ties."""

    name = "max-rate"

    def start(self, cell: Cell) -> None:
        self._cell = cell
        self._equal_weights = np.ones(cell.n_ue)

    def decide(self, observation: Observation) -> Decision:
        first = observation.tti // self.hold_tti % self._cell.n_ue
        rate = single_user_rate(self._cell, observation)
        return Decision(highest_metric(rate, self._equal_weights, first))


class RoundRobin(Scheduler):
    """RBs are dealt to the users in turn, skipping any who cannot use them."""

    name = "round-robin"

    def start(self, cell: Cell) -> None:
        self._cell = cell
        self._last_turn = np.arange(-cell.n_ue, 0)

    def decide(self, observation: Observation) -> Decision:
        return Decision(_deal(single_user_rate(self._cell, observation), self._last_turn))


@kernel
def _deal(rate: Floats, last_turn: Ints) -> Ints:
    """Each RB to the user who has waited longest among those that it can serve."""
    ues = np.full(len(rate), -1, np.int64)
    turn = last_turn.max() + 1
    for rb in range(len(rate)):
        oldest = turn
        for ue in range(len(last_turn)):
            if rate[rb, ue] > 0.0 and last_turn[ue] < oldest:
                oldest, ues[rb] = last_turn[ue], ue
        if ues[rb] >= 0:
            last_turn[ues[rb]] = turn
            turn += 1
    return ues
