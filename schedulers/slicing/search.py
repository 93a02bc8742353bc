"""The schedulers that try every set of users: An et al., §4.2.1 and §4.3.2."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import ClassVar

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Positive
from tracekit.compute.solver import Program
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import refuse_if_set
from tracekit.schedulers.slicing.base import SlicingScheduler
from tracekit.schedulers.slicing.kernels import NEGLIGIBLE_DEFICIT
from tracekit.schedulers.slicing.search_kernels import (
    Answers,
    Question,
    ask_slices,
    hand_out,
    new_question,
    share_exhaustively,
)


class SearchingScheduler(SlicingScheduler):
    max_sets: Count = 20_000_000  #: per TTI; each takes about a microsecond

    def _owed_sizes(self) -> Ints:
        """The number of users in each slice that has an SLA."""
        sizes = np.bincount(self._terms.slice_of_ue + 1, minlength=len(self._sla_bps) + 1)[1:]
        return sizes * ((self._sla_bps > 0) | self._urgent)

    def _check_search(self, pools: Iterable[int], max_size: int, instead: str) -> None:
        per_rb = sum(math.comb(int(n), size) for n in pools for size in range(1, max_size + 1))
        if per_rb * self._cell.n_rb > self.max_sets:
            raise TracekitError(
                f"{self.name} would try {Decimal(per_rb * self._cell.n_rb):.2e} sets of users in a "
                f"TTI, but max_sets is {self.max_sets:.0e}. Use {instead} or slice-projection, or "
                "lower max_layers."
            )


class QueryingScheduler(SearchingScheduler):
    """Asks each slice what it would do with each RB, and gives every RB to one slice."""

    _neediest_first: ClassVar[bool] = True

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._check_search(self._owed_sizes(), self._terms.max_layers, "dro")

    def decide(self, observation: Observation) -> Decision:
        deficits = self._deficits(observation)
        question = new_question(observation.h, self._users(observation), self._terms)
        allotted = self._allot(question, ask_slices(question, deficits), deficits)
        return self._decision(observation, np.asarray(allotted.ues), allotted.report)

    def _allot(self, question: Question, answers: Answers, deficits: Floats) -> Decision:
        nobody = np.full(self._cell.n_rb, -1)
        return Decision(hand_out(question, answers, nobody, deficits, self._neediest_first))


class SliceGreedy(QueryingScheduler):
    """Gives out the best pair of slice and RB, time and again, among the slices still owed."""

    name = "slice-greedy"
    _neediest_first = False

    #: if not, each TTI owes its own share of the SLA whatever came before, as in the authors' code
    carry_over: bool = True

    def start(self, cell: Cell) -> None:
        super().start(cell)
        if not any(one.sla_bps and one.delay_s is None for one in cell.slices):
            refuse_if_set(self, "carry_over", "what each slice is owed follows no sla_bps here")

    def _owed_bits(self, observation: Observation, n_tti: int) -> Floats:
        if self.carry_over:
            return super()._owed_bits(observation, n_tti)
        return self._sla_bps * (n_tti * self._cell.tti_duration_s)


class SliceGreedyPlus(QueryingScheduler):
    """Gives the slice that is owed most its best RB, time and again."""

    name = "slice-greedy-plus"


class SliceOptimal(QueryingScheduler):
    """The fewest RBs, one slice on each, that clear the TTI's deficits; solved with HiGHS."""

    name = "slice-optimal"

    time_limit_s: Positive = 10.0  #: per TTI

    def _allot(self, question: Question, answers: Answers, deficits: Floats) -> Decision:
        owners, proven = _fewest_rbs(answers.rate, deficits, self.time_limit_s)
        # Greedy Plus steps in where the deficits cannot be cleared, or the RBs deliver less
        # together than apart: with one MCS per user, or with short queues.
        ues = hand_out(question, answers, owners, deficits, True)
        proven &= bool(np.array_equal(ues[:, 0] >= 0, owners >= 0))
        return Decision(ues, report={"proven_optimal": proven})


def _fewest_rbs(rate: Floats, deficits: Floats, time_limit_s: float) -> tuple[Ints, bool]:
    """Eq. (1) for one TTI: each RB's slice or −1, and whether no fewer RBs would do."""
    owners = np.full(rate.shape[1], -1)
    owed = np.flatnonzero((deficits > NEGLIGIBLE_DEFICIT) & rate.any(axis=1))
    share = rate[owed] / (deficits[owed, None] - NEGLIGIBLE_DEFICIT / 2)
    fewest_alone = 1 + (np.sort(share)[:, ::-1].cumsum(axis=1) < 1).sum(axis=1)
    if not len(owed) or fewest_alone.sum() > len(owners):
        return owners, not len(owed)

    # Among equally few RBs, those that carry most: the excess counts towards the next TTI.
    bonus = 0.5 * rate[owed] / rate.max(axis=0).sum()
    program = Program()
    given = program.variables(share.size, 1, True, bonus.ravel() - 1).reshape(share.shape)
    slices, rbs = np.meshgrid(range(len(owed)), range(len(owners)), indexing="ij")
    program.at_most(1, (rbs, given, 1))
    program.at_most(-1, (slices, given, -share))
    program.at_most(-fewest_alone, (slices, given, -1))  # implied, but it speeds the proof
    solution = program.maximise(time_limit_s)
    if solution.values is None:
        return owners, False
    chosen = solution.values[given] > 0.5
    owners[rbs[chosen]] = owed[slices[chosen]]
    return owners, bool(solution.bound < 1 - chosen.sum())


class RsEs(SearchingScheduler):
    """RB sharing by exhaustive search: drs's first user, then the best of all companions."""

    name = "rs-es"

    def start(self, cell: Cell) -> None:
        super().start(cell)
        sizes, private = self._owed_sizes(), self._terms.private
        largest = max(sizes[~private].sum(), sizes[private].max(initial=1))
        self._check_search([largest - 1], self._terms.max_layers - 1, "drs")

    def decide(self, observation: Observation) -> Decision:
        deficits, users = self._deficits(observation), self._users(observation)
        ranked = users._replace(weights=self._gain_weights(observation, users.gain))
        question = new_question(observation.h, users, self._terms)
        return self._decision(observation, share_exhaustively(question, ranked, deficits))
