"""The built-in schedulers, by name."""

from typing import Any

from tracekit.engine.scheduler import Scheduler
from tracekit.errors import TracekitError, unknown_name
from tracekit.schedulers.slicing.delta import DRO, DRS

BUILT_IN: dict[str, type[Scheduler]] = {one.name: one for one in (DRO, DRS)}


def scheduler(name: str, /, **options: Any) -> Scheduler:
    """A built-in scheduler with its options set. ``tracekit list`` shows them all."""
    if not isinstance(name, str) or name not in BUILT_IN:
        raise TracekitError(unknown_name("scheduler", name, BUILT_IN))
    return BUILT_IN[name](**options)
