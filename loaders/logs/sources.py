"""A log's files, and each one's content as UTF-8 text with plain line ends."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.limits import check_loadable
from tracekit.base.text import decoded
from tracekit.loaders.containers.sniff import head, is_workbook, starts_with
from tracekit.loaders.logs.options import AmbiguousError, LogOptions, NoLogError

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_SUFFIXES = {".csv", ".tsv", ".txt", ".log", ".dat", ".xlsx", ".parquet", ".gz", ".bz2", ".xz"}
_UNPACKED_AT_ONCE = 2**26
_MAX_CELLS = 10**8  # of a sheet, whose last cell can claim 2³⁴


def is_parquet(path: Path) -> bool:
    return starts_with(path, b"PAR1")


def is_packed(path: Path) -> bool:
    return starts_with(path, tuple(_PACKERS))


def files_in(folder: Path) -> list[Path]:
    """Those that may be logs, with ue2 before ue10."""
    files = (
        file
        for file in folder.iterdir()
        if file.is_file()
        and file.suffix.lower() in _SUFFIXES
        and not file.name.lower().startswith((".", "~$", "readme", "license"))
    )
    return sorted(files, key=lambda one: re.sub(r"\d+", lambda n: n[0].zfill(20), one.name))


def bare_name(file: Path) -> str:
    return bare_name(file.with_suffix("")) if file.suffix.lower() in _SUFFIXES else file.name


def text_of(path: Path, options: LogOptions) -> bytes:
    if is_workbook(path):
        return _sheet_as_text(path, options.sheet)
    check_loadable(path, path.stat().st_size)
    content = _unpacked(path) if is_packed(path) else path.read_bytes()
    is_plain = content.isascii() and b"\0" not in content and not content.endswith(b"\x1a")
    if options.encoding or not is_plain:
        mend = "Save it as UTF-8, or give encoding='cp1252'."
        content = decoded(path, content, options.encoding, mend).encode()
    elif b"\r" in content:
        has_feeds = content.count(b"\r") == content.count(b"\r\n")
        content = (
            content.translate(None, b"\r") if has_feeds else re.sub(rb"\r+\n|\r", b"\n", content)
        )
    if (zero := content.find(b"\0")) >= 0:  # pandas would end the cell there, and read on
        line = content.count(b"\n", 0, zero) + 1
        raise TracekitError(
            f"{path}, line {line}, holds a zero byte, as no text does. Copy it again."
        )
    return content


def _unpacked(path: Path) -> bytes:
    packer = next(one for magic, one in _PACKERS.items() if head(path, 8).startswith(magic))
    parts: list[bytes] = []
    with packer.open(path) as file:
        while part := file.read(_UNPACKED_AT_ONCE):
            parts.append(part)
            check_loadable(path, sum(map(len, parts)))
    return b"".join(parts)


def _sheet_as_text(path: Path, wanted: str | int | None) -> bytes:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_loadable(path, sum(entry.file_size for entry in archive.infolist()))
    text, n_cell = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    # openpyxl warns of styles and extensions, which do not matter here.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for row in _chosen_sheet(path, book.worksheets, wanted).iter_rows(values_only=True):
            if (n_cell := n_cell + len(row) + 1) > _MAX_CELLS:
                raise TracekitError(f"{path} is over the limit of {_MAX_CELLS:.0e} cells. Use CSV.")
            writer.writerow(map(_as_text, row))
    return text.getvalue().encode()


def _chosen_sheet(path: Path, sheets: list[Any], wanted: str | int | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state them wrongly
    if wanted is not None:
        by_name = dict(enumerate(sheets)) | {sheet.title: sheet for sheet in sheets}
        if wanted not in by_name:
            raise TracekitError(unknown_name(f"sheet of {path}", wanted, (s.title for s in sheets)))
        return by_name[wanted]
    filled = [sheet for sheet in sheets if _has_numbers(sheet)]
    if not filled:
        raise NoLogError(f"{path} has no sheet with numbers. Export it again.")
    if len(filled) > 1:
        raise AmbiguousError(
            f"{path} has {len(filled)} sheets with numbers.",
            {f"for sheet {n}": {"sheet": one.title} for n, one in enumerate(filled[:4], 1)},
        )
    return filled[0]


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in sheet.iter_rows(max_row=200, values_only=True) for cell in row)
    return any(re.fullmatch(r"[-+\d.,e ]+", str(cell)) for cell in cells)


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(datetime.datetime(2000, 1, 1) + cell)
    return "" if cell is None else " ".join(str(cell).split())
