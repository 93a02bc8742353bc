"""Channels that DeepMIMO has generated (versions 2 to 4)."""

from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.base.settings import Count, Positive
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.variables import labelled
from tracekit.loaders.simulated.base import SimulatorOutput

_DIMS = ("ue", "ue_antenna", "antenna", "rb", "tti")


class DeepMimoChannels(SimulatorOutput):
    """DeepMIMO's (user, rx antenna, tx antenna, subcarrier[, time]) arrays."""

    name = "deepmimo"

    fft_size: Count | None = None
    bandwidth_hz: Positive | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if lister_for(path) is None:
            return False
        return any(
            name.replace(".", "/").endswith("user/channel") and not stored.n_cell_axis
            for name, stored in arrays_in(path).items()
        )

    def open(self, path: Path) -> xr.Dataset:
        stored = self._channel(path)
        h = labelled(path, stored, _DIMS[: max(4, len(stored.shape))])
        if self.fft_size is None:
            scale, spacing_hz = "with DeepMIMO's factor 1/√fft_size left in", None
        else:
            h = h * np.float32(np.sqrt(self.fft_size))
            scale = f"times √{self.fft_size}, so that |h|² is the path gain"
            spacing_hz = self.bandwidth_hz and self.bandwidth_hz / self.fft_size
        reachable = (h != 0).any([dim for dim in h.dims if dim != "ue"])
        return self._trace(
            h,
            origin="ray-traced",
            history=f"DeepMIMO channels, {scale}",
            coords={"reachable": reachable.variable},
            rb_bandwidth_hz=spacing_hz,
        )
