"""One file as named columns, however a tool, a spreadsheet or a script has saved it."""

import csv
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
    SPACES,
    Header,
    fields,
    find_header,
    first_lines,
    unique,
)
from tracekit.loaders.logs.options import LogOptions, Name, NoLogError

NO_VALUE = ("", "-", "--", "–", "n/a", "N/A", "NA", "#N/A", "nan", "-nan", "NaN", "null", "None")
_MAX_FIELDS = 10**5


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
        names = [one for one in wanted if isinstance(one, str)]
        header = find_header(first_lines(content), names, options.header)
        if header is None:
            raise NoLogError(
                f"{path} has no rows of numbers, and no header that names a cqi, mcs, sinr, h, or "
                "real and imag. Check that it is a log."
            )
        return TextTable(path, content, header)


class TextTable(Table):
    """pandas parses only the columns that are needed, so the rows' lengths are checked here."""

    def __init__(self, path: Path, content: bytes, header: Header) -> None:
        self.path, self.names, self._header = path, header.names, header
        *above, body = content.split(b"\n", header.n_line)
        repeated = above[-1] if above and isinstance(self.names[0], str) else b""
        body, self._skipped = _without_remarks(body * (len(above) == header.n_line), repeated)
        if not body:
            raise NoLogError(f"{path} has a header but no rows. Export it again.")
        self._first_lines: Ints | None = None
        counts = self._field_counts(body)
        self.n_row, width = len(counts), max(int(counts.max()), len(self.names))
        if width > _MAX_FIELDS:
            raise TracekitError(f"{path} is over the limit of {_MAX_FIELDS} fields in a row.")
        check_loadable(path, self.n_row * width)
        self._check_short_rows(counts)
        self._first_row = fields(first_lines(body[: 2**20])[0], header.delimiter)
        sample = body[: 2**14]
        has_commas = header.delimiter != "," and re.search(rb"\d,\d", sample)
        self._decimal = "," if has_commas and not re.search(rb"\d\.\d", sample) else "."
        self._content = header.delimiter.join(map(str, range(width))).encode() + b"\n" + body
        self._beyond = range(len(self.names), width)
        self._position = {name: n for n, name in enumerate(self.names)}
        self._frame = pd.DataFrame()
        self._text: dict[Name, pd.Series] = {}

    def load(self, numbers: Collection[Name], labels: Collection[Name]) -> None:
        numeric, named = ([self._position[one] for one in some] for some in (numbers, labels))
        types: dict[int, Any] = {n: object for n in numeric if self._starts_with_text(n)}
        # Whole numbers are the fastest labels to read.
        types |= {n: object for n in named if not "".join(self._first_row[n : n + 1]).isdigit()}
        types |= dict.fromkeys(self._beyond, object)
        missing = {str(n): NO_VALUE for n in numeric if n not in types}
        self._frame = self._parsed({*numeric, *named, *types}, types, na_values=missing)
        for name, position in self._position.items():
            if position in types:
                self._text[name] = self._frame[str(position)]
        for position in self._beyond:
            cells = self._frame[str(position)]
            if filled := [one for one in cells.unique() if one.strip()]:
                row = int(cells.isin(filled).argmax())
                raise TracekitError(
                    f"{self.path}, {self.place(row)}: {cells[row][:40]!r} lies beyond the header "
                    "or the first rows. With decimal commas, separate the fields by semicolons."
                )

    def cells(self, name: Name) -> pd.Series:
        return self._frame[str(self._position[name])]

    def text(self, name: Name) -> pd.Series:
        if name not in self._text:
            position = self._position[name]
            self._text[name] = self._parsed([position], {position: object})[str(position)]
        return self._text[name]

    def head(self, n_row: int) -> pd.DataFrame:
        positions = range(len(self.names))
        frame = self._parsed(positions, dict.fromkeys(positions, object), nrows=n_row)
        return frame.set_axis(self.names, axis=1)

    def place(self, row: int) -> str:
        kept = row if self._first_lines is None else int(self._first_lines[row])
        n_skipped = np.searchsorted(self._skipped - np.arange(len(self._skipped)), kept, "right")
        return f"line {self._header.n_line + kept + n_skipped + 1}"

    def _starts_with_text(self, position: int) -> bool:
        cell = "".join(self._first_row[position : position + 1])
        return cell not in NO_VALUE and not re.fullmatch(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?", cell)

    def _parsed(self, used: Collection[int], types: dict[int, Any], **more: Any) -> pd.DataFrame:
        delimiter = self._header.delimiter
        # A column of mixed types is read again, as text.
        with reading(self.path), warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                io.BytesIO(self._content),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                usecols=sorted(used),
                dtype={str(n): kind for n, kind in types.items()},
                decimal=self._decimal,
                keep_default_na=False,
                skipinitialspace=True,
                index_col=False,
                **more,
            )
        if len(frame) != min(self.n_row, more.get("nrows", self.n_row)):
            raise TracekitError(f"{self.path} has a quote that is not closed. Delete it.")
        return frame

    def _field_counts(self, body: bytes) -> Ints:
        delimiter = self._header.delimiter.encode()
        if self._header.delimiter == SPACES:
            codes = np.frombuffer(b"\n" + re.sub(rb'"[^"\n]*"', b"x", body), np.uint8)
            marks = (codes[1:] > 32) & (codes[:-1] <= 32) | (codes[1:] == 10)
            return np.diff(np.flatnonzero(codes[1:][marks] == 10), prepend=-1) - 1
        skeleton = body.translate(None, bytes(set(range(256)) - set(delimiter + b'\n"')))
        skeleton = skeleton.replace(b'""', b"")
        if b'"' not in skeleton:
            return np.diff(np.flatnonzero(np.frombuffer(skeleton, np.uint8) == 10), prepend=-1)
        text = io.StringIO(body.decode())
        reader = csv.reader(text, delimiter=delimiter.decode(), skipinitialspace=True)
        counts, ends = np.array([(len(row), reader.line_num) for row in reader]).T
        self._first_lines = np.append(0, ends)
        return counts

    def _check_short_rows(self, counts: Ints) -> None:
        """Some writers leave out a row's empty last cells. Between spaces, any could be missing."""
        short = np.flatnonzero(counts < len(self.names))
        is_cut = short.tolist() == [self.n_row - 1] and self.n_row > 1
        if is_cut or (short.size and self._header.delimiter == SPACES):
            raise TracekitError(
                f"{self.path}, {self.place(short[0])}, has {counts[short[0]]} of {len(self.names)} "
                "fields, and may be cut short. Mend or delete that line."
            )


def _without_remarks(body: bytes, header: bytes) -> tuple[bytes, Ints]:
    """The rows alone, each with a line end, and which lines were empty, comments or the header."""
    remark = (
        rb'\n(?!\d)(?:[ \t,;|"]*| *[#%%](?:[ #%%][^\n]*|[^\n,;|\t]*)|(?:\xef\xbb\xbf)?%s)(?=\n)'
    )
    body = b"".join([b"\n", body, b"" if body.endswith(b"\n") else b"\n"])
    parts = re.split(remark % re.escape(header), body)
    n_kept = np.cumsum([part.count(b"\n") for part in parts[:-1]], dtype=int)
    return b"".join(parts)[1:], n_kept + np.arange(len(n_kept))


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
