"""Stepping through a result in a notebook."""

import html
from typing import Any

import xarray as xr

from tracekit.analysis.plots.labelled import plot_curve
from tracekit.analysis.plots.replays import plot_allocation
from tracekit.analysis.plots.style import detached_axes, png_of
from tracekit.analysis.results import sla
from tracekit.analysis.results.reading import label_of
from tracekit.analysis.results.selections import checked_result
from tracekit.analysis.units import described
from tracekit.base.errors import TracekitError

_SIZE_IN = (5.6, 3.2)
_STEP_MS = 500


def explore(result: xr.Dataset) -> Any:
    """A widget with a slider over the TTIs of a result that was replayed with ``detail=True``.

    It shows each TTI's allocation, and its place on the slices' deficits, or on the total rate.
    """
    try:
        import ipywidgets as widgets
    except ImportError:
        raise TracekitError("The explorer needs ipywidgets: pip install ipywidgets.") from None

    result = checked_result(result)
    ttis = result["tti"].values
    total_bps = described(result["rate_bps"].sum("ue").compute(), "total rate", "bit/s")
    course = sla.sla_deficit(result) if "sla_bps" in result else total_bps
    timeline = plot_curve(course, "tti", detached_axes(_SIZE_IN))
    cursor = timeline.axvline(ttis[0], color="0.1", linewidth=1)

    slider = widgets.SelectionSlider(options=ttis.tolist(), description="TTI")
    slider.layout.width, slider.continuous_update = "60%", False
    play = widgets.Play(max=len(ttis) - 1, interval=_STEP_MS)
    widgets.link((play, "value"), (slider, "index"))
    caption = widgets.HTML()
    grid, curve = (widgets.Image(format="png", layout={"width": "49%"}) for _ in range(2))

    def show(change: object = None) -> None:
        tti = slider.value
        now = result.sel(tti=tti)
        grid.value = png_of(plot_allocation(result, tti, detached_axes(_SIZE_IN)))
        cursor.set_xdata([tti, tti])
        curve.value = png_of(timeline)
        caption.value = (
            f"<b>{html.escape(label_of(result))}</b>, TTI {tti}: {int(now['rbs_used'])} RBs, "
            f"{int((now['rate_bps'] > 0).sum())} users served, "
            f"{float(total_bps.sel(tti=tti)) / 1e6:.1f} Mbit/s, "
            f"decided in {float(now['decision_time_s']) * 1e6:.0f} µs"
        )

    show()
    slider.observe(show, "value")
    return widgets.VBox([widgets.HBox([play, slider]), caption, widgets.HBox([grid, curve])])
