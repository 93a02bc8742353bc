"""The small notations of the command line."""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from tracekit.base.errors import TracekitError
from tracekit.base.notation import rate_in


def name_and_options(text: str) -> tuple[str, dict[str, Any]]:
    """``drs,max_layers=8``. Commas inside square brackets belong to a list."""
    name, *pairs = re.split(r",(?![^\[]*\])", text)
    return name.strip(), options(pairs)


def options(pairs: Iterable[str]) -> dict[str, Any]:
    """``key=value`` pairs. A value is JSON, a TOML table, a bracketed list, or else text."""
    parsed: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals) or key in parsed:
            raise TracekitError(f"Cannot use the option {pair!r}; write key=value, once per key.")
        parsed[key] = _value(text)
    return parsed


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        if "{" in text and text.startswith(("[", "{")):  # as copied from a study's file
            with contextlib.suppress(tomllib.TOMLDecodeError):
                return tomllib.loads(f"value = {text}")["value"]
        if text.startswith("[") and text.endswith("]"):
            return [_value(item.strip()) for item in text[1:-1].split(",")]
        return None if text == "none" else text


def rate_bps(text: str) -> float:
    """``50M``, ``50Mbps``, ``500k`` or ``5e7``."""
    if (rate := rate_in(text)) is None:
        raise TracekitError(f"Cannot read {text!r} as a rate; write 50M, 500k or 5e7.")
    return rate


def without(options: dict[str, Any], key: str, mend: str) -> dict[str, Any]:
    """``options``, once it is known that they lack what the command takes in another way."""
    if key in options:
        raise TracekitError(f"{key} is no option here: {mend}.")
    return options
