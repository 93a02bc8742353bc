"""OPT-PF with queues, solved exactly: no user counts for more than its backlog."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.solver import Program
from tracekit.link.rate_kernels import NEGLIGIBLE


def best_with_one_mcs(
    supported: Ints, weights: Floats, need: Floats, table: tuple[Ints, Floats], time_limit_s: float
) -> tuple[Ints, Ints, float]:
    """Users (rb,), MCS indices (ue,), and a bound. ``table`` is the ladder and the efficiencies.

    At one MCS, a queue fills some RBs and a part of one more. Given the MCS choices, these seats
    and the RBs are an assignment problem, so only the choices need be whole.
    """
    from scipy.optimize import linear_sum_assignment

    (n_rb, n_ue), (ladder, efficiency) = supported.shape, table
    decodes = supported[..., None] >= ladder
    counts = decodes.sum(axis=0)
    # A rung is of no use if the next has the same RBs, or if one RB on the last covers the queue.
    covers = efficiency[ladder] >= need[:, None]
    useful = (counts > 0) & (covers.cumsum(axis=1) <= 1)
    useful &= covers | (np.diff(counts, append=0) < 0)
    ue, rung = np.nonzero(useful)
    per_rb = efficiency[ladder[rung]]
    n_full = np.minimum(np.floor(need[ue] / per_rb), n_rb)
    part = np.minimum(need[ue] - n_full * per_rb, per_rb)
    rb, choice = np.nonzero(decodes[:, ue, rung])

    program, each, bids = Program(), np.arange(len(ue)), np.arange(len(rb))
    uses, wins = program.variables(len(ue), 1, whole=True), program.variables(len(rb), 1)
    full = program.variables(len(ue), profit=weights[ue] * per_rb)
    last = program.variables(len(ue), profit=weights[ue] * part)
    program.at_most(1, (rb, wins, 1))
    program.at_most(1, (ue, uses, 1))
    program.at_most(0, (bids, wins, 1), (bids, uses[choice], -1))
    program.at_most(0, (each, full, 1), (each, uses, -n_full))
    program.at_most(0, (each, last, 1), (each, uses, -1))
    program.at_most(0, (each, full, 1), (each, last, 1), (choice, wins, -1))
    solution = program.maximise(time_limit_s)

    ues, mcs = np.full(n_rb, -1), np.full(n_ue, -1)
    if solution.values is not None:
        chosen = np.flatnonzero(solution.values[uses] > 0.5)
        seats = np.r_[chosen.repeat(n_full[chosen].astype(int)), chosen]
        worth = np.r_[per_rb[seats[: len(seats) - len(chosen)]], part[chosen]]
        values = decodes[:, ue[seats], rung[seats]] * worth * (worth > NEGLIGIBLE)
        rbs, taken = linear_sum_assignment(values * weights[ue[seats]], maximize=True)
        ues[rbs] = np.where(values[rbs, taken] > 0, ue[seats[taken]], -1)
        mcs[ue[chosen]] = ladder[rung[chosen]]
    return ues, mcs, solution.bound


def best_without_mcs(
    efficiency: Floats, weights: Floats, need: Floats, time_limit_s: float
) -> tuple[Ints, float]:
    """Users (rb,) and a bound, where each RB carries its own ``efficiency`` (rb, ue)."""
    rb, ue = np.nonzero(efficiency)
    carried, program = np.minimum(efficiency[rb, ue], need[ue]), Program()
    wins = program.variables(len(rb), 1, whole=True)
    delivered = program.variables(len(need), need, profit=weights)
    program.at_most(1, (rb, wins, 1))
    program.at_most(0, (np.arange(len(need)), delivered, 1), (ue, wins, -carried))
    solution = program.maximise(time_limit_s)

    ues, unmet = np.full(len(efficiency), -1), need.copy()
    won = [] if solution.values is None else np.flatnonzero(solution.values[wins] > 0.5).tolist()
    for bid in sorted(won, key=lambda bid: -carried[bid]):  # the solver may add RBs for nothing
        if unmet[ue[bid]] > NEGLIGIBLE:
            ues[rb[bid]] = ue[bid]
            unmet[ue[bid]] -= carried[bid]
    return ues, solution.bound
