"""Telling whether a stored run is still what its settings, files and code would give."""

import hashlib
import json
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# What differs between processes: cloudpickle's random tag on a class, and a kernel's cell files.
_PER_PROCESS = re.compile(rb"\x8c\x20[0-9a-f]{32}|ipykernel_\d+")


def fingerprint(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=_pickled).encode()).hexdigest()


def _pickled(value: Any) -> list[Any]:
    """For what JSON cannot hold. A function given as an option counts with its code."""
    code = code_stamp(value) if hasattr(value, "__code__") else []
    return [hashlib.sha256(_by_value(value)).hexdigest(), *code]


def _by_value(value: Any) -> bytes:
    return _PER_PROCESS.sub(b"", cloudpickle.dumps(value))


def file_stamp(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    found = ((file.name, file.stat()) for file in files if file.is_file())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


def code_stamp(defined: Any) -> list[str]:
    """Of a class or function: its modules' files, and all that they import but for libraries.

    The code in memory counts too, as a file may have been edited since it was imported.
    """
    owners = getattr(defined, "__mro__", [defined])
    parts: list[bytes] = []
    seen: set[str] = set()
    for owner in owners:
        module = sys.modules.get(owner.__module__)
        if owner.__module__ == "__main__":  # pickled by value, with all that it refers to
            parts.append(_by_value(owner))
        if module is not None:
            parts += _sources(module, module.__name__.partition(".")[0], seen)
        for member in vars(owner).values() if isinstance(owner, type) else [owner]:
            parts += _instructions(member.__code__) if hasattr(member, "__code__") else []
    return [hashlib.sha256(part).hexdigest() for part in parts]


def _sources(module: ModuleType, package: str, seen: set[str]) -> Iterator[bytes]:
    name, file = module.__name__, getattr(module, "__file__", None) or ""
    top = name.partition(".")[0]
    if name in seen or top in sys.stdlib_module_names:
        return
    seen.add(name)
    if top != package and (top == "tracekit" or not file or file.startswith(_LIBRARIES)):
        return
    if name != "__main__" and Path(file).is_file():  # a script also holds the sweep's other code
        yield Path(file).read_bytes()
    for key, value in sorted(vars(module).items()):
        is_module = isinstance(value, ModuleType)
        # A package's attributes depend on which of its modules happen to have been imported.
        if not (is_module and value.__name__ == f"{name}.{key}"):
            home = value if is_module else sys.modules.get(str(getattr(value, "__module__", "")))
            yield from _sources(home, package, seen) if home else ()


def _instructions(code: CodeType) -> Iterator[bytes]:
    plain = [one for one in code.co_consts if isinstance(one, str | int | float)]
    yield code.co_code + repr((plain, code.co_names)).encode()
    for one in code.co_consts:
        if isinstance(one, CodeType):
            yield from _instructions(one)
