"""Frequency responses from QuaDRiGa's ``qd_channel.fr``."""

from pathlib import Path

import xarray as xr

from tracekit.base.settings import Positive
from tracekit.loaders.containers.variables import labelled
from tracekit.loaders.simulated.base import Direction, SimulatorOutput


class Quadriga(SimulatorOutput):
    """QuaDRiGa's (rx antenna, tx antenna, carrier, snapshot): one link, or a cell of them."""

    name = "quadriga"

    direction: Direction | None = None
    bandwidth_hz: Positive | None = None

    def open(self, path: Path) -> xr.Dataset:
        stored = self._channel(path)
        downlink = self._is_downlink(path, stored, self.direction)
        ends = ("ue_antenna", "antenna") if downlink else ("antenna", "ue_antenna")
        links = ((), ("ue",), ("ue", "ru"))[min(stored.n_cell_axis, 2)]
        h = labelled(path, stored, (*links, *ends, "rb", "tti"))
        return self._trace(
            h,
            origin="synthetic",
            history=f"QuaDRiGa {self.direction} response",
            rb_bandwidth_hz=self.bandwidth_hz and self.bandwidth_hz / h.sizes["rb"],
        )
