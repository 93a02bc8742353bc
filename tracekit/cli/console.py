"""Printing on a console whose code page lacks some of our signs, or of a user's."""

import codecs
import io
import sys

_HANDLER = "tracekit-plain"
# One letter for one where it can be, so that tables stay in line.
_PLAIN = {"µ": "u", "–": "-", "−": "-", "—": "-", "×": "x", "·": "*", "…": "~", "∞": "inf"}
_PLAIN |= {"±": "+-", "≤": "<=", "≥": ">=", "²": "^2", "§": "sec. ", "’": "'"}


def print_any_text() -> None:
    codecs.register_error(_HANDLER, _in_plain_signs)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _in_plain_signs(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end]
    return "".join(_PLAIN.get(one) or ascii(one)[1:-1] for one in signs), error.end
