"""GPF: Huang et al., §5."""

from tracekit.base.settings import Count
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.schedulers.fair.base import OptPfScheduler, Problem
from tracekit.schedulers.fair.gpf_kernels import best_sample


def tabulated_depth(n_ue: int) -> int:
    """§5.3 has 6, 3, 3 and 2 for 25, 50, 75 and 100 users; the nearest of those counts."""
    return 6 if n_ue < 38 else 3 if n_ue < 88 else 2


class GPF(OptPfScheduler):
    """PF by the best of many random MCS choices near each user's top MCS."""

    name = "gpf"
    has_gpu_path = True
    _search_options = ("samples", "depth")

    samples: Count = 300
    depth: Count | None = None

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._depth = min(self.depth or tabulated_depth(cell.n_ue), len(self._ladder))
        self._on_gpu = None
        if cell.backend == "gpu":
            from tracekit.schedulers.fair.gpf_gpu import DeviceGpf

            self._on_gpu = DeviceGpf(cell, self._ladder, self._depth, self.samples)

    def decide(self, observation: Observation) -> Decision:
        if self._on_gpu and self._cell.rates.stepped and observation.backlog_bits is None:
            supported = self._on_gpu.supported(observation)
            return self._on_gpu.solve(supported, self._pf_weights(observation), observation.tti)
        return super().decide(observation)

    def _solve(self, problem: Problem) -> Decision:
        supported, weights, tti, _ = problem
        if self._on_gpu:
            return self._on_gpu.solve(self._on_gpu.uploaded(supported), weights, tti)
        search = self._depth, self.samples, self._cell.seed, tti  # §5.3
        rungs = best_sample(supported, weights, self._ladder, self._efficiency, *search)
        return self._allocated(problem, rungs)  # §5.2
