"""OPT-PF with queues, as rounds of OPT-PF with full buffers. Compiled.

A user whose queue would not fill one more RB stays in the problem with its weight scaled down, so
that it bids just what it would deliver.
"""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.link.rate_kernels import NEGLIGIBLE


class Rounds(NamedTuple):
    """What is left of the problem, and what has been decided."""

    supported: Ints  # (rb, ue), −1 on RBs that are given out and for users who are done
    weights: Floats  # (ue,)
    need: Floats  # (ue,), in bit/s/Hz summed over RBs
    ues: Ints  # (rb,)
    mcs: Ints  # (ue,), −1 until the user has an RB


@kernel
def new_rounds(
    supported: Ints, weights: Floats, need: Floats, ladder: Ints, efficiency: Floats
) -> Rounds:
    """No user needs an MCS above the first at which one RB empties its queue."""
    n_rb, n_ue = supported.shape
    nobody, no_mcs = np.full(n_rb, -1, np.int64), np.full(n_ue, -1, np.int64)
    rounds = Rounds(supported.copy(), weights.copy(), need.copy(), nobody, no_mcs)
    for ue in range(n_ue):
        top = supported[:, ue].max()
        for mcs in ladder:
            if mcs <= top and efficiency[mcs] >= need[ue]:
                rounds.weights[ue] *= need[ue] / efficiency[mcs]
                for rb in range(n_rb):
                    rounds.supported[rb, ue] = min(supported[rb, ue], mcs)
                break
    return rounds


@kernel
def settle_round(rounds: Rounds, won: Ints, mcs: Ints, ladder: Ints, efficiency: Floats) -> bool:
    """Give the winners whose queues run out the RBs that they fill, and say if there were any.

    If not, this was the last round, and every winner keeps all of its RBs.
    """
    n_won, any_settled = np.zeros(len(mcs), np.int64), False
    for ue in won:
        if ue >= 0:
            n_won[ue] += 1
    for ue in range(len(mcs)):
        if n_won[ue] > 0:
            any_settled |= _settle(rounds, won, ue, ladder, efficiency)
    for rb in range(0 if any_settled else len(won)):
        if won[rb] >= 0:
            rounds.ues[rb], rounds.mcs[won[rb]] = won[rb], mcs[won[rb]]
    return any_settled


@kernel
def _settle(rounds: Rounds, won: Ints, ue: int, ladder: Ints, efficiency: Floats) -> bool:
    """If a user's RBs cover its queue, it keeps the fewest that do, but for a part-filled last."""
    supported, need, mcs = rounds.supported, rounds.need[ue], -1
    for rung in range(len(ladder) - 1, -1, -1):
        count = 0
        for rb in range(len(won)):
            count += (won[rb] == ue) & (supported[rb, ue] >= ladder[rung])
        if count * efficiency[ladder[rung]] >= need - NEGLIGIBLE and count > 0:
            mcs = ladder[rung]
            break
    if mcs < 0:
        return False

    n_kept = max(1, int((need + NEGLIGIBLE) / efficiency[mcs]))
    rival_bids = np.full(len(won), np.inf)
    for rb in range(len(won)):
        if won[rb] == ue and supported[rb, ue] >= mcs:
            rival_bids[rb] = _highest_other_bid(rounds, rb, ue, efficiency)
    for _ in range(n_kept):  # those that others would miss least
        kept = int(rival_bids.argmin())
        rival_bids[kept], rounds.ues[kept], supported[kept] = np.inf, ue, -1

    rounds.mcs[ue], rounds.need[ue] = mcs, need - n_kept * efficiency[mcs]
    rounds.weights[ue] *= max(rounds.need[ue], 0.0) / efficiency[mcs]
    for rb in range(len(won)):
        wanted = rounds.need[ue] > NEGLIGIBLE and supported[rb, ue] >= mcs
        supported[rb, ue] = mcs if wanted else -1
    return True


@kernel
def _highest_other_bid(rounds: Rounds, rb: int, ue: int, efficiency: Floats) -> float:
    top = 0.0
    for other, mcs in enumerate(rounds.supported[rb]):
        if other != ue and mcs >= 0:
            top = max(top, rounds.weights[other] * efficiency[mcs])
    return top
