"""How much traffic a scheduler takes before an SLA breaks."""

import numpy as np
import xarray as xr

from tracekit.analysis.results.summary import study_table
from tracekit.analysis.units import described
from tracekit.base.errors import TracekitError


def sweeps_load(study: xr.Dataset) -> bool:
    return "slas_met" in study and "load" in study.dims and study["load"].dtype.kind in "fi"


def breaking_load(study: xr.Dataset) -> xr.DataArray:
    """The lowest ``load`` of a study's grid at which any SLA is missed, over its other axes.

    It is ∞ where every load is carried, and NaN where a run at a lower load has failed.
    """
    table = study_table(study)
    if table is None or not sweeps_load(table):
        raise TracekitError(
            "breaking_load takes the table of a study that has slices, and traffic.load = [...] in "
            "its grid. Add what is missing, and run it with tk.sweep."
        )
    met, load = table["slas_met"], table["load"].astype(float)
    first_missed = load.where(met < 1, np.inf).min("load")
    first_failed = load.where(met.isnull(), np.inf).min("load")
    found = first_missed.where(first_missed <= first_failed).transpose("scheduler", ..., "seed")
    return described(found, "lowest load that breaks an SLA", "1", "breaking_load")


def breaking_lines(study: xr.Dataset) -> list[str]:
    """For people: a heading, then the median and range over the seeds for each scheduler."""
    if not sweeps_load(study) or study.sizes["load"] < 2:
        return []
    loads, highest = breaking_load(study), study["load"].max().item()

    def written(load: float) -> str:
        return f"{load:g}" if np.isfinite(load) else f"above {highest:g}"

    lines = ["The lowest load that breaks an SLA: the median seed's, and the range."]
    for place in np.ndindex(loads.shape[:-1]):
        own = loads[place]
        where = [f"{dim} = {own[dim].item()}" for dim in loads.dims[1:-1] if loads.sizes[dim] > 1]
        ranked = np.sort(own.values)
        least, median, most = map(written, ranked[[0, (len(ranked) - 1) // 2, -1]])
        text = median if least == most else f"{median} ({least} to {most})"
        text = "unknown, as a run failed" if np.isnan(ranked).any() else text
        lines.append(f"{', '.join([own['scheduler'].item(), *where])}: {text}")
    return lines
