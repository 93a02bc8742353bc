"""One file as named columns, however a tool, a spreadsheet or a script has saved it."""

import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.files import reading
from tracekit.base.limits import check_loadable
from tracekit.loaders.logs import sources
from tracekit.loaders.logs.header import (
    NO_VALUE,
    SPACES,
    Header,
    fields,
    find_header,
    first_lines,
    unique,
)
from tracekit.loaders.logs.lines import Lines, rows_below
from tracekit.loaders.logs.options import LogOptions, Name, NoLogError

_BLANKS = r"\s+"
_MAX_FIELDS = 10**5
_SPARE_BYTES = 2  # a longer stamp fills them, and is then read again as text


class Table:
    path: Path
    names: list[Name]
    n_row: int

    def load(self, numbers: Collection[Name], labels: Collection[Name]) -> None:
        """Read these columns in one pass."""

    def cells(self, name: Name) -> pd.Series:
        """A loaded column: numbers if all are, with NaN for none."""
        raise NotImplementedError

    def text(self, name: Name) -> pd.Series:
        """A column as it is written."""
        raise NotImplementedError

    def head(self, n_row: int) -> pd.DataFrame:
        raise NotImplementedError

    def place(self, row: int) -> str:
        raise NotImplementedError


def read_table(path: Path, options: LogOptions) -> Table:
    with reading(path):
        if sources.is_parquet(path):
            return ParquetTable(path)
        content = sources.text_of(path, options)
        given = (options.columns or {}).values()
        wanted = [one for entry in given for one in np.ravel(np.array(entry, object))]
        header = find_header(first_lines(content), wanted, options.header)
        if header is None:
            raise NoLogError(
                f"{path} has no rows of numbers, and no header that names a cqi, mcs, sinr, h, or "
                "real and imag. Check that it is a log."
            )
        return TextTable(path, content, header)


class TextTable(Table):
    def __init__(self, path: Path, content: bytes, header: Header) -> None:
        self.path, self.names, self._header = path, header.names, header
        is_named = isinstance(self.names[0], str)
        lines = rows_below(content, header.n_line, header.delimiter, is_named)
        self._content, self._line_numbers, self.n_row = (
            lines.content,
            lines.numbers,
            len(lines.n_field),
        )
        if not self.n_row:
            raise NoLogError(f"{path} has a header but no rows. Export it again.")
        self._width = max(int(lines.n_field.max()), len(self.names))
        if self._width > _MAX_FIELDS:
            raise TracekitError(f"{path} is over the limit of {_MAX_FIELDS} fields in a row.")
        check_loadable(path, self.n_row * self._width)
        if lines.ends_in_quote:
            place = self.place(self.n_row - 1)
            raise TracekitError(f"{path}, {place}, has a quote that is not closed. Mend that line.")
        self._check_short_rows(lines.n_field, content.endswith(b"\n"))
        start = lines.content.index(b"\n") + 1
        first_row = lines.content[start : lines.content.index(b"\n", start)]
        self._first_row = fields(first_row.decode(), header.delimiter)
        self._dialect = _dialect(lines, start, header.delimiter)
        delimiter = header.delimiter.encode()
        if (
            lines.content.count(delimiter, 0, start) + 1 != self._width
            or self._dialect["sep"] == _BLANKS
        ):
            # pandas takes the first line's width for every row's.
            names = delimiter.join([b"-"] * self._width)
            self._content = b"".join([names, memoryview(lines.content)[start - 1 :]])
        self._position = {name: n for n, name in enumerate(self.names)}
        self._frame = pd.DataFrame()
        self._text: dict[int, pd.Series] = {}

    def load(self, numbers: Collection[Name], labels: Collection[Name]) -> None:
        numeric, named = ([self._position[one] for one in some] for some in (numbers, labels))
        beyond = range(len(self.names), self._width)
        missing = {n: NO_VALUE for n in numeric if not self._starts_with_text(n)}
        types: dict[int, Any] = dict.fromkeys(beyond, object)
        for n in set(numeric) - missing.keys():
            if re.search(
                r"\d[:_]\d", self._first_row[n]
            ):  # stamps as bytes need no Python object each
                types[n] = f"S{len(self._first_row[n]) + _SPARE_BYTES}"
        self._frame = self._parsed({*numeric, *named, *beyond}, types, na_values=missing)
        for n, cells in self._frame.items():
            if n not in missing and pd.api.types.infer_dtype(cells) == "string":
                self._text[n] = cells
        for position in beyond:
            cells = self._frame[position]
            if filled := [one for one in cells.unique() if one.strip()]:
                row = int(cells.isin(filled).argmax())
                raise TracekitError(
                    f"{self.path}, {self.place(row)}: {cells[row][:40]!r} lies beyond the header "
                    "or the first rows. With decimal commas, separate the fields by semicolons."
                )

    def cells(self, name: Name) -> pd.Series:
        return self._frame[self._position[name]]

    def text(self, name: Name) -> pd.Series:
        position = self._position[name]
        if position not in self._text:
            self._text[position] = self._parsed([position], {position: object})[position]
        return self._text[position]

    def head(self, n_row: int) -> pd.DataFrame:
        positions = range(len(self.names))
        frame = self._parsed(positions, dict.fromkeys(positions, object), nrows=n_row)
        return frame.set_axis(self.names, axis=1)

    def place(self, row: int) -> str:
        below = row if self._line_numbers is None else self._line_numbers[row]
        return f"line {self._header.n_line + below + 1}"

    def _starts_with_text(self, position: int) -> bool:
        cell = "".join(self._first_row[position : position + 1])
        return cell not in NO_VALUE and not re.fullmatch(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?", cell)

    def _parsed(self, used: Collection[int], types: dict[int, Any], **more: Any) -> pd.DataFrame:
        # A column of mixed types is read again, as text.
        with reading(self.path), warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                io.BytesIO(self._content),
                usecols=sorted(used),
                names=range(self._width),
                header=0,
                dtype=types,
                keep_default_na=False,
                index_col=False,
                **self._dialect | more,
            )
        if len(frame) != min(self.n_row, more.get("nrows", self.n_row)):
            raise TracekitError(f"{self.path} has a quote that is not closed. Delete it.")
        return frame

    def _check_short_rows(self, counts: Ints, is_ended: bool) -> None:
        """Some writers leave out a row's empty last cells. Between spaces, any could be missing."""
        short = np.flatnonzero(counts < len(self.names))
        is_cut = short.tolist() == [self.n_row - 1] and self.n_row > 1 and not is_ended
        if is_cut or (short.size and self._header.delimiter == SPACES):
            raise TracekitError(
                f"{self.path}, {self.place(short[0])}, has {counts[short[0]]} of {len(self.names)} "
                "fields, and may be cut short. Mend or delete that line."
            )


