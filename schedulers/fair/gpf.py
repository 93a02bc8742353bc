"""GPF: Huang et al., §5."""

from tracekit.base.arrays import Floats, Ints
from tracekit.base.settings import Count
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.schedulers.fair.base import OptPfScheduler
from tracekit.schedulers.fair.gpf_kernels import best_sample


def tabulated_depth(n_ue: int) -> int:
    """§5.3 has 6, 3, 3 and 2 for 25, 50, 75 and 100 users; the nearest of those counts."""
    return 6 if n_ue < 38 else 3 if n_ue < 88 else 2


class GPF(OptPfScheduler):
    """PF by the best of many random MCS choices near each user's top MCS."""

    name = "gpf"
    has_gpu_path = True

    samples: Count = 300
    depth: Count | None = None

    def start(self, cell: Cell) -> None:
        super().start(cell)
        self._depth = min(self.depth or tabulated_depth(cell.n_ue), len(self._ladder))
        self._on_gpu = None
        if cell.backend == "gpu":
            from tracekit.schedulers.fair.gpf_gpu import DeviceGpf

            self._on_gpu = DeviceGpf(cell, self._ladder, self._depth, self.samples, self.window)

    def decide(self, observation: Observation) -> Decision:
        return (self._on_gpu.decide if self._on_gpu else super().decide)(observation)

    def _solve(self, supported: Ints, weights: Floats, tti: int) -> Decision:
        search = self._depth, self.samples, self._cell.seed, tti  # §5.3
        rungs = best_sample(supported, weights, self._ladder, self._efficiency, *search)
        return self._allocated(supported, rungs, weights)  # §5.2
