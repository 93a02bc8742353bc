"""A warning for a replay in which most scheduled layers carry nothing."""

import collections
import warnings

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell
from tracekit.engine.referees.base import Outcome
from tracekit.link.options import is_csi_late

_NOTHING = 0.01  # bit/s/Hz: a twentieth of the lowest MCS
_MIN_LAYERS = 20  # fewer say little about the replay
_DIAGNOSED_TTIS = 50
_NO_SINR = np.zeros((0, 0))

_CAUSES = {
    "crowded": (
        "Too many users share an RB for this channel, so that zero forcing leaves them too little "
        "SINR. Lower max_layers, which the slicing schedulers take as 'auto' too, or use sus."
    ),
    "weak": (
        "Even alone on an RB, these users are too weak. Check the link budget ({budget}), or "
        "schedule only where observation.efficiency is above 0."
    ),
    "stale": (
        "The channel is worse than the late, noisy or held CSI promised, and no MCS has a margin "
        "for that. Use Link(rate='bler'), whose link adaptation keeps one, or fewer layers."
    ),
    "mcs": (
        "A user has one MCS on all of its RBs, and these RBs do not reach it. Name a lower MCS or "
        "none, or use a scheduler that chooses RBs and MCS together, such as pf-ascent."
    ),
    "blocks": (
        "Most transport blocks fail. Link adaptation needs some hundreds of blocks for each user "
        "to find its margin: replay more TTIs, or use fewer layers or better CSI."
    ),
}

_STALE_WITHOUT_HARQ = (
    "The channel is worse than the late, noisy or held CSI promised, by more than the step from "
    "one MCS to the next. Use better CSI, or Link(rate='shannon'), which needs no margin."
)
# A unit's streams also meet those of the others, so weak ones cannot be told from crowded ones.
_POOR_STREAMS = (
    "These streams are too weak, or interfere too much. Check the link budget ({budget}), or serve "
    "each user from fewer units, as jfcs and its benchmarks do with a lower n_path."
)
_POOR_CELLS = (
    "These users are too weak against noise and other cells, or too many share an RB. Check the "
    "link budget ({budget}), lower max_layers, or use sus or coordinated."
)
_CAUSES_BY_SYSTEM = {
    "network": {
        "crowded": _POOR_CELLS,
        "weak": _POOR_CELLS,
        "mcs": _CAUSES["stale"].replace("late, noisy or held CSI", "late reports of interference"),
    },
    "uplink": {
        "crowded": (
            "The users on an RB are too weak, or too alike for zero forcing. Check the link budget "
            "({budget}), or use fewer beams at once, as with a lower Link(rf_chains=...)."
        ),
        "weak": (
            "Even alone on an RB, these users are too weak. Check the link budget ({budget}), or "
            "spread each user's power over fewer RBs."
        ),
        "stale": _STALE_WITHOUT_HARQ,
    },
    "multi-ru": {"crowded": _POOR_STREAMS, "weak": _POOR_STREAMS, "stale": _STALE_WITHOUT_HARQ},
}


class WastedLayersWarning(UserWarning):
    pass


class WasteWatch:
    def __init__(self, cell: Cell, system: str, hold_tti: int) -> None:
        self._cell, self._system, link = cell, system, cell.link
        self._counts = np.zeros(2, np.int64)  # scheduled layers, and those that carried nothing
        self._causes: collections.Counter[str] = collections.Counter()
        self._n_diagnosed = 0
        self._is_csi_off = hold_tti > 1 or is_csi_late(link) or link.csi_nmse_db is not None
        # A user who asks for many failed blocks needs no warning of them.
        self._limit = max(0.5, link.bler_target + 0.2) if cell.rates.has_harq else 0.5

    def see(self, outcome: Outcome) -> None:
        ues, carried = outcome.ues, outcome.carried
        if carried is None:
            carried = outcome.rate_bps[ues] / self._cell.rb_bandwidth_hz
        sinr = outcome.expected_sinr
        sinr = _NO_SINR if sinr is None or self._system == "downlink" else sinr
        if _count(ues, sinr, carried, self._counts) and self._n_diagnosed < _DIAGNOSED_TTIS:
            self._n_diagnosed += 1
            self._diagnose(outcome, (ues >= 0) & (sinr > 0 if sinr.any() else True), carried)

    def _diagnose(self, outcome: Outcome, active: Bools, carried: Floats) -> None:
        wasted, foreseen = active & (carried < _NOTHING), np.zeros_like(active)
        if outcome.expected_sinr is not None:
            foreseen = wasted & (self._cell.rates.efficiency(outcome.expected_sinr) < _NOTHING)
        shared = active.sum(axis=1, keepdims=True) > 1
        other = "blocks" if self._cell.rates.has_harq else "stale" if self._is_csi_off else "mcs"
        self._causes["crowded"] += int((foreseen & shared).sum())
        self._causes["weak"] += int((foreseen & ~shared).sum())
        self._causes[other] += int((wasted & ~foreseen).sum())

    def warn(self, scheduler_name: str, budget: str) -> None:
        scheduled, wasted = self._counts
        if scheduled >= _MIN_LAYERS and wasted > self._limit * scheduled:
            kind = "network" if self._cell.network else self._system
            causes = _CAUSES | _CAUSES_BY_SYSTEM.get(kind, {})
            cause = causes[self._causes.most_common(1)[0][0]].format(budget=budget)
            warnings.warn(
                f"{wasted / scheduled:.0%} of the layers that {scheduler_name} scheduled carried "
                f"nothing. {cause}",
                WastedLayersWarning,
                stacklevel=4,
            )


@kernel
def _count(ues: Ints, sinr: Floats, carried: Floats, counts: Ints) -> bool:
    """Add one TTI to ``counts``, and say whether most of its layers were wasted.

    Power control lists the users that it may serve, and leaves some of them no power, and so no
    ``sinr``. Those count only if it finds none worth any.
    """
    scheduled, wasted, has_any = 0, 0, False
    for rb in range(len(sinr)):
        for own in sinr[rb]:
            has_any |= own > 0
    for rb in range(len(ues)):
        for layer in range(ues.shape[1]):
            if ues[rb, layer] >= 0 and (not has_any or sinr[rb, layer] > 0):
                scheduled += 1
                wasted += carried[rb, layer] < _NOTHING
    counts[0] += scheduled
    counts[1] += wasted
    return 2 * wasted > scheduled
