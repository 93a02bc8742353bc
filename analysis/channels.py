"""Properties of a trace's channels."""

import numpy as np
import xarray as xr

from tracekit import gpu
from tracekit.arrays import frozen
from tracekit.chunks import prefetched
from tracekit.errors import TracekitError
from tracekit.gpu import batched
from tracekit.phy.correlation import summed_correlation
from tracekit.phy.gains import channel_gains
from tracekit.trace import checked_blocks, checked_trace


def correlation(trace: xr.Dataset, backend: gpu.Backend = "cpu") -> xr.DataArray:
    """Mean of |aᴴb| / (‖a‖‖b‖) over TTIs and RBs, (ue, ue_other). Reads the trace chunk by chunk.

    a and b span all antennas of all radio units. Entries where either user is out of coverage are
    left out of the mean; a pair that is never covered together has correlation 0.
    """
    trace = checked_trace(trace)
    if "h" not in trace:
        raise TracekitError("Correlation needs complex channels; this trace holds MCS indices.")
    on_gpu = gpu.chosen_backend(backend, "correlation", True) == "gpu"
    n_ue = trace.sizes["ue"]
    total, count = np.zeros((2, n_ue, n_ue))
    for block in prefetched(checked_blocks(trace)):
        if "ru" in trace["h"].dims:
            block = np.moveaxis(block, 1, 3)
        h = frozen(block.reshape(len(block) * trace.sizes["rb"], n_ue, -1))
        total += (
            batched.correlation(h, np.arange(len(h))[None])[0] if on_gpu else summed_correlation(h)
        )
        covered = (channel_gains(h) > 0).astype(float)
        count += covered.T @ covered
    labels = trace["ue"].values
    return xr.DataArray(
        np.minimum(total / np.maximum(count, 1), 1.0),
        {"ue": labels, "ue_other": labels},
        name="correlation",
        attrs={"units": "1", "long_name": "inter-user correlation"},
    )
