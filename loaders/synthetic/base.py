"""What the channel models share."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.chunks import lazy_ttis
from tracekit.settings import Count, Seed, Settings
from tracekit.trace import REQUIRED_DIMS, make_trace

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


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

    def _lazy_trace(
        self, read: Callable[[int, int], NDArray[Any]], frame_shape: tuple[int, ...], **facts: Any
    ) -> xr.Dataset:
        """A trace of ``h`` (rb, ue, antenna) or ``mcs`` (rb, ue), whose history can rebuild it."""
        name, dtype = ("h", np.complex64) if len(frame_shape) == 3 else ("mcs", np.int8)
        options = ", ".join(f"{key}={value!r}" for key, value in self)
        return make_trace(
            lazy_ttis(read, (self.n_tti, *frame_shape), dtype),
            REQUIRED_DIMS[name],
            origin="synthetic",
            history=f"synthesize({self.name!r}, {options})",
            **facts,
        )
