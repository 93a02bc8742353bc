"""CSV in long form: a row per value, and a column per axis."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError, abridged
from tracekit.base.limits import check_loadable
from tracekit.base.text import read_text, text_head
from tracekit.loaders.axes import axis_named, plain_name
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.variables import all_zero
from tracekit.loaders.holds import Content
from tracekit.loaders.logs.csv_table import Table, find_header
from tracekit.trace.dataset import DIMS, make_trace

_VALUE_NAMES = {
    "cqi": "cqi",
    "mcs": "mcs mcsindex",
    "h": "h csi",
    "real": "real re hreal hre csireal",
    "imag": "imag im imaginary himag him csiimag",
}
_VALUE_OF = {word: value for value, words in _VALUE_NAMES.items() for word in words.split()}


class LongCsv(Loader):
    """CSV with columns such as tti, rb, ue and antenna, and cqi, mcs, h or real and imag."""

    name = "csv"

    variable: str | None = None
    fill_missing: bool = False
    encoding: str | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not path.is_file():
            return False
        # By its name too, so that a file with a wrong header is told so.
        return path.suffix.lower() in (".csv", ".tsv") or bool(
            find_header(text_head(path), _is_header)
        )

    def open(self, path: Path) -> xr.Dataset:
        text = read_text(path, self.encoding, "Save it as UTF-8, or give encoding='cp1252'.")
        header = find_header(text, _is_header)
        if header is None:
            raise TracekitError(
                f"{path} has no header that names an axis ({', '.join(DIMS)}) and a value (cqi, "
                "mcs, h, or real and imag). Add one."
            )
        table = Table(path, text, header)
        columns = _columns(table)
        axes = {dim: _axis(table, columns[dim], dim) for dim in DIMS if dim in columns}
        kind, values = self._values(table, columns)
        grid = self._grid(table, axes, values)
        if kind == "h" and not grid.any():
            raise all_zero(path)
        ignored = [one for n, one in enumerate(table.names) if n not in columns.values() and one]
        notes = [f"CSV of {kind}" + ", as indices of mcs_table1" * (kind == "cqi")]
        notes += [f"columns ignored: {abridged(ignored)}"] * bool(ignored)
        notes += [f"{grid.size - len(values)} missing values out of coverage"] * self.fill_missing
        return make_trace(
            grid,
            list(axes),
            origin="unknown",
            history="; ".join(notes),
            coords={dim: labels for dim, (labels, _) in axes.items()},
        )

    def _values(self, table: Table, columns: dict[str, int]) -> tuple[str, NDArray[Any]]:
        kinds: list[str] = [kind for kind in ("cqi", "mcs") if kind in columns]
        kinds += ["h"] * ("h" in columns or {"real", "imag"} <= columns.keys())
        kind = kinds[0] if self.variable is None and len(kinds) == 1 else self.variable
        if kind is None or kind not in kinds:
            raise TracekitError(
                f"{table.path} holds {' and '.join(kinds)}. Choose one: tk.open_trace(path, "
                f"variable={kinds[0]!r})."
            )
        if kind == "h" and "h" in columns:
            return kind, table.numbers(columns["h"], complex)
        if kind == "h":
            return kind, table.numbers(columns["real"]) + 1j * table.numbers(columns["imag"])
        values = table.whole_numbers(columns[kind])
        low, high = (0, 15) if kind == "cqi" else (-1, 31)
        wrong = (values < low) | (values > high)
        table.refuse(columns[kind], wrong, f"is outside {low} … {high}. Mend or delete the row")
        return kind, Content(table.path, kind).converted(values)

    def _grid(self, table: Table, axes: dict[str, Any], values: NDArray[Any]) -> NDArray[Any]:
        shape = [len(labels) for labels, _ in axes.values()]
        check_loadable(table.path, math.prod(shape) * values.itemsize)
        places = np.ravel_multi_index([positions for _, positions in axes.values()], shape)
        repeats = pd.Index(places).duplicated()
        if repeats.any():
            row = int(repeats.argmax())
            raise TracekitError(
                f"{table.path}, lines {table.line(int((places == places[row]).argmax()))} and "
                f"{table.line(row)}, have the same {', '.join(axes)}. Delete one, or name the "
                f"column that tells them apart after an axis: {', '.join(DIMS)}."
            )
        if len(places) < math.prod(shape) and not self.fill_missing:
            given = np.zeros(math.prod(shape), bool)
            given[places] = True
            gap = zip(axes.items(), np.unravel_index(given.argmin(), shape), strict=True)
            where = ", ".join(f"{dim} {labels[index]}" for (dim, (labels, _)), index in gap)
            raise TracekitError(
                f"{table.path} lacks {given.size - len(places)} of {given.size} rows, first "
                f"{where}. If it is not truncated, give fill_missing=True to put those out of "
                "coverage."
            )
        grid = np.full(shape, 0 if values.dtype.kind == "c" else -1, values.dtype)
        grid.flat[places] = values
        return grid


def _role(name: str) -> str | None:
    return _VALUE_OF.get(plain_name(name)) or axis_named(name)


def _is_header(names: Sequence[str]) -> bool:
    roles = set(map(_role, names))
    has_value = bool(roles & {"cqi", "mcs", "h"}) or {"real", "imag"} <= roles
    return has_value and not roles.isdisjoint(DIMS)


def _columns(table: Table) -> dict[str, int]:
    """The position of each role's column. One that bears the role's own name beats a synonym."""
    columns = {}
    for role in filter(None, dict.fromkeys(map(_role, table.names))):
        found = [n for n, name in enumerate(table.names) if _role(name) == role]
        found = [n for n in found if plain_name(table.names[n]) == plain_name(role)] or found
        if len(found) > 1:
            raise TracekitError(
                f"{table.path}: the columns {abridged(table.names[n] for n in found)} could each "
                f"be the {role}. Name exactly one of them {role}."
            )
        columns[role] = found[0]
    return columns


def _axis(table: Table, column: int, dim: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """The axis's labels, and each row's position among them. Only time and RBs must be numbers."""
    text = table.text(column)
    if dim not in ("tti", "rb") and not text.str.fullmatch(r"[+-]?[\d.,]+").all():
        positions, labels = pd.factorize(text)
        return np.array(labels, str), positions
    numbers = table.whole_numbers(column)
    labels = np.unique(numbers)
    if dim == "tti" and len(labels) > 1:  # a gap in time is missing data, not a shorter trace
        step = int(np.gcd.reduce(np.diff(labels)))
        check_loadable(table.path, 8 * int(labels[-1] - labels[0]) // step)
        labels = np.arange(labels[0], labels[-1] + 1, step)
    return labels, np.searchsorted(labels, numbers)
