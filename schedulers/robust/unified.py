"""Unified scheduling for MU-MIMO, from its outline in Wu et al., §X."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints, frozen
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.phy.layers import IN_SPAN_SHARE, new_layers, put_layer, zf_gain
from tracekit.phy.mcs import highest_mcs
from tracekit.schedulers.robust.base import SamplingScheduler
from tracekit.schedulers.robust.kernels import zero_force


class MuUnified(SamplingScheduler):
    """Greedy throughput by zero forcing on the mean CSI sample; qos_bps is only measured."""

    name = "mu-unified"

    count_spread: bool = True  #: False takes the mean for the channel itself, as the paper does

    def start(self, cell: Cell) -> None:
        super().start(cell)
        shape = (len(self._widths), min(cell.n_antenna, cell.n_ue))
        self._plan = (
            np.full(shape, -1),
            np.full(cell.n_ue, -1),
            np.zeros((*shape, cell.n_antenna), np.complex64),
        )

    def decide(self, observation: Observation) -> Decision:
        if self._is_plan_due(observation.tti):
            mean, variance = self._mean_and_spread()
            table = self._cell.mcs_table
            channels = frozen(mean), variance * self.count_spread
            self._plan = _plan(*channels, self._widths, table.efficiency, table.thresholds)
        self._take_sample(observation)
        return self._decision(*self._plan)


@kernel
def _plan(
    mean: Complexes, variance: Floats, widths: Ints, efficiency: Floats, thresholds: Floats
) -> tuple[Ints, Ints, Complexes]:
    """Add the user and MCS that raise throughput most, on each RBG where they do; and repeat."""
    n_rbg, n_ue, n_antenna = mean.shape
    ues, mcs = np.full((n_rbg, min(n_antenna, n_ue)), -1, np.int64), np.full(n_ue, -1, np.int64)
    counts, layers = np.zeros(n_rbg, np.int64), new_layers(ues.shape[1], n_antenna)
    while True:
        rise = np.zeros((n_ue, len(efficiency), n_rbg))
        for rbg in range(n_rbg):
            count = counts[rbg] + 1
            if count > ues.shape[1]:
                continue
            for layer in range(count - 1):
                put_layer(layers, layer, mean, rbg, ues[rbg, layer], 0.0)
            for ue in range(n_ue):
                if mcs[ue] >= 0 or not put_layer(layers, count - 1, mean, rbg, ue, IN_SPAN_SHARE):
                    continue
                loss = 0.0
                for layer in range(count):
                    own = ues[rbg, layer] if layer < count - 1 else ue
                    sinr = zf_gain(layers, count, layer) / (
                        count + variance[rbg, own] * (count - 1)
                    )
                    if own != ue and sinr < thresholds[mcs[own]]:
                        loss = np.inf  # an earlier user is never pushed out
                for level in range(highest_mcs(thresholds, sinr) + 1):
                    rise[ue, level, rbg] = max(0.0, efficiency[level] - loss) * widths[rbg]
        best, level = divmod(rise.sum(axis=2).argmax(), len(efficiency))
        if not rise[best, level].any():
            break
        mcs[best] = level
        for taken in np.flatnonzero(rise[best, level]):
            ues[taken, counts[taken]] = best
            counts[taken] += 1

    weights = np.empty((*ues.shape, n_antenna), np.complex64)
    for group in range(n_rbg):
        zero_force(layers, mean, group, ues[group], weights[group])
    return ues, mcs, weights