def _dialect(lines: Lines, start: int, delimiter: str) -> dict[str, Any]:
    """For pandas, which takes half as long if it need not skip spaces."""
    content, sample = lines.content, lines.content[start - 1 : start + 2**14]
    has_commas = delimiter != "," and re.search(rb"\d,\d", sample)
    decimal = "," if has_commas and not re.search(rb"\d\.\d", sample) else "."
    is_padded = b'"' in content or b"\n " in sample or f"{delimiter} ".encode() in sample
    if delimiter == SPACES:
        n_blank = np.count_nonzero(np.frombuffer(content, np.uint8)[start:] <= ord(" "))
        if (
            is_padded
            or n_blank != lines.n_field.sum()
            or b"\t" in content
            or content[0] == ord(" ")
        ):
            return {"sep": _BLANKS, "decimal": decimal}
    return {"sep": delimiter, "decimal": decimal, "skipinitialspace": is_padded}


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise TracekitError(
                f"{path} is a Parquet file; to open it, pip install pyarrow."
            ) from None
        with pyarrow.parquet.ParquetFile(path, page_checksum_verification=True) as file:
            check_loadable(path, 8 * file.metadata.num_rows * file.metadata.num_columns)
            frame = file.read().to_pandas()
        is_telling = any(frame.index.names) or frame.index.dtype.kind == "M"
        if is_telling:
            frame = frame.reset_index(names=[name or "time" for name in frame.index.names])
        if frame.empty:
            raise NoLogError(f"{path} has no rows. Export it again.")
        self.path, self.n_row, self.names = path, len(frame), unique(list(map(str, frame.columns)))
        self._frame = frame.set_axis(self.names, axis=1).reset_index(drop=True)

    def cells(self, name: Name) -> pd.Series:
        cells = self._frame[name]
        if cells.dtype.kind in "iuf":  # also pandas' own types, which can hold no value
            return pd.Series(cells.to_numpy(float if cells.hasnans else cells.dtype.type))
        return cells

    def text(self, name: Name) -> pd.Series:
        codes, distinct = pd.factorize(self._frame[name], use_na_sentinel=False)
        words = np.array(["" if pd.isna(one) else str(one) for one in distinct], object)
        merged, words = pd.factorize(words)
        return pd.Series(pd.Categorical.from_codes(merged[codes], words))

    def head(self, n_row: int) -> pd.DataFrame:
        return self._frame.head(n_row).astype(str)

    def place(self, row: int) -> str:
        return f"row {row + 1}"
