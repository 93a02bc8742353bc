"""Frequency responses from Sionna's ``cir_to_ofdm_channel``."""

from pathlib import Path

import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Natural
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.variables import labelled
from tracekit.loaders.simulated.base import Direction, SimulatorOutput

_USERS, _STATIONS = ("ue", "ue_antenna"), ("ru", "antenna")


class Sionna(SimulatorOutput):
    """Sionna's (batch, rx, rx antenna, tx, tx antenna, time, subcarrier) arrays."""

    name = "sionna"

    direction: Direction | None = None
    batch: Natural | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if lister_for(path) is None:
            return False
        return any(len(stored.shape) == 7 for stored in arrays_in(path).values())

    def open(self, path: Path) -> xr.Dataset:
        stored = self._channel(path)
        downlink = self._is_downlink(path, stored, self.direction)
        ends = (*_USERS, *_STATIONS) if downlink else (*_STATIONS, *_USERS)
        h = labelled(path, stored, ("batch", *ends, "tti", "rb"))
        n_batch, batch = h.sizes["batch"], self.batch or 0
        if batch >= n_batch or (self.batch is None and n_batch > 1):
            raise TracekitError(
                f"{path} holds {n_batch} independent drops. Choose one with batch=0 … "
                f"{n_batch - 1}."
            )
        history = f"Sionna {self.direction} response, batch entry {batch}"
        return self._trace(h.isel(batch=batch), origin="synthetic", history=history)
