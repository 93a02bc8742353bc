"""The joint problem's upper bound, and the feasible solution built from it: §IV."""

import itertools
import math
from typing import Any

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count
from tracekit.compute.solver import Program
from tracekit.engine.contract import Cell, Decision
from tracekit.schedulers.hybrid.base import UplinkScheduler
from tracekit.schedulers.hybrid.kernels import lay_out
from tracekit.schedulers.hybrid.relaxation import add_streams, rounded
from tracekit.schedulers.hybrid.zf_kernels import combined_snr


class HbfJoint(UplinkScheduler):
    """Uplink: beams, users and power from one linear program, whose bound is kept in the result."""

    name = "hbf-joint"

    max_size: Count = 2_000_000  #: pairs of beam and user vectors, times blocks

    def start(self, cell: Cell) -> None:
        super().start(cell)
        # The user vectors of all beam vectors: a coefficient of Π (1 + (users + 1)·x).
        counts = [1] + [0] * self._n_chain
        for n_member in self._member.sum(axis=1).tolist():
            counts = [1] + [
                a + b * (n_member + 1) for a, b in zip(counts[1:], counts, strict=False)
            ]
        if (size := counts[-1] * len(self._widths)) > self.max_size:
            raise TracekitError(
                f"hbf-joint has {math.comb(len(self._beams), self._n_chain)} beam vectors here, "
                f"and with their user vectors and blocks a size of {size:.2e}, but max_size is "
                f"{self.max_size:.0e}. Use hbf-offline, or fewer users or RF chains."
            )
        choices = [[-1, *np.flatnonzero(row)] for row in self._member]
        self._vectors = [
            (np.array(beams, int), _user_vectors([choices[beam] for beam in beams]))
            for beams in itertools.combinations(range(len(self._beams)), self._n_chain)
        ]
        self._prices = np.zeros(cell.n_ue)  # of each user's power, over its weight

    def _solve(self, g: Complexes, weights: Floats) -> Decision:
        """The relaxed problem's optimum lies on one beam vector.

        Prices rule most of them out unsolved.
        """
        cases = [self._separated(g, beams, ues) for beams, ues in self._vectors]
        hopes = np.array([self._priced_bound(*case, weights) for case in cases])
        bound, best = -1.0, 0
        best_prbs: Floats = np.zeros((len(cases[0][0]), len(g)))
        while hopes[number := int(hopes.argmax())] > bound:
            hopes[number] = -np.inf
            if self._priced_bound(*cases[number], weights) > bound:  # the prices have moved since
                value, prbs = self._relaxed(*cases[number], weights)
                if value > bound:
                    bound, best, best_prbs = value, number, prbs

        (beams, vectors), by_rb = self._vectors[best], np.zeros(self._cell.n_rb, np.int64)
        whole = rounded(best_prbs, (weights[vectors] * (vectors >= 0)).sum(axis=1))  # §IV-D1
        lay_out(whole, np.arange(len(vectors)), self._widths, by_rb)
        plan = self._combined(g, beams, vectors[by_rb])  # §IV-D2
        report: dict[str, Any] = {"pf_weight": weights, "wsr_planned": plan.carried @ weights}
        if self._cell.rates.stepped:  # a smooth curve lies above its chords, so they bound nothing
            report["wsr_bound"] = bound
        decision = self._decision(plan)
        decision.report = report
        return decision

    def _separated(self, g: Complexes, beams: Ints, vectors: Ints) -> tuple[Ints, Floats]:
        """The users (vector, chain), and their SNR after zero forcing (vector, block, chain)."""
        each = frozen(np.full(len(g), len(vectors)))
        _, snr = combined_snr(g, self._colour, beams, np.tile(vectors, (len(g), 1)), each)
        return vectors, snr.reshape(len(g), len(vectors), len(beams)).swapaxes(0, 1)

    def _priced_bound(self, vectors: Ints, snr: Floats, weights: Floats) -> float:
        """The Lagrangian of the power budgets, which bounds the program whatever the prices."""
        corners, prices = self._levels.corners, self._prices * weights
        worth = weights[vectors][:, None, :, None] * self._levels.efficiency[corners]
        power = self._levels.thresholds[corners] / np.maximum(snr, 1e-30)[..., None]
        surplus = (worth - prices[vectors][:, None, :, None] * power).max(axis=-1).clip(min=0) * (
            snr > 0
        )
        return (
            prices[np.setdiff1d(vectors, -1)].sum()
            + surplus.sum(axis=-1).max(axis=0) @ self._widths
        )

    def _relaxed(self, vectors: Ints, snr: Floats, weights: Floats) -> tuple[float, Floats]:
        """Problem (25) on one beam vector: its value, and the PRBs of each (user vector, block)."""
        program = Program()
        given = program.variables(snr.shape[0] * snr.shape[1]).reshape(snr.shape[:2])
        program.at_most(self._widths, (np.arange(snr.shape[1]), given, 1))
        vector, block, chain = np.nonzero(snr)
        prbs, stream, budgets = add_streams(
            program, snr[vector, block, chain], vectors[vector, chain], weights, self._levels
        )
        program.at_most(
            np.zeros(len(vector)),
            (stream, prbs, 1),
            (np.arange(len(vector)), given[vector, block], -1),
        )
        values, value, prices = program.maximise()
        assert values is not None
        assert prices is not None
        present = np.setdiff1d(vectors, [-1, *np.flatnonzero(weights == 0)])
        self._prices[present] = prices[budgets][present].clip(min=0) / weights[present]
        return value, values[given]


def _user_vectors(choices: list[list[int]]) -> Ints:
    """Eq. (4): a user or nobody on each beam, and no user twice. The first has nobody at all."""
    vectors = [
        ues
        for ues in itertools.product(*choices)
        if len(set(ues) - {-1}) == len(ues) - ues.count(-1)
    ]
    return np.array(vectors, np.int64).reshape(len(vectors), len(choices))
