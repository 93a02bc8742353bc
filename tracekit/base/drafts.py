"""Writes that are all or nothing: a hidden draft takes a file's place once it is complete."""

import contextlib
import functools
import hashlib
import itertools
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from tracekit.base.errors import TracekitError
from tracekit.base.files import HeldFile, PathLike, as_path
from tracekit.base.stopping import stop_point, stopping_safely, uninterrupted

_DRAFT = re.compile(r"\..*\.(?P<owner>[0-9a-f]{8}-\d+)-[0-9a-f]{8}\.part")
_REPLACE_WAITS_S = (0.0, 0.05, 0.2, 0.75)  # a virus scanner holds a new file for a moment
_LONGEST_TURN_S = 60


@dataclass
class Keeping(os.PathLike[str]):
    """A path to write to, where the file that is already there may be worth keeping.

    ``name_for_earlier(draft, target)`` says where that goes, or None to let it be replaced.
    """

    path: Path
    name_for_earlier: Callable[[Path, Path], Path | None]
    kept: list[Path] = field(default_factory=list)

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TracekitError(
            f"{path} cannot be written ({error.strerror or error}). Free some space or choose "
            "another path; any earlier file is unchanged."
        ) from error


@contextlib.contextmanager
def drafting(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """Yields a hidden name to write to, which is gone afterwards, and the real path beside it."""
    with writing(path):
        target = as_path(path).resolve()
        if target.exists() and not target.is_file():
            raise TracekitError(f"{path} is not a file; give a file name, such as name.nc.")
        target.parent.mkdir(parents=True, exist_ok=True)
    _remove_orphans(target.parent, os.getpid())
    draft = target.with_name(f".{target.name[:48]}.{_owner()}-{uuid.uuid4().hex[:8]}.part")
    with stopping_safely():
        try:
            yield draft, target
        finally:
            with uninterrupted(), contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of ``path`` only if the block finishes."""
    with drafting(path) as (draft, target), writing(path):
        yield draft
        with making_way(path, draft, target):
            publish(draft, target)


def check_writable(path: PathLike) -> None:
    """Fail now, before a long run, if its outcome could not be written to ``path``."""
    with drafting(path) as (draft, _), writing(path):
        draft.touch()


@contextlib.contextmanager
def making_way(path: PathLike, draft: Path, target: Path) -> Iterator[None]:
    """Within the block, ``draft`` may be published: what ``path`` keeps has a second name."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())
    if not isinstance(path, Keeping):
        yield
        return
    with _turn_at(target):
        if target.exists() and (kept := path.name_for_earlier(draft, target)):
            _duplicate(target, kept)
            path.kept.append(kept)
        yield


def publish(draft: Path, target: Path) -> None:
    with uninterrupted():
        with contextlib.suppress(OSError):  # there is no such file, or no modes on this disk
            shutil.copymode(target, draft)
        for wait_s in _REPLACE_WAITS_S:
            time.sleep(wait_s)
            try:
                draft.replace(target)
                return
            except PermissionError:  # Windows replaces no file that is open
                HeldFile.close_all(target)
        kept = free_name(target, "new")
        draft.replace(kept)
    raise TracekitError(
        f"{target} cannot be replaced, as it is protected or open in another program. The new "
        f"file is kept as {kept.name}: close the old one, and rename it."
    )


def free_name(path: Path, mark: str) -> Path:
    """``name.mark.nc`` beside ``name.nc``, with a number if that is taken."""
    marks = itertools.chain([mark], (f"{mark}-{number}" for number in itertools.count(2)))
    names = (path.with_suffix(f".{one}{path.suffix}") for one in marks)
    return next(name for name in names if not name.exists())


def _duplicate(path: Path, copy: Path) -> None:
    """Give a file a second name, so that it outlives being replaced."""
    try:
        os.link(path, copy)
    except OSError:  # no hard links on this disk, or the name is taken
        with replacing(copy) as draft:
            shutil.copy2(path, draft)


@contextlib.contextmanager
def _turn_at(target: Path) -> Iterator[None]:
    """Keeps the jobs of an array, which may end together, from replacing one file at once."""
    lock = target.with_name(f".{target.name[:48]}.lock")
    while True:
        with uninterrupted():
            try:
                file = lock.open("x", encoding="ascii")
            except FileExistsError:
                _remove_if_abandoned(lock)
            else:
                try:
                    with file:
                        file.write(_owner())
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
        stop_point()
        time.sleep(0.02)


def _remove_if_abandoned(lock: Path) -> None:
    with contextlib.suppress(FileNotFoundError, PermissionError):  # its owner has just finished
        owner, age_s = lock.read_text("ascii", "replace"), time.time() - lock.stat().st_mtime
        if _has_died(owner) or abs(age_s) > (_LONGEST_TURN_S if owner else 5):
            lock.unlink()


@functools.lru_cache(256)
def _remove_orphans(folder: Path, this_process: int) -> None:
    """The drafts of killed processes. Once will do, as a study's folder can be very long."""
    with contextlib.suppress(OSError):
        for entry in folder.iterdir():
            if (match := _DRAFT.fullmatch(entry.name)) and _has_died(match["owner"]):
                entry.unlink(missing_ok=True)


def _owner() -> str:
    return f"{_machine()}-{os.getpid()}"


def _has_died(owner: str) -> bool:
    """Only known of processes on this machine."""
    machine, _, process = owner.partition("-")
    return machine == _machine() and process.isdigit() and not psutil.pid_exists(int(process))


@functools.cache
def _machine() -> str:
    """Containers may share a host name, yet number their processes apart."""
    numbering = Path("/proc/self/ns/pid")
    place = socket.gethostname(), numbering.exists() and numbering.stat().st_ino
    return hashlib.sha256(repr(place).encode()).hexdigest()[:8]
