"""The steps of rate among which R³ chooses one for each user, and what users ask of them."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.link.rates import RateModel
from tracekit.phy.mcs import McsTable

_FURTHER_DB = np.arange(-20.0, 60.0, 1.5)
_UNITS = 1e4  # in a bit/s/Hz; scores are whole numbers, so that both back ends break ties alike
_MAX_RBS = 2**15 - 1  # the kernels count in int16


class Ladder:
    """The link's levels, continued at both ends for as long as the rate still changes there."""

    def __init__(self, rates: RateModel) -> None:
        levels = rates.levels
        below_db = _FURTHER_DB[levels.sinr_db[0] > _FURTHER_DB]
        above_db = _FURTHER_DB[levels.sinr_db[-1] < _FURTHER_DB]
        below, above = (rates.efficiency(10 ** (one / 10)) for one in (below_db, above_db))
        rising = np.diff(above, prepend=levels.efficiency.max()) > 0
        efficiency = np.r_[below, levels.efficiency, above[rising]]
        kept = np.flatnonzero(efficiency > 0)
        sinr_db = np.r_[below_db, levels.sinr_db, above_db[rising]]
        self.steps = McsTable(efficiency[kept], sinr_db[kept])
        self.mcs = np.clip(kept - len(below), 0, len(levels) - 1)  #: (step,), for a decision
        self.rate = np.rint(self.steps.efficiency * _UNITS).astype(np.int64)

    def rbs_for(self, amount: Floats) -> Ints:
        """(ue, step), the RBs that carry ``amount`` (ue,), in bit/s/Hz summed over RBs."""
        rbs = np.ceil(amount[:, None] / self.steps.efficiency * (1 - 1e-12))
        return np.minimum(rbs, _MAX_RBS).astype(np.int64)

    def in_units(self, amount: Floats) -> Ints:
        """``amount`` on the scale of ``rate``; an infinite one is more than any band carries."""
        return np.minimum(np.ceil(amount * _UNITS), 2**40).astype(np.int64)
