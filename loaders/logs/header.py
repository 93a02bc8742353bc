"""Where a text table's header is, if it has one, and what separates its fields."""

import csv
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

from tracekit.loaders.axes import plain_name
from tracekit.loaders.logs.names import RELATED, REPORTS, meaning_of, numbered
from tracekit.loaders.logs.options import Name

SPACES = " "  # as a delimiter, any run of spaces and tabs
NO_VALUE = ("", "-", "--", "–", "n/a", "N/A", "NA", "#N/A", "nan", "-nan", "NaN", "null", "None")
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_MAX_TITLE_LINES = 200
_MAX_LINE_LENGTH = 2**20
_SAMPLED_ROWS = 10
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:/_TZ ]*([eE]?[-+]\d[\d.:TZ ]*)*")  # or a stamp


class Header(NamedTuple):
    n_line: int  # before the first row
    delimiter: str
    names: list[Name]  # positions, where there is no header
    is_known: bool = False  # by the names in it


def first_lines(content: bytes) -> list[str]:
    lines = content[: 4 * _MAX_LINE_LENGTH].split(b"\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES]
    return [line[:_MAX_LINE_LENGTH].decode(errors="replace") for line in lines]


def find_header(
    lines: Sequence[str], wanted: Collection[Name] = (), present: bool | None = None
) -> Header | None:
    """By usual names and those ``wanted``, or else by where the numbers start."""
    best, best_score, n_row = None, 0, 0
    plain_wanted = {plain_name(name) for name in wanted if isinstance(name, str)}
    for number, line in enumerate(lines if present is not False else ()):
        if not re.search(r"[^\W\d_]{2}|[hH]", line) and not plain_wanted:
            continue
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter)
            score = _score(names, plain_wanted)
            is_prose = delimiter == SPACES and not _fits_rows(names, lines[number + 1 :])
            # Of equals, the later: a comment above the header may list the columns too.
            is_later = best and score == best_score and _is_comment(lines[best.n_line - 1])
            if not is_prose and (score > best_score or (is_later and best.n_line <= number)):
                best, best_score = Header(number + 1, delimiter, unique(names), True), score
        n_row += best is not None and _is_row(line)
        if n_row > _SAMPLED_ROWS:
            break
    return best or _by_shape(lines, present, is_table=bool(wanted))


def has_known_header(text: str) -> bool:
    header = find_header(first_lines(text.encode()))
    return header is not None and header.is_known


def fields(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return len(cell) < 80 and bool(_NUMBER.fullmatch(cell))


def unique(names: Sequence[str]) -> list[Name]:
    """A repeated or empty name gets its position."""
    first = {name: n for n, name in reversed(list(enumerate(names)))}
    return [one if one and first[one] == n else f"{one} #{n}" for n, one in enumerate(names)]


def _names(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFC", re.sub(r"^ *[#%]+ *", "", line))
    if delimiter == SPACES:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit is no column
    names = fields(line, delimiter)
    while names and not names[-1]:
        names.pop()
    return names


def _score(names: Sequence[str], wanted: set[str]) -> int:
    """How many names mean something; none, unless they name values or several users."""
    if any(re.search("[,;\t|]", name) and len(names) == 1 for name in names):
        return 0
    roles = [one.role for one in map(meaning_of, names) if one and one.rank < RELATED]
    n_wanted = len(wanted.intersection(map(plain_name, names)))
    n_wide = sum(
        bool(numbered(name, "ue") or numbered(name, "rb")) for name in names if not is_number(name)
    )
    has_values = not {*REPORTS, "h", "real"}.isdisjoint(roles)
    if not (has_values or n_wanted or len(roles) + n_wide > 1 or roles == ["time"]):
        return 0
    return len(roles) + n_wide + 10 * n_wanted


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _is_row(line: str) -> bool:
    cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell not in ("", "-")]
    return not _is_comment(line) and 0 < len(cells) <= 2 * sum(map(is_number, cells))


def _fits_rows(names: Sequence[str], lines: Sequence[str]) -> bool:
    row = next((line for line in lines if line.strip() and not _is_comment(line)), None)
    return row is None or (len(row.split()) >= len(names) and not re.search("[;|]|, ", row))


def _is_spoilt_row(line: str, delimiter: str, width: int) -> bool:
    """One with a word or a spreadsheet's error for a number must not pass for a header."""
    cells = fields(line.rstrip(delimiter), delimiter)
    fits = (
        is_number(one) or one in NO_VALUE[1:] or re.fullmatch(r"#\S+[!?]", one) for one in cells
    )
    return len(cells) == width and not line.startswith(("# ", "% ")) and any(fits)


def _is_header_of_pandas(line: str, delimiter: str) -> bool:
    """An array's ``to_csv`` numbers the columns from 0, after an empty cell above the index."""
    index, *names = _names(line, delimiter) or ["-"]
    return not index and names == list(map(str, range(len(names))))


def _by_shape(lines: Sequence[str], present: bool | None, is_table: bool) -> Header | None:
    rows = [number for number, line in enumerate(lines) if _is_row(line)]
    if is_table and not rows:  # mostly words, then
        rows = [
            n for n, line in enumerate(lines) if any(map(is_number, re.split(r"[\s,;|]", line)))
        ]
    if not rows:
        return None
    sample = [lines[number] for number in rows[:_SAMPLED_ROWS]]
    delimiter = next(
        (one for one in _DELIMITERS if 2 * sum(one in line for line in sample) > len(sample)),
        SPACES,
    )
    width = max(len(_names(line, delimiter)) for line in sample)
    if present is not False and _is_header_of_pandas(lines[rows[0]], delimiter):
        return Header(rows[0] + 1, delimiter, unique(_names(lines[rows[0]], delimiter)))
    # A title may have a number in it, but has not the fields of a row.
    first = next(
        n
        for n in rows
        if len(fields(lines[n], delimiter)) >= width or not re.search("[a-zA-Z]{3}", lines[n])
    )
    above = next((n for n in reversed(range(first)) if lines[n].strip(" \t,;|")), None)
    while above is not None and not present and _is_spoilt_row(lines[above], delimiter, width):
        first, above = above, above - 1 if above else None
    if above is not None and present is not False:
        names = _names(lines[above], delimiter)
        is_title = len(names) != width or (width == 1 and _is_comment(lines[above]))
        if present or not (is_title or lines[above].startswith("sep=")):
            return Header(above + 1, delimiter, unique(names))
    if present:
        return Header(first + 1, delimiter, unique(_names(lines[first], delimiter)))
    return Header(first, delimiter, list(range(width)))
