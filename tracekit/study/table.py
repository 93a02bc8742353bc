"""The summaries of a study's runs as one Dataset."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.study.spec import Table


def combined(places: Sequence[Table], summaries: Sequence[xr.Dataset]) -> xr.Dataset:
    """``places`` holds the labels of each run, in C order."""
    coords = {dim: list(dict.fromkeys(one[dim] for one in places)) for dim in places[0]}
    shape = [len(labels) for labels in coords.values()]
    slice_names = pd.Index(
        dict.fromkeys(
            name
            for one in summaries
            if "slice_name" in one.dims
            for name in one["slice_name"].values
        )
    )
    variables = {}
    for name, example in {k: v for one in summaries for k, v in one.data_vars.items()}.items():
        is_text = example.dtype.kind == "U"
        extra = (len(slice_names),) * example.ndim
        values = np.full(
            (len(places), *extra), "" if is_text else np.nan, object if is_text else float
        )
        for index, one in enumerate(summaries):
            if name in one:
                slices = [slice_names.get_indexer(one["slice_name"].values)] if extra else []
                values[(index, *slices)] = one[name].values if extra else one[name].item()
        values = values.astype(str) if is_text else values
        variables[name] = ((*coords, *example.dims), values.reshape(*shape, *extra), example.attrs)
    if clash := variables.keys() & coords.keys():
        coords = {f"set_{dim}" if dim in clash else dim: labels for dim, labels in coords.items()}
        variables = {k: ((*coords, *v[0][len(coords) :]), *v[1:]) for k, v in variables.items()}
    return xr.Dataset(
        variables, coords | ({"slice_name": list(slice_names)} if len(slice_names) else {})
    )
