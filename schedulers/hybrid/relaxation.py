"""What the two linear programs share: rates along the concave envelope, and rounding."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.solver import Program
from tracekit.schedulers.hybrid.levels import Levels

_MIN_SHARE_OF_A_PRB = 1e-6  # that a user's whole power must be able to lift to a corner
_ROUNDING = 1e-6  # of a PRB, in the solver's answer
_TIE_BREAK = 1e-3  # of a PRB, for a weight of 1


def add_streams(
    program: Program, snr: Floats, ues: Ints, weights: Floats, levels: Levels
) -> tuple[Ints, Ints, Ints]:
    """Let each stream spend PRBs at the envelope's corners, within its user's power.

    Mixing corners gives any point on the envelope, which is Eqs. (22)–(25) in another form.
    ``ues`` say whose budget each stream draws on, and index ``weights``. Returns the new variables,
    the stream of each, and the rows of the budgets.
    """
    thresholds = levels.thresholds[levels.corners]
    stream, corner = np.nonzero(snr[:, None] > _MIN_SHARE_OF_A_PRB * thresholds)
    prbs = program.variables(
        len(stream), profit=weights[ues[stream]] * levels.efficiency[levels.corners[corner]]
    )
    budgets = program.at_most(
        np.ones(len(weights)), (ues[stream], prbs, thresholds[corner] / snr[stream])
    )
    return prbs, stream, budgets


def rounded(prbs: Floats, weights: Floats) -> Ints:
    """Whole PRBs (choice, block): down, then up for whoever lost most, keeping each block's sum.

    Losses add up over the blocks. Otherwise a choice that the solver happens to spread over
    several would lose in each, and in every slot. Equal losses, which the envelope's corners make
    common, go by the choices' ``weights``.
    """
    whole = np.floor(prbs + _ROUNDING)
    lost = prbs - whole
    spare, owed = np.rint(lost.sum(axis=0)), lost.sum(axis=1) + _TIE_BREAK * weights
    for _ in range(int(spare.sum())):
        open_to = (lost > 0) & (spare > 0)
        choice = np.where(open_to.any(axis=1), owed, -np.inf).argmax()
        block = (lost[choice] * open_to[choice]).argmax()
        whole[choice, block] += 1
        lost[choice, block] = 0.0
        spare[block] -= 1
        owed[choice] -= 1
    return whole.astype(np.int64)
