"""A CSV file as columns of text and numbers, however a spreadsheet or a script has saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 50

Header = tuple[int, str, list[str]]  # its line from 0, the delimiter, the names


def find_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> Header | None:
    for number, line in enumerate(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            try:
                names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            if is_header(names):
                return number, delimiter, names
    return None


class Table:
    """The rows below a header. Columns go by position; errors name the line."""

    def __init__(self, path: Path, text: str, header: Header) -> None:
        self.path = path
        header_line, delimiter, self.names = header
        body = "".join(text.split("\n", header_line + 1)[header_line + 1 :])
        widest = max(line.count(delimiter) for line in body.split("\n")) + 1
        cells = pd.read_csv(
            io.StringIO(unicodedata.normalize("NFC", body)),
            sep=delimiter,
            names=range(max(widest, len(self.names))),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
        cells.index += header_line + 2
        cells = cells.apply(lambda column: column.str.strip())
        self._cells = cells[(cells != "").any(axis=1) & ~cells[0].str.startswith("# ")]
        if self._cells.empty:
            raise TracekitError(f"{path} has a header but no rows. Export it again.")
        for column in self._cells.columns[len(self.names) :]:
            self.refuse(
                column,
                self._cells[column] != "",
                "lies beyond the header. With decimal commas, separate the fields by semicolons",
            )

    def line(self, row: int) -> int:
        return int(self._cells.index[row])

    def refuse(self, column: int, wrong: Any, complaint: str) -> None:
        """Raise for the first row where ``wrong`` holds."""
        if np.any(wrong):
            row = int(np.argmax(wrong))
            name = f" in column {self.names[column].strip()}" if column < len(self.names) else ""
            value = self._cells[column].iloc[row][:40]
            raise TracekitError(f"{self.path}, line {self.line(row)}: {value!r}{name} {complaint}.")

    def text(self, column: int) -> pd.Series:
        self.refuse(column, self._cells[column] == "", "is empty. Fill it in, or delete the row")
        return self._cells[column]

    def numbers(self, column: int, dtype: type = float) -> NDArray[Any]:
        """Finite values, written with decimal points or decimal commas, and i or j."""
        codes, distinct = pd.factorize(self.text(column))
        commas = np.array(["," in one for one in distinct])
        if commas.any() and any("." in one for one in distinct):
            mend = "has a comma, but the column also has decimal points. Use one or the other"
            self.refuse(column, commas[codes], mend)
        values = np.array([_number(one, dtype) for one in distinct], dtype)[codes]
        self.refuse(column, ~np.isfinite(values), "is not a finite number. Mend or delete the row")
        return values

    def whole_numbers(self, column: int) -> NDArray[np.int64]:
        grouped = self.text(column).str.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+")
        self.refuse(column, grouped, "is ambiguous. Write it without a thousands separator")
        values = self.numbers(column)
        whole = (values == np.floor(values)) & (np.abs(values) < 2**53)
        self.refuse(column, ~whole, "is not a whole number. Count in steps of 1")
        return values.astype(np.int64)


def _number(text: str, dtype: type) -> Any:
    text = text.replace(",", ".").replace("\u2212", "-")
    if dtype is complex:
        text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
        text = re.sub(r"\s*\*?[iIJ](\)?)$", r"j\1", text)
    try:
        return np.nan if "_" in text else dtype(text)
    except ValueError:
        return np.nan
