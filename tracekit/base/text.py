"""Decoding text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from tracekit.base.errors import TracekitError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, encoding: str | None = None, mend: str = "Save it as UTF-8.") -> str:
    """The file's text with plain line ends. A legacy code page is never guessed."""
    return decoded(path, path.read_bytes(), encoding, mend)


def decoded(path: Path, content: bytes, encoding: str | None, mend: str) -> str:
    """``read_text`` for content that is already read, or unpacked."""
    try:
        return _plain(content.decode(encoding or _marked_encoding(content)))
    except LookupError:
        raise TracekitError(f"Unknown encoding {encoding!r}; try cp1252 or latin-1.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise TracekitError(f"{path}, line {line}, is not {error.encoding} text. {mend}") from None


def text_head(path: Path) -> str:
    """The start of a file, good enough to recognise it by."""
    with path.open("rb") as file:
        content = file.read(2**16)
    return _plain(content.decode(_marked_encoding(content), errors="replace"))


def _marked_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _plain(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
