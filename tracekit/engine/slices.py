"""Slices: named sets of users with a service-level agreement."""

import itertools
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, StrictInt, StrictStr

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.base.errors import TracekitError, abridged, unknown_name
from tracekit.base.limits import MAX_LISTED, check_count
from tracekit.base.settings import NonNegative, Positive, Settings, Share
from tracekit.compute.jit import kernel

_EXPECTED = (
    "slices must be a list of tk.Slice(name, ues, sla_bps); or, for a trace from tk.place_users, "
    "a list or dict of their SLAs."
)


def _labels(ues: Any) -> tuple[Any, ...]:
    if isinstance(ues, str) or not isinstance(ues, Iterable):
        raise ValueError("it should be a list or range of user labels")
    labels = tuple(itertools.islice(ues, MAX_LISTED + 1))
    check_count("The number of users in ues", len(labels), MAX_LISTED)
    return tuple(ue.item() if hasattr(ue, "item") else ue for ue in labels)


Labels = Annotated[tuple[StrictInt | StrictStr, ...], BeforeValidator(_labels)]


class Slice(Settings):
    """Users who together are owed ``sla_bps`` on average.

    ``ues`` are labels of the trace's ``ue`` coordinate. A ``private`` slice never shares an RB
    with users from outside it. ``policy`` tells the slicing schedulers which of its users to
    favour: the strongest, or (``"pf"``) the strongest relative to what they have received. With
    traffic, at most the share ``delay_risk`` of its bits may wait longer than ``delay_s``.
    """

    name: Annotated[str, Field(min_length=1)]
    ues: Labels
    sla_bps: NonNegative = 0.0
    private: bool = False
    policy: Literal["max-rate", "pf"] = "max-rate"
    delay_s: Positive | None = None
    delay_risk: Share = 0.05

    def __init__(self, name: str, ues: Iterable[Any], sla_bps: float = 0.0, **options: Any) -> None:
        super().__init__(name=name, ues=ues, sla_bps=sla_bps, **options)


def assign_slices(slices: Sequence[Slice], labels: pd.Index) -> Ints:
    """For each user, the position of its slice in ``slices``, or −1."""
    repeated = [name for name, count in Counter(s.name for s in slices).items() if count > 1]
    if repeated:
        raise TracekitError(f"Several slices are named {repeated[0]!r}; give each its own name.")
    slice_of_ue = np.full(len(labels), -1, np.int64)
    for number, one in enumerate(slices):
        if not one.ues:
            warnings.warn(
                f"Slice {one.name!r} has no users, so it gets nothing. Give it some, or drop it.",
                stacklevel=4,
            )
        ues = pd.Index(one.ues)
        positions = labels.get_indexer(ues)
        if (positions < 0).any():
            raise TracekitError(
                f"Slice {one.name!r} names users that the trace lacks: "
                f"{abridged(ues[positions < 0])}. Choose among its labels: {abridged(labels)}."
            )
        taken = slice_of_ue[positions] >= 0
        if taken.any():
            other = slices[slice_of_ue[positions][taken][0]]
            raise TracekitError(
                f"Slices {other.name!r} and {one.name!r} overlap in users {abridged(ues[taken])}. "
                "Put each user in one slice only."
            )
        slice_of_ue[positions] = number
    return frozen(slice_of_ue)


def slices_from(given: Any, trace: xr.Dataset) -> tuple[Slice, ...]:
    """The slices themselves; or SLAs alone, for those that the coordinate ``slice`` names."""
    if isinstance(given, Slice):
        return (given,)
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise TracekitError(_EXPECTED)
    if not isinstance(given, Mapping):
        given = tuple(given)
        if all(isinstance(one, Slice) for one in given):
            return given
        if not all(isinstance(one, Real | str) for one in given):
            raise TracekitError(_EXPECTED)
    members = placed_users(trace)
    if given and not members:
        raise TracekitError(f"{_EXPECTED} This trace has no coordinate slice along ue.")
    slices = []
    for name, terms in (given if isinstance(given, Mapping) else _named(given, members)).items():
        if name not in members:
            raise TracekitError(unknown_name("slice", name, members))
        options = dict(terms) if isinstance(terms, Mapping) else {"sla_bps": terms}
        if isinstance(terms, Slice) or options.keys() & {"name", "ues"}:
            raise TracekitError(f"The trace gives {name} its users, so give just its SLA.")
        slices.append(Slice(name, members[name], **options))
    return tuple(slices)


def placed_users(trace: xr.Dataset) -> dict[str, Any]:
    """The labels of the users of each slice that the trace names."""
    if "slice" not in trace.coords or trace["slice"].dims != ("ue",):
        return {}
    names = trace["slice"].values.astype(str)
    return {one: trace["ue"].values[names == one] for one in dict.fromkeys(names.tolist()) if one}


def _named(slas: Sequence[Any], names: Collection[str]) -> dict[str, Any]:
    """By their numbers, not by the order of the users, which a selection may have changed."""
    numbered = {f"slice-{number}": sla for number, sla in enumerate(slas)}
    if numbered.keys() != set(names):
        raise TracekitError(
            f"{len(slas)} SLA(s) in a list are for {abridged(numbered)}, but the trace's slices "
            f"are {abridged(names)}. Give one for each, or a dict of SLAs by name."
        )
    return numbered


@kernel
def behind_sla_bits(sla_bps: Floats, due_s: float, slice_of_ue: Ints, bits: Floats) -> Floats:
    """What each slice lacks of its SLA over ``due_s``, once its users have had ``bits`` (ue,)."""
    if len(bits) != len(slice_of_ue):  # compiled code checks no index
        raise ValueError("delivered_bits must have one value for each user of the cell.")
    owed = np.zeros(len(sla_bps))
    for ue, number in enumerate(slice_of_ue):
        if number >= 0:
            owed[number] += bits[ue]
    for number in range(len(owed)):
        owed[number] = max(0.0, sla_bps[number] * due_s - owed[number])
    return owed
