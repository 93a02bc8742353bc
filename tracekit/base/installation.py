"""Where tracekit's own files lie, and which version of them this process runs."""

import hashlib
import time
import uuid
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

_IMPORTED_NS = time.time_ns()
_THIS_PROCESS = uuid.uuid4().hex
_LINKED = ("loaders", "schedulers", "analysis", "data")
_SOURCE_SUFFIXES = (".py", ".cu", ".cuh", ".csv")


def own_folder(name: str) -> Path:
    """A folder of the package. In a checkout without symlinks, some lie one level up."""
    return PACKAGE / name if (PACKAGE / name).is_dir() else PACKAGE.parent / name


def own_code_digest() -> str:
    """Of all the code and tables that a replay can use.

    After an edit, a running process may hold either version, so its digest equals no other's.
    """
    digest, now_ns = hashlib.sha256(), time.time_ns()
    names = {one.name for one in PACKAGE.iterdir() if one.is_dir()} | set(_LINKED)
    for name in sorted(names - {"analysis", "cli"}):  # these two only read results
        for file in sorted(own_folder(name).rglob("*"), key=Path.as_posix):
            if file.suffix in _SOURCE_SUFFIXES and file.is_file():
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
                if _IMPORTED_NS < file.stat().st_mtime_ns <= now_ns:
                    digest.update(_THIS_PROCESS.encode())
    return digest.hexdigest()
