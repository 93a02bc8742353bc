"""The offline heuristic: §V-A."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.solver import Program
from tracekit.engine.contract import Decision
from tracekit.schedulers.hybrid.base import UplinkScheduler
from tracekit.schedulers.hybrid.kernels import lay_out
from tracekit.schedulers.hybrid.relaxation import add_streams, rounded


class HbfOffline(UplinkScheduler):
    """Uplink: a linear program on each beam, the most loaded beams, and MCS-aware power."""

    name = "hbf-offline"

    def _solve(self, g: Complexes, weights: Floats) -> Decision:
        by_beam = self._per_beam_programs(g, weights)  # step 1
        selection = self._load_aware(g, weights, by_beam, best=True)  # steps 2 and 3
        return self._decision(self._uncrowded(g, weights, selection))  # step 4

    def _per_beam_programs(self, g: Complexes, weights: Floats) -> Ints:
        """Problem (26), relaxed, for all beams in one program: they share no row."""
        by_beam = np.full((len(self._beams), self._cell.n_rb), -1)
        beams, ues = np.nonzero(self._member & (weights > 0))
        snr = np.abs(g[:, ues, beams].T) ** 2  # (pair, block)
        pair, block = np.indices(snr.shape).reshape(2, -1)
        program = Program()
        prbs, stream, _ = add_streams(program, snr.ravel(), pair, weights[ues], self._levels)
        if not len(prbs):
            return by_beam
        rows = beams[pair[stream]] * len(g) + block[stream]
        program.at_most(np.tile(self._widths, len(by_beam)), (rows, prbs, 1))
        given = np.bincount(stream, program.maximise().values, snr.size).reshape(snr.shape)
        for beam, row in enumerate(by_beam):
            own = ues[beams == beam]
            lay_out(rounded(given[beams == beam], weights[own]), own, self._widths, row)
        return by_beam
