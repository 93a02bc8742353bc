"""Schedulers by name: built in, offered by other packages, or in a user's file."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.files import existing_path
from tracekit.base.plugins import plugged_in
from tracekit.engine.scheduler import Scheduler, made
from tracekit.schedulers import BUILT_IN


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
    source = path.read_bytes()
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent))  # as for a script, so that it finds its neighbours
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise TracekitError(
                f"{path} fails to run: {_located(error, path)}. Mend it."
            ) from error
        finally:
            sys.path.remove(str(path.parent))
    return {
        key: value
        for key, value in vars(sys.modules[name]).items()
        if isinstance(value, type) and issubclass(value, Scheduler) and value is not Scheduler
    }


def _located(error: Exception, path: Path) -> str:
    frames = [one for one in traceback.extract_tb(error.__traceback__) if one.filename == str(path)]
    return f"{type(error).__name__}: {error}" + (f" (line {frames[-1].lineno})" if frames else "")
