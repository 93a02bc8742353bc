"""The Techtile survey (techtile-by-dramco/ELLIIIT-dataset-26): one rover under a ceiling array."""

from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.base.errors import TracekitError
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.netcdf import open_netcdf
from tracekit.loaders.containers.sniff import NETCDF3_MAGIC, is_hdf5, starts_with
from tracekit.trace.dataset import make_trace

_POSITION_DIMS = ("experiment_id", "cycle_id")
_CARRIER_HZ = 920e6


class Techtile(Loader):
    """Techtile NetCDF surveys; each position with CSI on all antennas becomes a user."""

    name = "techtile"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not (starts_with(path, NETCDF3_MAGIC) or is_hdf5(path, holding="hostname")):
            return False
        with open_netcdf(path) as survey:
            return {"csi_real", "csi_imag", "hostname", *_POSITION_DIMS} <= set(survey.variables)

    def open(self, path: Path) -> xr.Dataset:
        with open_netcdf(path) as file:
            survey = (
                file.to_dataset().load().stack(ue=_POSITION_DIMS).transpose("ue", "hostname", ...)
            )
        h = survey["csi_real"].values + 1j * survey["csi_imag"].values
        heard = np.isfinite(h)
        complete = heard.all(axis=1)
        n_incomplete = int((heard.any(axis=1) & ~complete).sum())  # the rest is padding
        if not complete.any():
            raise TracekitError(
                f"{path} has no position with CSI on all {h.shape[1]} antennas. Drop the silent "
                "antennas with xarray, and pass the rest to tk.from_array."
            )

        names = {"experiment": "experiment_id", "cycle": "cycle_id"}
        names |= {f"{axis}_m": f"rover_{axis}" for axis in "xyz" if f"rover_{axis}" in survey}
        coords = {ours: ("ue", survey[theirs].values[complete]) for ours, theirs in names.items()}
        coords["antenna_name"] = ("antenna", survey["hostname"].values)
        return make_trace(
            h[complete],
            ("ue", "antenna"),
            origin="measured",
            history=f"Techtile survey: {complete.sum()} positions as users; "
            f"{n_incomplete} incomplete positions left out",
            coords=coords,
            assumed={"carrier_hz": _CARRIER_HZ},
            n_incomplete_positions=n_incomplete,
        )
