"""Groups of users that can share an RB."""

import numpy as np
import xarray as xr

from tracekit.analysis.channels import correlation
from tracekit.phy.grouping import colour_users
from tracekit.settings import Share, checked


def group_users(trace: xr.Dataset, threshold: float = 0.5) -> xr.DataArray:
    """A group number per user, such that no two users of a group correlate above ``threshold``.

    Colours the graph of mean correlations (An et al., §4.1) with Welsh and Powell's heuristic.
    """
    threshold = checked("threshold", threshold, Share)
    pairs = correlation(trace)
    groups = np.empty(len(pairs), np.int64)
    colour_users(pairs.values, threshold, groups)
    return xr.DataArray(groups, {"ue": pairs["ue"]}, name="group", attrs={"threshold": threshold})
