"""Figures of the table that ``compare`` makes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.analysis.plots.style import add_legend, axes, literal, scheduler_styles
from tracekit.analysis.results.export import checked_table
from tracekit.analysis.units import in_display_units, metric_title, rounded
from tracekit.base.errors import TracekitError, unknown_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(table: pd.DataFrame, metric: str, ax: "Axes | None" = None) -> "Axes":
    """One figure of ``compare`` with its confidence intervals.

    It is a bar per scheduler; or, if one axis of a study's grid varies, a line over its numbers
    or bars for each of its named cases.
    """
    flat = checked_table(table).reset_index()
    if metric not in set(flat["metric"]):
        raise TracekitError(unknown_name("metric", metric, flat["metric"].unique()))
    rows = flat[flat["metric"] == metric]
    varied = [str(level) for level in table.index.names[:-2] if rows[level].nunique() > 1]
    if len(varied) > 1:
        raise TracekitError(
            f"The table varies {' and '.join(varied)}. Select from the study until one is left."
        )
    shown = in_display_units(
        xr.DataArray(rows["mean"].values, attrs={"units": rows["units"].iloc[0]})
    )
    margins = rows.get("margin", 0 * rows["n_seed"]) / shown.attrs.get("scale", 1.0)
    rows = rows.assign(mean=shown.values, margin=margins.replace(np.inf, np.nan))
    ax, title = axes(ax), literal(metric_title(metric, shown.units))
    if varied:
        draw = _draw_lines if rows[varied[0]].dtype.kind in "iuf" else _draw_cases
        draw(ax, rows, varied[0])
        ax.set(xlabel=literal(metric_title(varied[0], "1")), ylabel=title)
    else:
        _draw_bars(ax, rows)
        ax.set(xlabel=title)
    return ax


def _draw_bars(ax: "Axes", rows: pd.DataFrame) -> None:
    colours = [style["color"] for style in scheduler_styles(rows["scheduler"]).values()]
    lengths = rows["mean"].where(np.isfinite(rows["mean"]), 0)
    margins = rows["margin"].fillna(0) if rows["margin"].any() else None
    bars = ax.barh(range(len(rows)), lengths, 0.6, xerr=margins, color=colours, ecolor="0.2")
    ax.bar_label(bars, [rounded(one) for one in rows["mean"]], padding=4, fontsize="small")
    ax.set_yticks(range(len(rows)), [literal(label) for label in rows["scheduler"]])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.margins(x=0.15)
    ax.grid(False, axis="y")


def _draw_cases(ax: "Axes", rows: pd.DataFrame, varied: str) -> None:
    cases, styles = pd.Index(rows[varied].unique()), scheduler_styles(rows["scheduler"].unique())
    width, handles = 0.8 / len(styles), {}
    for place, (label, style) in enumerate(styles.items()):
        own = rows[(rows["scheduler"] == label) & np.isfinite(rows["mean"])]
        centres = cases.get_indexer(own[varied]) + width * (place + 0.5) - 0.4
        margins = own["margin"].fillna(0) if own["margin"].any() else None
        look = {"color": style["color"], "hatch": "//" * (style["linestyle"] != "-")}
        handles[label] = ax.bar(centres, own["mean"], width, yerr=margins, ecolor="0.2", **look)
    ax.set_xticks(range(len(cases)), [literal(case) for case in cases])
    ax.grid(False, axis="x")
    add_legend(ax, handles, outside=True)


def _draw_lines(ax: "Axes", rows: pd.DataFrame, varied: str) -> None:
    handles = {}
    for label, style in scheduler_styles(rows["scheduler"].unique()).items():
        own = rows[rows["scheduler"] == label]
        margins = own["margin"] if own["margin"].any() else None
        drawn = ax.errorbar(
            own[varied], own["mean"], margins, marker="o", markersize=4, capsize=2, **style
        )
        handles[label] = drawn.lines[0]
    if rows[varied].dtype.kind in "iu":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    add_legend(ax, handles)
