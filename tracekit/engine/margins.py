"""How far above a level's threshold a scheduler aims, where it sets power to reach that level."""

import numpy as np

from tracekit.base.arrays import Floats
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell

# The referee takes the highest level that the CSI promises, so an aim stays below the next one.
BELOW_NEXT_LEVEL = 0.999

_LOSS_TARGET = 0.01  # about where more margin costs as much rate as it saves
_RESPONSE = 3.0  # losing half of a plan multiplies a margin by 4; losing nothing, by 0.97
_LEAST_DB = 0.02
_DEVIATIONS = 3


class DecodingMargins:
    """A margin for each user, which follows the CSI error whatever its source.

    It starts from the link's stated error, and an outer loop moves it until 1% of the planned rate
    is lost. With perfect CSI it is, and stays, 0 dB. It grows to ``most_db``, by default the step
    between two levels: more than that is of use only at the top level.
    """

    def __init__(self, cell: Cell, most_db: float | None = None) -> None:
        step_db = float(np.median(np.diff(cell.rates.levels.sinr_db)))
        self._most_db = step_db if most_db is None else most_db
        nmse = 0.0 if cell.link.csi_nmse_db is None else 10 ** (cell.link.csi_nmse_db / 10)
        deviation = np.sqrt(2 * nmse)  # of |h + e|², over |h|²
        first = min(1 + _DEVIATIONS * deviation, 10 ** (step_db / 10))
        self.factors: Floats = np.full(cell.n_ue, first)  #: (ue,), linear

    def learn(self, planned: Floats, carried: Floats) -> None:
        """Both are (ue,), in one unit. A user for whom nothing was planned keeps its margin."""
        _learn(self.factors, planned, carried, self._most_db)


@kernel
def _learn(factors: Floats, planned: Floats, carried: Floats, most_db: float) -> None:
    for ue in range(len(factors)):
        if planned[ue] > 0:
            excess = max(1 - carried[ue] / planned[ue], 0.0) - _LOSS_TARGET
            db = max(10 * np.log10(factors[ue]), _LEAST_DB * (excess > 0))
            factors[ue] = 10 ** (min(db * np.exp(_RESPONSE * excess), most_db) / 10)
