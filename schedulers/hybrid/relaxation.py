"""What the two linear programs share: rates along the concave envelope, and rounding."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.solver import Program
from tracekit.schedulers.hybrid.levels import Levels

_MIN_SHARE_OF_A_PRB = 1e-6  # that a user's whole power must be able to lift to a corner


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


def rounded(prbs: Floats) -> Ints:
    """Whole PRBs (choice, block): down, then up where most was lost, keeping each block's sum."""
    whole = np.floor(prbs + 1e-6)
    spare = np.rint(prbs.sum(axis=0) - whole.sum(axis=0))
    rank = np.argsort(np.argsort(whole - prbs, axis=0, kind="stable"), axis=0)
    return (whole + (rank < spare)).astype(np.int64)
