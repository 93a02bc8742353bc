"""What the uplink schedulers share: PF weights, and the last step of each of them."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count
from tracekit.engine.averages import PfAverages
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.schedulers.hybrid.kernels import select_beams
from tracekit.schedulers.hybrid.power_kernels import Levels, share_power
from tracekit.schedulers.hybrid.zf_kernels import combined_snr

_FIRST_AVERAGE = 2.0  # §VI-C, read as bit/s/Hz on one PRB


def concave_envelope(thresholds: Floats, efficiency: Floats) -> Ints:
    """The levels at the corners of the least concave function above the rate function, Eq. (19)."""
    corners: list[int] = []
    snr = rate = 0.0
    while (first := corners[-1] + 1 if corners else 0) < len(thresholds):
        corners.append(
            first + int(np.argmax((efficiency[first:] - rate) / (thresholds[first:] - snr)))
        )
        snr, rate = thresholds[corners[-1]], efficiency[corners[-1]]
    return np.array(corners)


class UplinkScheduler(Scheduler):
    """SNRs here are those of a user who puts its whole power on one PRB; power is a share of it."""

    system = "uplink"

    window: Count = 10

    def start(self, cell: Cell) -> None:
        assert cell.uplink is not None
        if any(one.private for one in cell.slices):
            raise TracekitError(f"{self.name} cannot keep slices private. Leave private=True out.")
        self._cell, self._uplink = cell, cell.uplink
        self._averages = PfAverages(cell, self.window, _FIRST_AVERAGE)
        table = cell.mcs_table
        corners = frozen(concave_envelope(table.thresholds, table.efficiency))
        self._levels = Levels(table.thresholds, table.efficiency, corners)
        self._first_rbs = np.arange(0, cell.n_rb, cell.uplink.block_rbs)
        self._widths = frozen(np.diff(self._first_rbs, append=cell.n_rb))
        self._beams = np.setdiff1d(cell.uplink.matched, -1)
        self._n_chain = min(cell.uplink.rf_chains, len(self._beams), cell.n_antenna)
        self._member = frozen((cell.uplink.matched == self._beams[:, None, None]).any(axis=2))
        self._colour = frozen(cell.uplink.beam_gram[np.ix_(self._beams, self._beams)])
        self._scale = np.sqrt(cell.tx_power_w / cell.noise_w)
        self._combined_snr = combined_snr
        if cell.backend == "gpu":
            from tracekit.schedulers.hybrid import hybrid_gpu

            self._combined_snr = hybrid_gpu.combined_snr

    def decide(self, observation: Observation) -> Decision:
        weights = self._averages.weights(observation)
        if observation.backlog_bits is not None:
            weights *= observation.backlog_bits > 0
        by_block = observation.h[:: self._uplink.block_rbs].take(self._beams, axis=2)
        return self._solve(by_block * self._scale, weights / (weights.max() or 1.0))

    def _solve(self, g: Complexes, weights: Floats) -> Decision:
        """``g`` is (block, ue, matched beam), in units of the noise."""
        raise NotImplementedError

    def _load_aware(
        self, g: Complexes, weights: Floats, by_beam: Ints, mcs_aware: bool
    ) -> tuple[Ints, Ints]:
        """Steps 2 and 3: positions among the matched beams, and their users (rb, chain)."""
        return select_beams(
            g, weights, by_beam, self._widths, self._levels, self._n_chain, mcs_aware
        )

    def _finished(
        self, g: Complexes, beams: Ints, ues: Ints, mcs_aware: bool
    ) -> tuple[Decision, Floats]:
        """Step 4: zero forcing and power. Also gives what each user will carry, in bit/s/Hz."""
        ues, snr = self._combined_snr(g, self._colour, beams, ues, self._widths)
        share, carried = share_power(snr, ues, self._cell.n_ue, self._levels, mcs_aware)
        return Decision(
            ues, beams=self._beams[beams], power_w=share * self._cell.tx_power_w
        ), carried
