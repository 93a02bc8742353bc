"""Which lines of a text table are rows, and how many fields each has.

pandas parses only the columns that are needed, and would not notice a row with too many fields.
"""

import csv
import io
import re
from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Bools, Ints
from tracekit.loaders.logs.header import SPACES

_BLOCK_BYTES = 2**18  # so that the work stays in the cache
_LINE_FEED = ord("\n")
# An empty line, a comment that is not a spreadsheet's #N/A or #DIV/0!, or the header again.
_REMARK = (
    rb'[ \t,;|"]*|```\w*| *(?!#N/A|#[A-Z/0]+[!?])[#%%](?:[ #%%].*|[^,;|\t]*)|(?:\xef\xbb\xbf)?%s'
)


class Lines(NamedTuple):
    content: bytes  #: the rows alone, below one line that is no row
    n_field: Ints  #: of each row
    numbers: Ints | None  #: each row's line below the header, from 0, unless that is its position
    ends_in_quote: bool


def rows_below(content: bytes, n_line: int, delimiter: str, is_named: bool) -> Lines:
    """The rows below the first ``n_line`` lines, the last of which is a header if ``is_named``."""
    content += b"" if content.endswith(b"\n") else b"\n"
    if n_line != 1:
        content = content.split(b"\n", n_line - 1)[-1] if n_line else b"\n" + content
    ends, n_field = _scanned(content, delimiter)
    header = content[: ends[0]]
    remarks = _remarks(content, ends, header * is_named)
    numbers = None
    if remarks.size or b'"' in header or not header.strip():
        starts, stops = np.append(ends[0], ends[remarks + 1]), np.append(ends[remarks], ends[-1])
        view = memoryview(content)[1:]
        content = b"".join([b"-\n", *(view[a:b] for a, b in zip(starts, stops, strict=True))])
        numbers = np.delete(np.arange(len(ends) - 1), remarks)
    n_field = n_field[1:] if numbers is None else n_field[1:][numbers]
    if not _quotes_hide_fields(content, delimiter):
        return Lines(content, n_field, numbers, False)
    n_field, firsts, is_open = _counted_by_csv(content, delimiter)
    return Lines(content, n_field, firsts if numbers is None else numbers[firsts], is_open)


def _scanned(content: bytes, delimiter: str) -> tuple[Ints, Ints]:
    """Where each line ends, and its number of fields, quotes aside."""
    codes, ends, counts, carried = np.frombuffer(content, np.uint8), [], [], 0
    for start in range(0, len(codes), _BLOCK_BYTES):
        block = codes[start : start + _BLOCK_BYTES]
        if delimiter == SPACES:  # a field is marked by its first character
            in_word = block > ord(" ")
            marks = in_word > np.append(bool(start and codes[start - 1] > ord(" ")), in_word[:-1])
        else:
            marks = block == ord(delimiter)
        own_ends = np.flatnonzero(block == _LINE_FEED)
        n_before, n_mark = _marks_before(marks, own_ends)
        ends.append(own_ends + start)
        counts.append(np.diff(n_before, prepend=-carried).astype(np.int32))
        carried = n_mark - n_before[-1] if len(own_ends) else carried + n_mark
    return np.concatenate(ends), np.concatenate(counts) + (delimiter != SPACES)


def _marks_before(marks: Bools, places: Ints) -> tuple[Ints, int]:
    """And how many there are in all. Counting 64 at a time is twice as fast as listing them."""
    packed = np.packbits(marks, bitorder="little")
    words = np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")
    totals, word = np.cumsum(np.bitwise_count(words), dtype=np.int64), places >> 6
    later = np.bitwise_count(words.take(word) >> (places & 63).view(np.uint64))
    return totals.take(word) - later, int(totals[-1])


def _remarks(content: bytes, ends: Ints, header: bytes) -> Ints:
    """Their positions below the header. Only lines that start like one are looked at."""
    codes = np.frombuffer(content, np.uint8)
    may_start = np.zeros(256, bool)
    may_start[list(b' \t,;|"`#%\n\xef' + header[:1])] = True
    doubtful = np.flatnonzero(may_start.take(codes[1:].take(ends[:-1])))
    if not doubtful.size:
        return doubtful
    starts, stops = ends[doubtful] + 1, ends[doubtful + 1]
    # A line with a digit in it is a row, unless it is marked as a comment or is the header.
    has_digit = np.zeros(len(starts), bool)
    is_plain = stops - starts != len(header)
    for offset in range(16):
        code = codes.take(np.minimum(starts + offset, stops))
        is_plain &= has_digit | ((code != ord("#")) & (code != ord("%")) & (code != 0xEF))
        has_digit |= (code - np.uint8(ord("0")) < 10) & (offset < stops - starts)
        if has_digit.all():
            break
    left = ~(has_digit & is_plain)
    remark = re.compile(_REMARK % re.escape(header))
    spans = zip(starts[left].tolist(), stops[left].tolist(), strict=True)
    return doubtful[left][[bool(remark.fullmatch(content, *span)) for span in spans]]


def _quotes_hide_fields(content: bytes, delimiter: str) -> bool:
    if b'"' not in content:
        return False
    kept = set(f'{delimiter}\n"'.encode())
    return b'"' in content.translate(None, bytes(set(range(256)) - kept)).replace(b'""', b"")


def _counted_by_csv(content: bytes, delimiter: str) -> tuple[Ints, Ints, bool]:
    """Each row's number of fields and first line, and whether the last ends inside quotes."""
    text = content.partition(b"\n")[2].decode()
    if delimiter == SPACES:
        text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE).replace("\t", " ")
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=delimiter, skipinitialspace=True)
    counts, ends = np.array([(len(row), reader.line_num) for row in reader]).T
    is_open = bool(counts[-1])  # it has swallowed the empty line at the end
    n_row = len(counts) - (not is_open)
    return counts[:n_row], np.append(0, ends)[:n_row], is_open
