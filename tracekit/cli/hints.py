"""Advice in errors and warnings is written for Python. Here it becomes flags."""

import ast
import json
import re
import shlex
from collections.abc import Collection
from typing import Any

_OWN_FLAGS = {"format": "--format", "n_rb": "--n-rb"}
_VALUE = (
    r"""'[^']*'|"[^"]*"|\{[^{}]*\}|\([^()]*\)|\[[^\[\]]*\]|\.\.\.|True|False|None"""
    r"|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
)
_ARGUMENT = rf"(\w+)=({_VALUE})?"
_PLAIN_WORD = re.compile(r"[A-Za-z][\w.-]*")


def with_trace_flags(message: str, options: Collection[str]) -> str:
    """For what ``open_trace`` says, given the names of its ``options``."""

    def call(found: re.Match[str]) -> str:
        return " ".join(_flag(*one) for one in re.findall(_ARGUMENT, found[1]))

    def argument(found: re.Match[str]) -> str:
        if found[1] is not None:
            return call(found)
        return _flag(found[2], found[3] or "") if found[2] in options else found[0]

    whole_call = rf"tk\.open_trace\(path((?:, \w+=(?:{_VALUE}))+)\)"
    message = re.sub(rf"{whole_call}|(?<![^\s(]){_ARGUMENT}", argument, message)
    return message.replace("tk.from_array", "tk.from_array in Python")


def with_replay_flags(message: str) -> str:
    """For what a replay says of its trace."""

    def ranges(found: re.Match[str]) -> str:
        runs = (run.split(":") for run in found[1].split(", "))
        return "--select rb=" + ",".join(f"{start}-{int(stop) - 1}" for start, stop in runs)

    message = re.sub(r"trace\.isel\(rb=np\.r_\[(\d[\d:, ]*)\]\)", ranges, message)
    message = re.sub(r"trace\.assign_attrs\((\w+=[\d.e+-]+)\)", r"--option \1", message)
    return re.sub(r"\bLink\(mcs_table='(\w+)'\)", r"--link mcs_table=\1", message)


def _flag(name: str, source: str) -> str:
    try:
        text = _typed(ast.literal_eval(source))
    except (ValueError, SyntaxError):  # a pattern, such as (real, imaginary)
        text = re.sub(r"^\((.*)\)$", r"[\1]", source).replace(", ", ",") or "..."
    if name in _OWN_FLAGS:
        return f"{_OWN_FLAGS[name]} {text}"
    return f"--option {shlex.quote(f'{name}={text}')}"


def _typed(value: Any) -> str:
    """As ``parse.options`` reads it back."""
    if isinstance(value, str) and _PLAIN_WORD.fullmatch(value):
        is_keyword = value in ("none", "null", "true", "false", "NaN", "Infinity")
        return json.dumps(value) if is_keyword else value
    if isinstance(value, tuple | list):
        return f"[{','.join(map(_typed, value))}]"
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False, default=lambda _: "...")
    return "..." if value is ... else text
