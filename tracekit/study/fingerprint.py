"""Telling whether a stored run is still what its settings and files would give."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tracekit.base.digests import Digest
from tracekit.base.user_code import is_users

# What may come and go in a folder of traces while a study runs, and is no trace.
_BYSTANDERS = (".out", ".err", ".py", ".pyc", ".toml", ".html", ".ipynb", ".part", ".lock")


def fingerprint(*facts: Any) -> str:
    text = json.dumps(facts, sort_keys=True, default=lambda value: Digest(is_users).of(value))
    return hashlib.sha256(text.encode()).hexdigest()


class InputFiles:
    """Files and folders as they stood when a study began, apart from its own folder ``out``."""

    def __init__(self, paths: Iterable[Path], out: Path | None = None) -> None:
        self._paths, self._out = list(paths), out and out.resolve()
        self._stamps = self._now()
        self.digest = fingerprint([(file.name, stamp) for file, stamp in self._stamps.items()])

    def changed(self) -> Path | None:
        now = self._now()
        return next((x for x in self._stamps | now if self._stamps.get(x) != now.get(x)), None)

    def _now(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for file in (file for path in self._paths for file in self._files(path)):
            try:
                status = file.stat()
            except OSError:  # gone, which the missing entry shows
                continue
            stamps[file] = status.st_size, status.st_mtime_ns
        return stamps

    def _files(self, path: Path) -> list[Path]:
        if not path.is_dir():
            return [path]
        path, out = path.resolve(), self._out
        return sorted(
            file
            for file in path.rglob("*")
            if file.suffix not in _BYSTANDERS and file.is_file()
            if not (out and out.is_relative_to(path) and _is_output(file, out, path))
        )


def _is_output(file: Path, out: Path, traces: Path) -> bool:
    if out != traces:
        return file.is_relative_to(out)
    return file.is_relative_to(out / "runs") or file.name.startswith("summary.")


def files_among(options: Mapping[str, Any]) -> Iterator[Path]:
    """Those that options name, alone or in a list or table: an MCS table, say, or weights."""
    for option in options.values():
        listed = list(option.values()) if isinstance(option, Mapping) else option
        for value in listed if isinstance(listed, list | tuple) else [listed]:
            # Unlike their Path methods, these take any text.
            file = os.path.expanduser(value) if isinstance(value, str | Path) else ""  # noqa: PTH111
            if os.path.isfile(file):  # noqa: PTH113
                yield Path(file)
