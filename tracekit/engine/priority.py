"""The base class of schedulers that only rank users."""

from __future__ import annotations  # so that help() shows the types as they are written

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Share
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler, name_of, refuse_if_set
from tracekit.engine.selection import Selection, search_on_device
from tracekit.engine.selection_gpu import ResidentCsi


class PriorityScheduler(Scheduler):
    """Subclass this and write ``priority``; the choice of users and RBs is made for you.

    Each RB gathers up to ``max_layers`` users for zero forcing, while that raises the sum of
    priority × rate. A newcomer may correlate with no step of that choice by more than
    ``correlation_threshold`` (Yoo and Goldsmith, 2006). No user gets RBs beyond its backlog, and
    private slices keep their RBs to themselves.
    """

    has_gpu_path = True
    _begun: Selection | None = None  # for the next decision, together with other cells'

    max_layers: Count = 16
    correlation_threshold: Share = 0.5

    def priority(self, observation: Observation) -> ArrayLike:
        """What a bit to each user is worth, (ue,). Only ratios matter; 0 leaves a user out."""
        raise TracekitError(f"{type(self).__name__} needs a method priority(self, observation).")

    def start(self, cell: Cell) -> None:
        if min(self.max_layers, cell.n_antenna) == 1:
            refuse_if_set(self, "correlation_threshold", "each RB has only one user here")

    def decide(self, observation: Observation) -> Decision:
        selection, self._begun = self._begun or self._selection(observation), None
        return Decision(selection.users())

    def _idle_on_gpu(self, cell: Cell) -> str | None:
        is_alone = min(self.max_layers, cell.n_antenna, cell.n_ue * cell.link.max_rank) == 1
        return "each RB has only one user here" if is_alone else None

    def _selection(self, observation: Observation) -> Selection:
        if self.system != "downlink":
            raise TracekitError(
                f"A PriorityScheduler chooses users for the downlink, but {name_of(self)} has "
                f"the system {self.system!r}. Subclass tk.Scheduler, and write decide."
            )
        weights = self._weights(observation)
        limits = self.hold_tti, self.max_layers, self.correlation_threshold
        return Selection(observation, weights, *limits)

    def _weights(self, observation: Observation) -> Floats:
        """The priorities, checked, and scaled so that no sum of them overflows."""
        given, n_ue = self.priority(observation), observation.cell.n_ue
        values = _as_array(given)
        if values is None or values.shape != (n_ue,):
            what = f"a {type(given).__name__}" if values is None else f"the shape {values.shape}"
            mend = f"Return {n_ue} real numbers, one for each user."
            if given is None and observation.backlog_bits is None:
                mend += " With full buffers, backlog_bits is None."
            raise self._fault(observation, what, mend)
        if (ue := _scale_to_top(values)) >= 0:
            raise self._fault(
                observation,
                f"{'NaN' if np.isnan(values[ue]) else values[ue]} for user {ue}",
                "Return finite numbers that are not negative; 0 leaves a user out.",
            )
        return values

    def _fault(self, observation: Observation, what: str, mend: str) -> TracekitError:
        place = _place_of(self.priority)
        return TracekitError(
            f"The priority of {name_of(self)}{place} gave {what} in TTI {observation.tti}. {mend}"
        )


def begin_together(
    turns: Iterable[tuple[Scheduler, Observation]], resident: ResidentCsi | None
) -> None:
    """Search on the device for all of these cells, ahead of their ``decide``.

    A user's own ``decide`` may do anything before it ranks its users, and is left to itself.
    """
    begun = []
    for own, observation in turns:
        if isinstance(own, PriorityScheduler) and own.decide.__module__.startswith("tracekit."):
            own._begun = own._selection(observation)
            begun.append(own._begun)
    search_on_device(begun, resident)


@kernel
def _scale_to_top(values: Floats) -> int:
    """In place, and gives −1; or else the place of the first that is negative or not finite."""
    top = 0.0
    for place, value in enumerate(values):
        if not 0.0 <= value < np.inf:
            return place
        top = max(top, value)
    for place in range(len(values) if top else 0):
        values[place] /= top
    return -1


def _place_of(method: Any) -> str:
    function = inspect.unwrap(method)
    if (code := getattr(function, "__code__", None)) is None:
        return ""
    file = code.co_filename
    if file == "<dynamic-code>":  # cloudpickle's name for all code that it sends to a worker
        file = function.__globals__.get("__file__", file)
    return f" ({file}, line {code.co_firstlineno})"


def _as_array(values: Any) -> Floats | None:
    """None for what is not an array of real numbers."""
    try:
        array = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "biuf" else None
