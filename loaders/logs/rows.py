"""The rows of one or more tables, as arrays. Errors name the file and the line."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tracekit.base.arrays import Bools, Ints
from tracekit.base.errors import TracekitError
from tracekit.loaders.logs.header import NO_VALUE
from tracekit.loaders.logs.options import Name
from tracekit.loaders.logs.tables import Table

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’\s])\d{3}(\1\d{3})*")
_LONGEST_STAMP = "S64"


class Rows:
    def __init__(self, path: Path, tables: Sequence[Table]) -> None:
        self.path, self.tables = path, tables
        self.notes: list[str] = []  #: what was done to them, for the history
        self._starts = np.cumsum([0, *(table.n_row for table in tables)])
        self._kept: Ints | slice = slice(None)

    def __len__(self) -> int:
        return int(self._starts[-1]) if isinstance(self._kept, slice) else len(self._kept)

    def keep(self, mask: Bools) -> None:
        self._kept = np.arange(self._starts[-1])[self._kept][mask]

    def files(self) -> Ints:
        """The position of each row's table."""
        return np.repeat(np.arange(len(self.tables)), np.diff(self._starts))[self._kept]

    def place(self, row: int) -> str:
        table, own = self._origin(row)
        return f"{table.path}, {table.place(own)}"

    def refuse(self, name: Name, wrong: Any, complaint: str) -> None:
        """Raise for the first row where ``wrong`` holds."""
        if np.any(wrong):
            raise TracekitError(f"{self.cell(name, int(np.argmax(wrong)))} {complaint}.")

    def cell(self, name: Name, row: int) -> str:
        table, own = self._origin(row)
        return f"{self.place(row)}: {table.text(name).iloc[own].strip()[:40]!r} in column {name}"

    def typed(self, name: Name) -> NDArray[Any] | None:
        """The column as numbers or NumPy's times, if the tables have read it so."""
        parts = [table.cells(name) for table in self.tables]
        kinds = {part.dtype.kind for part in parts}
        if kinds in ({"M"}, {"m"}):
            return self._joined([part.to_numpy(f"{min(kinds)}8[ns]") for part in parts])
        return self._joined([part.to_numpy() for part in parts]) if kinds <= set("if") else None

    def text(self, name: Name) -> NDArray[np.object_]:
        return self._joined([table.text(name).to_numpy(object) for table in self.tables])

    def characters(self, name: Name) -> NDArray[np.bytes_]:
        """The column as NumPy's bytes, in plain ASCII where Unicode has another form of it."""
        parts = [table.cells(name).to_numpy() for table in self.tables]
        if all(part.dtype.kind == "S" for part in parts):
            codes = [part.reshape(-1, 1).view(np.uint8) for part in parts]
            if not any(one[:, -1].any() or one.max() > 127 for one in codes):
                return self._joined(parts)
        texts = self.text(name)
        try:
            return texts.astype(_LONGEST_STAMP)
        except UnicodeEncodeError:
            plain = [unicodedata.normalize("NFKC", one).encode("ascii", "replace") for one in texts]
            return np.array(plain, _LONGEST_STAMP)

    def distinct(self, name: Name) -> tuple[Ints, list[str]]:
        """Each row's position among the column's texts, which are in the order that they come."""
        position: dict[str, int] = {}
        parts: list[Ints] = []
        for table in self.tables:
            cells = table.cells(name)
            codes, texts = pd.factorize(cells if cells.dtype.kind == "i" else table.text(name))
            tidy = (unicodedata.normalize("NFC", str(text)).strip() for text in texts.tolist())
            own = np.array([position.setdefault(text, len(position)) for text in tidy])
            parts.append(codes if own[-1] == len(own) - 1 and not parts else own[codes])
        codes, texts = self._joined(parts), list(position)
        if isinstance(self._kept, slice):
            return codes, texts
        codes, used = pd.factorize(codes)
        return codes, [texts[one] for one in used]

    def numbers(self, name: Name, dtype: type = float) -> NDArray[Any]:
        """With decimal points or decimal commas, and i or j. NaN stands for no value."""
        if (values := self.typed(name)) is not None and values.dtype.kind in "if":
            return values
        codes, texts = self.distinct(name)
        texts = ungrouped(texts, 2)
        commas = np.array(["," in one for one in texts])
        if commas.any() and any("." in one for one in texts):
            mend = "has a comma, but the column also has decimal points. Use one or the other"
            self.refuse(name, commas[codes], mend)
        parsed = [_number(one, dtype) for one in texts]
        wrong = np.array([one is None for one in parsed])
        self.refuse(name, wrong[codes], "is not a finite number. Mend or delete the row")
        return np.array(parsed, dtype)[codes]

    def finite(self, name: Name, dtype: type = float) -> NDArray[Any]:
        values = self.numbers(name, dtype)
        if values.dtype.kind != "i" and not (finite := np.isfinite(values)).all():
            is_empty = not self.text(name)[finite.argmin()].strip()
            fault = "is empty. Fill it in," if is_empty else "is not a finite number. Mend it,"
            self.refuse(name, ~finite, f"{fault} or delete the row")
        return values

    def whole_numbers(self, name: Name) -> NDArray[np.int64]:
        values = self.finite(name)
        if values.dtype.kind == "f":
            self.refuse_thousands(name)
            whole = (values == np.floor(values)) & (np.abs(values) < 2**53)
            self.refuse(name, ~whole, "is not a whole number. Count in steps of 1")
        return values.astype(np.int64, copy=False)

    def refuse_thousands(self, name: Name) -> None:
        """In counts, 1.000 is a thousand, unless others such as 0.000 show it to be decimals."""
        first = self.tables[0].head(1)[name].iloc[0].strip()
        if first.isdigit() or _GROUPED.fullmatch(first):
            codes, texts = self.distinct(name)
            grouped = np.array([bool(_GROUPED.fullmatch(one)) for one in texts])
            if all(one.isdigit() for one in np.array(texts, object)[~grouped]):
                complaint = "is ambiguous. Write it without a thousands separator"
                self.refuse(name, grouped[codes] & (self.numbers(name) < 1000), complaint)

    def _origin(self, row: int) -> tuple[Table, int]:
        row = row if isinstance(self._kept, slice) else int(self._kept[row])
        file = int(np.searchsorted(self._starts, row, "right")) - 1
        return self.tables[file], row - int(self._starts[file])

    def _joined(self, parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        return (parts[0] if len(parts) == 1 else np.concatenate(parts))[self._kept]


def ungrouped(texts: list[str], n_separator: int) -> list[str]:
    """Without thousands separators, if some number has so many that they can be nothing else."""
    sample = (one for one in texts[:: len(texts) // 50 + 1] if _GROUPED.fullmatch(one))
    if not any(len(re.findall(r"\D", one)) >= n_separator for one in sample):
        return texts
    return [re.sub(r"\D", "", one) if _GROUPED.fullmatch(one) else one for one in texts]


def _number(text: str, dtype: type) -> Any:
    if text in NO_VALUE:
        return np.nan
    text = unicodedata.normalize("NFKC", text).replace(",", ".").replace("\u2212", "-")
    if dtype is complex:
        text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
        text = re.sub(r"\s*\*?[iIJ](\)?)$", r"j\1", text)
    try:
        return None if "_" in text else dtype(text)
    except ValueError:
        return None
