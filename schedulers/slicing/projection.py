"""Slicing by projection: tracekit's own."""

from tracekit.base.arrays import Floats, frozen
from tracekit.base.settings import Count, Natural, Share
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import refuse_if_set, warn_if_set
from tracekit.schedulers.slicing.base import ONE_LAYER, SlicingScheduler
from tracekit.schedulers.slicing.projection_kernels import Search, allocate

_MAX_SNR = 1e12  # keeps the products of SNRs within float32


class SliceProjection(SlicingScheduler):
    """Meets SLAs with few RBs, by adding and swapping users for the most deficit-weighted rate."""

    name = "slice-projection"

    rb_trials: Count = 1  #: the most promising free RBs are all filled, and the best one is kept
    swap_passes: Natural = 0  #: over an RB's users, each giving way to any who is better
    lookahead_tti: Natural = 2  #: spare layers serve what will be owed within this many TTIs
    fairness_exponent: Share = 0.4  #: a PF slice weighs its users by 1 / (bits received)^this

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._check_options()
        curve = cell.rates.fitted_curve
        ends = curve.min_sinr / curve.gap, min(curve.max_sinr / curve.gap, _MAX_SNR)
        self._search = Search(float(curve.gap), *ends, self.rb_trials, self.swap_passes)

    def decide(self, observation: Observation) -> Decision:
        deficits = self._deficits(observation)
        wants = self._deficits(observation, self.lookahead_tti)
        users = self._users(observation)
        ues = allocate(observation.h, users, deficits, wants, self._terms, self._search)
        return self._decision(observation, ues)

    def _weights(self, observation: Observation, gain: Floats) -> Floats:
        # DRS sets 1 / R̂ against gains. Against rates, which differ far less, it would level the
        # users almost entirely, at a high price in RBs.
        return frozen(self._fairness(observation) ** self.fairness_exponent)

    def _check_options(self) -> None:
        cell, one_layer = self._cell, self._terms.max_layers == 1
        if cell.n_rb == 1:
            warn_if_set(self, "rb_trials", "the trace has one RB")
        if one_layer:
            warn_if_set(self, "swap_passes", ONE_LAYER)
        if not any(len(members) > 1 for members in self._pf_slices):
            refuse_if_set(self, "fairness_exponent", "no slice of several users has policy='pf'")
        shared = [one for one in cell.slices if not one.private]
        if len(shared) < 2 or not any(one.sla_bps and one.delay_s is None for one in shared):
            reason = "it weighs slices that share RBs by their sla_bps, and there are none such"
            warn_if_set(self, "lookahead_tti", reason)
