"""The table of ``compare`` for spreadsheets, papers and pages. Users' names stay text in each."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tracekit.analysis.units import in_display_units, metric_title, rounded
from tracekit.base.drafts import replacing
from tracekit.base.errors import TracekitError
from tracekit.base.files import PathLike

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # either would be read as a part of the line end before it
        "*": "{*}",
        "±": r"$\pm$",
        "µ": r"\textmu{}",
        "–": "--",
        "\n": " ",
    }
)


def to_csv(table: pd.DataFrame, path: PathLike | None = None) -> str:
    """Every column at full precision. An apostrophe leads text that a spreadsheet would run."""
    flat = checked_table(table).reset_index().map(_as_text).rename(columns=_as_text)
    # The byte-order mark tells Excel that the file is UTF-8.
    return _written(flat.to_csv(index=False, lineterminator="\n"), path, "utf-8-sig")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def to_latex(table: pd.DataFrame, path: PathLike | None = None, differences: bool = False) -> str:
    """A ``tabular`` for booktabs, of the means or their ``differences``, a column per scheduler."""
    shown = side_by_side(table, differences)
    n_title = shown.index.nlevels
    rows = [[*shown.index.names, *shown.columns], *shown.reset_index(allow_duplicates=True).values]
    head, *body = (" & ".join(str(cell).translate(_LATEX) for cell in row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{{'l' * n_title}{'r' * shown.shape[1]}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    return _written("\n".join(lines), path, "utf-8")


def side_by_side(table: pd.DataFrame, differences: bool = False) -> pd.DataFrame:
    """Rounded text in everyday units: a row per grid point and figure, a column per scheduler."""
    value, margin = ("difference", "difference_margin") if differences else ("mean", "margin")
    flat = checked_table(table).reset_index()
    levels = list(table.index.names[:-1])
    rows: dict[tuple[Any, ...], dict[str, str]] = {}
    for (*point, metric), own in flat.groupby(levels, sort=False):
        means = xr.DataArray(own["mean"].to_numpy(), attrs={"units": own["units"].iloc[0]})
        shown = in_display_units(means)
        scale, title = shown.attrs.get("scale", 1.0), metric_title(str(metric), shown.units)
        margins = own[margin] if margin in own else np.zeros(len(own))
        rows[*point, title] = {
            label: _cell(one / scale, spread / scale, differences)
            for label, one, spread in zip(own["scheduler"], own[value], margins, strict=True)
        }
    index = pd.MultiIndex.from_tuples(rows, names=[*levels[:-1], "Figure"])
    return pd.DataFrame(list(rows.values()), index).fillna("–")


def _cell(value: float, margin: float, signed: bool) -> str:
    if np.isnan(value):
        return "–"
    text = "+" * bool(signed and value > 0) + rounded(value)
    return f"{text} ± {rounded(float(f'{margin:.2g}'))}" if margin > 0 else text


def checked_table(table: object) -> pd.DataFrame:
    if not (isinstance(table, pd.DataFrame) and table.index.names[-2:] == ["metric", "scheduler"]):
        raise TracekitError(
            "Expected the table of tk.analysis.compare, with metric and scheduler in its index."
        )
    return table


def _written(text: str, path: PathLike | None, encoding: str) -> str:
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding)
    return text
