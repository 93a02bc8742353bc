"""What the loaders of simulators' output share."""

from pathlib import Path
from typing import Any, Literal

import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import Variable, check_not_silent, choose, without_single
from tracekit.trace.dataset import make_trace

Direction = Literal["downlink", "uplink"]


class SimulatorOutput(Loader):
    """A complex array with a known order of axes, saved in any general-purpose file."""

    variable: Variable | None = None

    def _channel(self, path: Path) -> Stored:
        variable, stored = choose(path, arrays_in(path), self.variable)
        if stored.dtype.kind != "c":
            raise TracekitError(
                f"{path}: {variable!r} is not complex. Give variable=(real, imaginary), or open it "
                "with format='array'."
            )
        check_not_silent(path, stored)
        return stored

    def _is_downlink(self, path: Path, stored: Stored, direction: Direction | None) -> bool:
        if direction is None:
            raise TracekitError(
                f"{path} holds a response of shape {stored.shape}, and does not say which side is "
                f"the base station. Use tk.open_trace(path, format={self.name!r}, "
                "direction='downlink') if it transmits, or 'uplink' if it receives."
            )
        return direction == "downlink"

    def _trace(self, h: xr.DataArray, **facts: Any) -> xr.Dataset:
        h = without_single(h, "ru", "ue_antenna")
        return make_trace(h.data, list(map(str, h.dims)), **facts)
