"""R³, and the same scheduler under a Gaussian model of the channel."""

import math
import time
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field
from scipy import special

from tracekit.base.arrays import Bools, Complexes, Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Natural, NonNegative, Risk
from tracekit.compute.jit import CompileClock
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.schedulers.robust import near_rt_kernels, rt_kernels
from tracekit.schedulers.robust.base import SamplingScheduler
from tracekit.schedulers.robust.kernels import GUARANTEE, across_lanes
from tracekit.schedulers.robust.near_rt_kernels import Demand, build_table, score_all
from tracekit.schedulers.robust.rt_kernels import Plan, evaluate, fill_basis, mixed_weights, mixture

_ERROR_COVERAGE = 0.95  # the default ball holds this share of the CSI errors
_MAX_NEEDED_RBS = 2**15 - 1


class Evidence(NamedTuple):
    """A guarantee must hold, at worst within ``theta``, on ``required`` of the channels."""

    planes: Floats  # (rbg, ue, antenna, part, sample)
    n_sample: int
    theta: Floats  # (rbg, ue)
    required: int


def required_passes(n_sample: int, risk: float, confidence: float) -> int:
    """The paper's N(1 − ε), raised until a user at just that risk would pass only by rare luck.

    It exceeds ``n_sample`` if there are too few samples for that confidence.
    """
    luck = special.bdtrc(np.arange(-1, n_sample), n_sample, 1 - risk)  # of at least 0, 1, … passes
    return max(math.ceil(n_sample * (1 - risk) - 1e-9), int((luck > 1 - confidence).sum()))


