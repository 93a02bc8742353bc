"""What the channel models share."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.limits import check_claimed_size, check_loadable
from tracekit.base.settings import Count, Seed, Settings
from tracekit.trace.chunks import lazy_runs
from tracekit.trace.dataset import REQUIRED_DIMS, make_trace

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


def phasors(turns: Floats) -> Complexes:
    """exp(j2π·turns) in complex64. Whole turns go first, so late TTIs lose no precision."""
    angle = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


class Model(Settings):
    """A channel model. Its fields are the options of ``synthesize``."""

    name: ClassVar[str]

    n_tti: Count = 1000
    seed: Seed = 0

    @classmethod
    def owner(cls) -> str:
        return cls.name

    def build(self) -> xr.Dataset:
        raise NotImplementedError

    def idle_options(self) -> dict[str, str | None]:
        """For each option that may be unable to act: why it is so here, or None."""
        raise NotImplementedError

    def _checked_frame(self, *frame_shape: int) -> tuple[int, ...]:
        """The shape of one TTI, before anything of that size is drawn."""
        check_claimed_size(f"synthesize({self.name!r})", (self.n_tti, *frame_shape))
        check_loadable(f"One TTI of synthesize({self.name!r})", 8 * math.prod(frame_shape))
        return frame_shape

    def _lazy_trace(
        self, read: Callable[[int, int], NDArray[Any]], frame_shape: tuple[int, ...], **facts: Any
    ) -> xr.Dataset:
        """A trace whose history can rebuild it. ``dims`` are needed only for further axes."""
        name, dtype = ("h", np.complex64) if len(frame_shape) > 2 else ("mcs", np.int8)
        options = ", ".join(f"{key}={value!r}" for key, value in self)
        return make_trace(
            lazy_runs(read, (self.n_tti, *frame_shape), dtype),
            facts.pop("dims", REQUIRED_DIMS[name]),
            origin="synthetic",
            history=f"synthesize({self.name!r}, {options})",
            **facts,
        )
