"""The built-in schedulers, by name."""

from typing import Any

from tracekit.engine.scheduler import Scheduler
from tracekit.errors import TracekitError, unknown_name
from tracekit.schedulers.fair.ascent import PfAscent
from tracekit.schedulers.fair.everyday import PF, MaxRate, RoundRobin
from tracekit.schedulers.fair.gpf import GPF
from tracekit.schedulers.fair.optimal import PfOptimal
from tracekit.schedulers.fair.rivals import PfAlg1, PfGreedy, PfUnified
from tracekit.schedulers.fair.sus import SUS
from tracekit.schedulers.slicing.delta import DRO, DRS

_SLICING = (DRO, DRS)
_FAIR = (GPF, PfAscent, PfOptimal, PfAlg1, PfUnified, PfGreedy, PF, MaxRate, RoundRobin, SUS)

BUILT_IN: dict[str, type[Scheduler]] = {one.name: one for one in (*_SLICING, *_FAIR)}


def scheduler(name: str, /, **options: Any) -> Scheduler:
    """A built-in scheduler with its options set. ``tracekit list`` shows them all."""
    if not isinstance(name, str) or name not in BUILT_IN:
        raise TracekitError(unknown_name("scheduler", name, BUILT_IN))
    return BUILT_IN[name](**options)
