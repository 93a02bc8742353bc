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
from tracekit.schedulers.fair.ascent import PfAscent
from tracekit.schedulers.fair.everyday import PF, MaxRate, RoundRobin
from tracekit.schedulers.fair.gpf import GPF
from tracekit.schedulers.fair.optimal import PfOptimal
from tracekit.schedulers.fair.rivals import PfAlg1, PfGreedy, PfUnified
from tracekit.schedulers.fair.sus import SUS
from tracekit.schedulers.hybrid.joint import HbfJoint
from tracekit.schedulers.hybrid.offline import HbfOffline
from tracekit.schedulers.hybrid.online import HbfB1, HbfB2, HbfOnline
from tracekit.schedulers.robust.r3 import R3, R3Gaussian
from tracekit.schedulers.robust.unified import MuUnified
from tracekit.schedulers.slicing.delta import DRO, DRS
from tracekit.schedulers.slicing.parallel import ParallelDRO, ParallelDRS
from tracekit.schedulers.slicing.projection import SliceProjection
from tracekit.schedulers.slicing.search import RsEs, SliceGreedy, SliceGreedyPlus, SliceOptimal
from tracekit.schedulers.steering.jfcs import JFCS, NumEfsd, NumFra, NumNru

_FAMILIES = (
    (DRO, DRS, ParallelDRO, ParallelDRS, SliceProjection),
    (SliceGreedy, SliceGreedyPlus, SliceOptimal, RsEs),
    (GPF, PfAscent, PfOptimal, PfAlg1, PfUnified, PfGreedy, PF, MaxRate, RoundRobin, SUS),
    (R3, R3Gaussian, MuUnified),
    (HbfOnline, HbfOffline, HbfJoint, HbfB1, HbfB2),
    (JFCS, NumFra, NumEfsd, NumNru),
)

BUILT_IN: dict[str, type[Scheduler]] = {one.name: one for family in _FAMILIES for one in family}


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
