"""Semi-orthogonal user selection with PF weights (Yoo and Goldsmith, IEEE JSAC, 2006)."""

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.base.settings import Count, Share
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.slices import private_slice_of_ue
from tracekit.phy.span import MIN_OUTSIDE_SHARE, Span, add_user, amplification, new_span
from tracekit.schedulers.fair.everyday import PF


class SUS(PF):
    """Multi-user PF: each RB gathers nearly orthogonal users, who are served by zero forcing."""

    name = "sus"

    max_layers: Count = 16
    correlation_threshold: Share = 0.5

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._n_layer = min(self.max_layers, cell.n_antenna, cell.n_ue)
        self._private = private_slice_of_ue(cell.slices, cell.slice_of_ue)

    def decide(self, observation: Observation) -> Decision:
        if self._n_layer == 1:  # as on a trace of MCS indices
            return super().decide(observation)
        cell = self._cell
        return Decision(
            _select(
                observation.h,
                observation.gain * (cell.tx_power_w / cell.noise_w),
                self._averages.weights(observation),
                self._private,
                self._n_layer,
                self.correlation_threshold,
                cell.link.power_mode == "shared",
                cell.mcs_table.thresholds[0] if cell.link.rate != "shannon" else 0.0,
            )
        )


@kernel
def _select(
    h: Complexes,
    snr: Floats,
    weights: Floats,
    private: Ints,
    max_layers: int,
    threshold: float,
    shared_power: bool,
    min_sinr: float,
) -> Ints:
    """Users (rb, layer). An RB is full once a further user would not raise its weighted rate."""
    ues = np.full((len(h), max_layers), -1, np.int64)
    for rb in range(len(h)):
        span, eligible, total = new_span(h, rb, max_layers), snr[rb] > 0, 0.0
        for count in range(max_layers):
            share = 1 / (count + 1) if shared_power else 1.0
            ue, top = -1, 0.0
            for other in range(len(eligible)):
                sinr = snr[rb, other] * share * span.outside[other]
                if eligible[other] and sinr >= min_sinr:
                    merit = weights[other] * np.log1p(sinr)
                    if merit > top:
                        ue, top = other, merit
            if ue < 0:
                break
            before = span.outside.copy()
            add_user(span, count, ue)
            raised = _weighted_rate(span, count + 1, snr[rb] * share, weights, min_sinr)
            if raised <= total:
                break
            ues[rb, count], total = ue, raised
            for other in range(len(eligible)):
                eligible[other] &= (
                    before[other] - span.outside[other] <= threshold**2
                    and span.outside[other] > MIN_OUTSIDE_SHARE
                    and private[other] == private[ue]
                )
    return ues


@kernel
def _weighted_rate(span: Span, count: int, snr: Floats, weights: Floats, min_sinr: float) -> float:
    total = 0.0
    for layer, ue in enumerate(span.ues[:count]):
        sinr = snr[ue] / amplification(span, layer)
        total += weights[ue] * np.log1p(sinr) * (sinr >= min_sinr)
    return total
