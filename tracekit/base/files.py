"""Safe reading of files: errors that name the cause, and lazy reads that notice a change."""

import contextlib
import hashlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

from tracekit.base.errors import TracekitError, did_you_mean

PathLike = str | os.PathLike[str]


_WINDOWS_LOCK_ERRORS = (32, 33)  # a sharing violation, and a locked region
_N_SAMPLE, _SAMPLE_BYTES = 256, 2**16


def as_path(path: PathLike, name: str = "a path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TracekitError(f"Expected {name}, not a {type(path).__name__}. Give text or a Path.")
    return Path(path).expanduser()


def existing_path(path: PathLike) -> Path:
    """``path`` made absolute, once it is known to exist and hold something."""
    found = as_path(path).absolute()
    if not found.exists():
        siblings = [entry.name for entry in found.parent.glob("*")] if found.parent.is_dir() else []
        mend = did_you_mean(found.name, siblings) or " Check the path."
        raise TracekitError(f"{path} does not exist.{mend}")
    if found.is_file() and found.stat().st_size == 0:
        raise TracekitError(f"{path} is empty. Copy or download it again.")
    return found


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a file library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (TracekitError, MemoryError):
        raise
    except Exception as error:
        if is_locked(error):
            raise TracekitError(
                f"{path} is locked by another program. Close it there, or wait until it is written."
            ) from error
        if isinstance(error, PermissionError):  # all that Windows says of a file open in Excel
            raise TracekitError(
                f"{path} may not be read; check its permissions, and that no other program has it "
                "open."
            ) from error
        cause = " ".join(str(error).split()) or type(error).__name__
        raise TracekitError(
            f"{path} cannot be read ({cause}). It may be truncated or damaged: copy it again."
        ) from error


def content_mark(path: Path) -> str | None:
    """A short digest of a file: of all of it up to 16 MiB, else of that much spread evenly."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            size = path.stat().st_size
            digest = hashlib.sha256(str(size).encode())
            with path.open("rb") as file:
                for start in range(0, size, max(_SAMPLE_BYTES, -(-size // _N_SAMPLE))):
                    file.seek(start)
                    digest.update(file.read(_SAMPLE_BYTES))
            return digest.hexdigest()[:8]
    return None


def is_locked(error: Exception) -> bool:
    return isinstance(error, OSError) and (
        isinstance(error, BlockingIOError)
        or getattr(error, "winerror", None) in _WINDOWS_LOCK_ERRORS
        or "unable to lock file" in str(error)  # HDF5
    )


class HeldFile:
    """A file kept open for lazy reading.

    The open handle keeps a trace valid when another file is saved over its path. A copy sent to
    another process opens the path again. Both refuse to read once the content has changed.
    """

    _all: ClassVar["weakref.WeakValueDictionary[int, HeldFile]"] = weakref.WeakValueDictionary()

    def __init__(self, path: Path, opener: Callable[[Path], Any]) -> None:
        self.path = path
        self._opener = opener
        self._identity = _identity(path)
        self._handle: Any = opener(path)
        self._lock = threading.Lock()
        self._all[id(self)] = self

    @classmethod
    def close_all(cls, path: Path) -> None:
        """Let go of a file. Whoever holds it opens it again on the next read."""
        for reference in cls._all.valuerefs():
            if (held := reference()) and held.path.resolve() == path:
                held.close()

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """The handle, for one thread at a time."""
        with self._lock, reading(self.path):
            now = _identity(self.path)
            rewritten = (
                now is not None and self._identity is not None and now[0] == self._identity[0]
            )
            if now != self._identity and (rewritten or self._handle is None):
                raise TracekitError(f"{self.path} has changed since it was opened; open it again.")
            if self._handle is None:
                self._handle = self._opener(self.path)
            yield self._handle

    def close(self) -> None:
        with self._lock:
            if self._handle is not None:
                self._handle.close()
            self._handle = None

    def __del__(self) -> None:
        with contextlib.suppress(Exception):  # also reached when opening failed, or at shutdown
            self._handle.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_handle": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
        self._all[id(self)] = self


def _identity(path: Path) -> tuple[int, int, int] | None:
    """Inode, size and modification time; None for a path that is gone."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
