"""The arena's tables as text, for the terminal, the page, Markdown and LaTeX alike."""

import re
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from tracekit.analysis.results.export import side_by_side
from tracekit.analysis.units import in_display_units, metric_title

_NONE = "–"
# By score. Fixed, as 425 kbit/s in one column would look far above 1.77 Mbit/s in the next.
_OVERVIEW_UNITS = {
    "geometric_mean_rate_bps": ("Mbit/s", 1e6),
    "in_time_share": ("% in time", 0.01),
    "rbs_used": ("RBs", 1.0),
}
_MARKDOWN_SIGNS = re.compile(r"[\\`*_\[\]<>|&~$]")


def score_rows(ranking: pd.DataFrame) -> pd.DataFrame:
    """Those of the figure that decides the places, by scheduler."""
    return ranking.loc[ranking.index[0][0]]


def score_unit(ranking: pd.DataFrame) -> tuple[str, float]:
    """The score's title, and what to divide it by."""
    rows = score_rows(ranking)
    means = xr.DataArray(rows["mean"].to_numpy(), attrs={"units": rows["units"].iloc[0]})
    shown = in_display_units(means)
    return metric_title(ranking.index[0][0], shown.units), shown.attrs.get("scale", 1.0)


def scenario_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """A row per scheduler, best first."""
    rows, shown = score_rows(ranking), side_by_side(ranking, transpose=True)
    behind = side_by_side(ranking.iloc[: len(rows)], differences=True, transpose=True).iloc[:, 0]
    shown.insert(1, "Difference from the first", [_NONE, *behind.iloc[1:]])
    shown.insert(0, "Place", [str(place or _NONE) for place in rows["place"]])
    level = [_spans(sorted(set(rows["place"][list(own)]))) for own in rows["level_with"]]
    shown.insert(1, "Level with", level)
    return shown


def _spans(places: list[int]) -> str:
    """1, 3–5."""
    firsts = [one for one in places if one - 1 not in places]
    lasts = [one for one in places if one + 1 not in places]
    spans = (f"{a}" if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts, strict=True))
    return ", ".join(spans) or _NONE


def overview(rankings: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A column per scenario: each score, and the places of those that it is level with."""
    columns = {}
    for name, ranking in rankings.items():
        rows, (unit, scale) = score_rows(ranking), _OVERVIEW_UNITS[ranking.index[0][0]]
        own = {label: _cell(row, rows, scale) for label, row in rows.iterrows()}
        columns[f"{name} ({unit})"] = own
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    index = pd.MultiIndex.from_arrays([list(labels)], names=["Scheduler"])
    cells = [[column.get(label, _NONE) for column in columns.values()] for label in labels]
    return pd.DataFrame(cells, index, list(columns))


def _cell(row: pd.Series, rows: pd.DataFrame, scale: float) -> str:
    if not row["place"]:
        return "failed" if row["fault"].startswith("failed") else "short"
    places = [row["place"], *rows["place"][list(row["level_with"])]]
    low, high = min(places), max(places)
    span = f"{low}–{high}" if low < high else f"{low}" + "=" * (len(places) > 1)
    return f"{row['mean'] / scale:#.3g}".rstrip(".") + f" ({span})"


def markdown(shown: pd.DataFrame) -> str:
    def line(cells: list[object]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rows = shown.reset_index(allow_duplicates=True)
    rule = "|---|" + "--:|" * shown.shape[1]
    return "\n".join([line(list(rows.columns)), rule, *map(line, rows.values.tolist())])


def markdown_text(text: object) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(str(text).split()))
