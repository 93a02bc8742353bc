"""Numbers as people write them."""

import contextlib
import re

_RATE = re.compile(r"(?P<number>.+?)\s*(?P<prefix>[kKMG]?)(bps|bit/s)?")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def rate_in(text: str) -> float | None:
    """In bit/s, from ``50M``, ``50Mbps``, ``500k`` or ``5e7``; None for other text."""
    if match := _RATE.fullmatch(text.strip()):
        with contextlib.suppress(ValueError):
            return float(match["number"]) * _PREFIXES[match["prefix"]]
    return None
