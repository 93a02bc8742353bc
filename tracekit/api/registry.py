"""Schedulers by name: built in, offered by other packages, or in a user's file."""

import contextlib
import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.files import existing_path
from tracekit.base.plugins import plugged_in
from tracekit.base.user_code import is_users
from tracekit.engine.scheduler import Scheduler, made, options_model
from tracekit.schedulers import BUILT_IN

# Users' scheduler files, and the modules of theirs that those were the first to import.
_imported: dict[str, tuple[Path, bytes | None]] = {}


def scheduler(name: str, /, **options: Any) -> Scheduler:
    """A scheduler with its options set.

    ``name`` is one that ``tracekit list`` shows, or ``"my_file.py:MyScheduler"``, which runs that
    file.
    """
    return made(scheduler_class(name), **options)


def installed() -> dict[str, type[Scheduler]]:
    # The second BUILT_IN keeps a plug-in from taking a built-in name.
    return BUILT_IN | plugged_in("tracekit.schedulers", Scheduler) | BUILT_IN


def scheduler_class(name: str) -> type[Scheduler]:
    if not isinstance(name, str):
        raise TracekitError(f"A scheduler's name is text, such as 'drs', not {name!r}.")
    if file := source_file(name):
        offered = _classes_in(existing_path(file))
        name, kind = name.removeprefix(file).lstrip(":"), f"tk.Scheduler class in {file}:"
    else:
        offered, kind = BUILT_IN if name in BUILT_IN else installed(), "scheduler"
    if name not in offered:
        raise TracekitError(unknown_name(kind, name, offered))
    return offered[name]


def source_file(name: str) -> str | None:
    """The file in a name like ``my_file.py:MyScheduler``."""
    file = name if name.endswith(".py") else name.rpartition(":")[0]
    return file if file.endswith(".py") else None


def _classes_in(path: Path) -> dict[str, type[Scheduler]]:
    """The module is named after its content, so that an edited file is run again."""
    _forget_outdated_neighbours(path.parent)
    source = path.read_bytes()
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent))  # as for a script, so that it finds its neighbours
        known = sys.modules.keys() - {name}
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise TracekitError(
                f"{path} fails to run: {_located(error, path)}. Mend it."
            ) from error
        finally:
            sys.path.remove(str(path.parent))
            _remember(sys.modules.keys() - known)
    classes = {
        key: value
        for key, value in vars(sys.modules[name]).items()
        if isinstance(value, type) and issubclass(value, Scheduler) and value is not Scheduler
    }
    for one in classes.values():  # its annotations need its module, which may yet be forgotten
        with contextlib.suppress(Exception):
            options_model(one)
    return classes


def _remember(modules: set[str]) -> None:
    for name in modules:
        file = getattr(sys.modules[name], "__file__", None) if is_users(name) else None
        if file and file.endswith(".py"):
            _imported[name] = Path(file), _content(Path(file))


def _forget_outdated_neighbours(folder: Path) -> None:
    """Once one has been edited, or ``folder`` has its own of that name, all are run again."""
    outdated = [
        file
        for name, (file, content) in _imported.items()
        if _content(file) != content or (file != (own := folder / f"{name}.py") and own.exists())
    ]
    for file in outdated:
        with contextlib.suppress(OSError):  # Python misses an edit within the same second
            Path(importlib.util.cache_from_source(str(file))).unlink()
    while outdated and _imported:
        sys.modules.pop(_imported.popitem()[0], None)


def _content(file: Path) -> bytes | None:
    return file.read_bytes() if file.is_file() else None


def _located(error: Exception, path: Path) -> str:
    frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename == str(path)]
    return f"{type(error).__name__}: {error}" + (f" (line {frames[-1].lineno})" if frames else "")
