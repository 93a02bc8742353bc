"""Setting a scheduler's parameter from a trace."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from tracekit.api import registry
from tracekit.api.replay import replay
from tracekit.base.settings import checked
from tracekit.link.options import Link


def calibrate_gpf_depth(
    trace: xr.Dataset,
    success: float = 0.9,
    *,
    link: Link | None = None,
    n_tti: int | None = None,
    window: int = 100,
) -> int:
    """The smallest ``depth`` for ``gpf`` that holds the optimum in a share ``success`` of TTIs.

    Huang et al., §5.3. Replays ``pf-optimal`` for ``n_tti`` TTIs, by default three windows or the
    trace's length if that is shorter, and leaves out the first third, in which averages settle.
    """
    success = checked("success", success, Annotated[float, Field(gt=0, le=1)])
    optimal = registry.scheduler("pf-optimal", window=window)
    if n_tti is None and isinstance(trace, xr.Dataset):
        length = trace.sizes.get("tti", 1)
        n_tti = 3 * window if length == 1 else min(length, 3 * window)
    depths = replay(trace, optimal, link=link, n_tti=n_tti)["mcs_depth"].values
    return int(np.quantile(depths[len(depths) // 3 :], success, method="inverted_cdf"))