class R3(SamplingScheduler):
    """MU-MIMO from a few past CSI samples; each user gets qos_bps, but for a share risk of TTIs."""

    name = "r3"
    has_gpu_path = True
    _counts_samples: ClassVar[bool] = True

    risk: Risk = 0.1
    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.9  #: 0 gives the paper's sample rule
    theta: NonNegative | None = None  #: relative to each user's ‖h‖; by default from the CSI error
    g_rate: Count = 10
    g_corr: Annotated[int, Field(ge=1, le=8)] = 4
    near_rt_candidates: Natural = 4096
    rt_candidates: Count = 128

    def start(self, cell: Cell) -> None:
        super().start(cell)
        if self._counts_samples and self.confidence and not self._can_guarantee(self.samples):
            needed = math.ceil(math.log(1 - max(self.confidence, 0.5)) / math.log(1 - self.risk))
            raise TracekitError(
                f"{self.name}: {self.samples} samples cannot vouch for a risk of {self.risk:g}. "
                f"Take {needed} or more, raise risk, or set confidence=0 for the paper's rule."
            )
        self._n_layer = min(self.g_corr, self.g_rate, cell.n_antenna, cell.n_ue)
        efficiency = cell.mcs_table.efficiency
        self._rate = np.rint(efficiency * 1e4).astype(np.int64)
        needed = np.ceil(self._qos_bps[:, None] / (efficiency * cell.rb_bandwidth_hz) - 1e-9)
        self._needed_rbs = np.minimum(needed, _MAX_NEEDED_RBS).astype(np.int64)
        self._relative_theta = self._error_radius() if self.theta is None else self.theta
        self._basis = np.zeros(
            (len(self._widths), self.samples, self._n_layer, cell.n_antenna), np.complex64
        )
        self._hand_over(np.full((len(self._widths), self._n_layer), -1), np.full(cell.n_ue, -1))
        self._search: Any = near_rt_kernels.search
        self._best_candidate: Any = rt_kernels.best_candidate
        if cell.backend == "gpu":
            from tracekit.schedulers.robust import r3_gpu

            self._search, self._best_candidate = r3_gpu.search, r3_gpu.best_candidate

    def decide(self, observation: Observation) -> Decision:
        with CompileClock() as clock:
            start_s, near_rt_time_s = time.perf_counter(), 0.0
            if self._is_plan_due(observation.tti):
                self._near_rt_loop(observation)
                near_rt_time_s = time.perf_counter() - start_s - clock.elapsed_s
            weights, guaranteed = self._rt_loop(observation.tti)
            if (slot := self._take_sample(observation)) is not None:
                fill_basis(self._store, self._plan.ues, np.array([slot]), self._basis)
            rt_time_s = time.perf_counter() - start_s - clock.elapsed_s - near_rt_time_s
        times = {"near_rt_time_s": near_rt_time_s, "rt_time_s": rt_time_s}
        return self._decision(self._plan.ues, self._mcs, weights, guaranteed=guaranteed, **times)

    def _near_rt_loop(self, observation: Observation) -> None:
        """§VIII. If not all guarantees fit with the neediest first, the cheapest go first."""
        table, evidence = self._cell.mcs_table, self._evidence(planning=True)
        top_mcs = table.highest_mcs(self._mean_gain().max(axis=0)).astype(np.int64)
        if observation.backlog_bits is not None:
            top_mcs[(observation.backlog_bits == 0) & (self._qos_bps == 0)] = -1
        demand = Demand(
            self._widths,
            self._needed_rbs,
            top_mcs,
            self._rate,
            evidence.n_sample,
            evidence.required,
        )
        channels = evidence.planes, self._held.mean(axis=0), evidence.theta, table.thresholds
        starts = []
        for neediest_first in (True, False):
            start = build_table(
                *channels, demand, (self.g_rate, self._n_layer), neediest_first
            )  # step 1
            scores = score_all(start[0], demand, start[1])[:, 0]
            starts.append((int(scores.sum()), start))
            if scores.min() >= GUARANTEE:
                break
        pools, subsets = max(starts, key=lambda one: one[0])[1]
        subsets = self._search(
            pools, demand, subsets, self.near_rt_candidates, self._cell.seed, observation.tti
        )  # steps 2–4

        mcs = score_all(pools, demand, subsets)[:, 1]
        taken = (subsets[:, None] >> np.arange(self._n_layer) & 1 == 1) & (pools.pools >= 0)
        ues = np.take_along_axis(
            np.where(taken, pools.pools, -1), np.argsort(~taken, axis=1, kind="stable"), axis=1
        )
        self._hand_over(ues, mcs)
        fill_basis(self._store, ues, np.arange(len(self._held)), self._basis)

    def _hand_over(self, ues: Ints, mcs: Ints) -> None:
        self._mcs = np.maximum(mcs, 0)
        needed_rbs = self._needed_rbs[np.arange(len(mcs)), self._mcs]
        threshold = self._cell.mcs_table.thresholds[self._mcs].astype(np.float32)
        self._plan = Plan(ues, self._widths, threshold, self._rate[self._mcs], needed_rbs)

    def _rt_loop(self, tti: int) -> tuple[Complexes, Bools]:
        """§IX: weights (rbg, layer, antenna), and which users' guarantees they keep."""
        n_held, seed = len(self._held), self._cell.seed
        if n_held == 0:
            return self._basis[:, 0].copy(), self._qos_bps == 0
        problem = *self._evidence(planning=False), self._plan, self._basis
        best = self._best_candidate(*problem, n_held, self.rt_candidates, seed, tti)
        guaranteed = evaluate(*problem, n_held, best, 1, seed, tti)[1][:, 0]
        weights = mixed_weights(self._basis, mixture(n_held, seed, tti, best))
        enough = n_held == self.samples or self._can_guarantee(n_held)
        return weights, (guaranteed & enough) | (self._qos_bps == 0)

    def _can_guarantee(self, n_sample: int) -> bool:
        """Whether passing on all of so many samples says anything about so small a risk."""
        return required_passes(n_sample, self.risk, max(self.confidence, 0.5)) <= n_sample

    def _evidence(self, planning: bool) -> Evidence:
        """Planning picks the best of many candidates on these samples, so it needs the margin."""
        n_held = len(self._held)
        required = min(n_held, required_passes(n_held, self.risk, self.confidence * planning))
        theta = self._relative_theta * np.sqrt(self._mean_gain().mean(axis=0))
        return Evidence(
            across_lanes(self._held), n_held, np.tile(theta, (len(self._widths), 1)), required
        )

    def _mean_gain(self) -> Floats:
        return np.vecdot(self._held, self._held).real.mean(axis=0, dtype=float)

    def _error_radius(self) -> float:
        nmse_db, n_antenna = self._cell.link.csi_nmse_db, self._cell.n_antenna
        if nmse_db is None:
            return 0.0
        return math.sqrt(
            10 ** (nmse_db / 10) * special.gammaincinv(n_antenna, _ERROR_COVERAGE) / n_antenna
        )


class R3Gaussian(R3):
    """r3, but its guarantees rest on a Gaussian fitted to the samples."""

    name = "r3-gaussian"
    _counts_samples = False

    def _evidence(self, planning: bool) -> Evidence:
        """A beam's share of a Gaussian error exceeds σ·√ln(n / ε) with probability ε / n."""
        mean, variance = self._mean_and_spread()
        n_beam = self._n_layer if planning else 1
        theta = np.sqrt(variance * math.log(n_beam / self.risk))
        return Evidence(across_lanes(mean[None]), 1, theta, 1)
