"""Safe access to files: writes that are all or nothing, and lazy reads that notice a change."""

import contextlib
import os
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tracekit.base.errors import TracekitError, did_you_mean

PathLike = str | os.PathLike[str]


def existing_path(path: PathLike) -> Path:
    """``path`` made absolute, once it is known to exist and hold something."""
    if not isinstance(path, str | os.PathLike):
        raise TracekitError(f"Expected a path, not a {type(path).__name__}.")
    found = Path(path).expanduser().absolute()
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
    except PermissionError as error:
        raise TracekitError(f"{path} may not be read; check its permissions.") from error
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise TracekitError(
            f"{path} cannot be read ({cause}). It may be truncated or damaged: copy it again."
        ) from error


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TracekitError(
            f"{path} cannot be written ({error.strerror or error}). Free some space or choose "
            "another path; any earlier file is unchanged."
        ) from error


def new_draft(path: PathLike) -> tuple[Path, Path]:
    """A hidden name to write to, and the real path beside it."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise TracekitError(f"{path} is not a file; give a file name, such as name.nc.")
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f".{target.name[:64]}.{uuid.uuid4().hex[:8]}.part"), target


def publish(draft: Path, target: Path) -> None:
    with draft.open("rb+") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of ``path`` only if the block finishes."""
    draft, target = new_draft(path)
    try:
        with writing(path):
            yield draft
            publish(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: PathLike) -> None:
    """Fail now, before a long run, if its outcome could not be written to ``path``."""
    draft, _ = new_draft(path)
    with writing(path):
        draft.touch()
        draft.unlink()


class HeldFile:
    """A file kept open for lazy reading.

    The open handle keeps a trace valid when another file is saved over its path. A copy sent to
    another process opens the path again. Both refuse to read once the content has changed.
    """

    def __init__(self, path: Path, opener: Callable[[Path], Any]) -> None:
        self.path = path
        self._opener = opener
        self._identity = _identity(path)
        self._handle: Any = opener(path)
        self._lock = threading.Lock()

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


def _identity(path: Path) -> tuple[int, int, int] | None:
    """Inode, size and modification time; None for a path that is gone."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
