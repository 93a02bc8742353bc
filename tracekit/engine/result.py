"""Collecting the TTIs of a replay into a labelled result."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tracekit.engine.contract import Cell
from tracekit.engine.referee import Outcome
from tracekit.engine.rules import BrokenRule
from tracekit.engine.scheduler import Scheduler, name_of, options_of
from tracekit.engine.setup import Setup
from tracekit.store import RESULT_FORMAT_VERSION
from tracekit.trace import channel_name
from tracekit.version import __version__

# name: dimensions, units, meaning
_VARIABLES = {
    "rate_bps": (("tti", "ue"), "bit/s", "rate"),
    "rbs_used": (("tti",), "1", "RBs used"),
    "decision_time_s": (("tti",), "s", "decision time"),
    "scheduled": (("tti", "rb", "ue"), "1", "scheduled"),
    "sinr": (("tti", "rb", "ue"), "1", "linear SINR, 0 where not scheduled"),
    "mcs": (("tti", "ue"), "1", "MCS index, -1 for none"),
}
_RESERVED = {*_VARIABLES, "tti", "rb", "ue", "slice", "slice_name", "sla_bps"}


class Recorder:
    """Keeps what each TTI brought."""

    def __init__(self, setup: Setup, n_tti: int, detail: bool) -> None:
        self._setup = setup
        self._detail = detail
        cell = setup.cell
        self.rate_bps = np.zeros((n_tti, cell.n_ue))
        self._columns: dict[str, NDArray[Any]] = {
            "rate_bps": self.rate_bps,
            "rbs_used": np.zeros(n_tti, np.int32),
            "decision_time_s": np.zeros(n_tti),
        }
        if detail:
            self._columns["scheduled"] = np.zeros((n_tti, cell.n_rb, cell.n_ue), bool)
            self._columns["mcs"] = np.zeros((n_tti, cell.n_ue), np.int8)
            if "h" in setup.trace:
                self._columns["sinr"] = np.zeros((n_tti, cell.n_rb, cell.n_ue), np.float32)
        self._reports: dict[str, NDArray[Any]] = {}

    def record(
        self,
        tti: int,
        outcome: Outcome,
        decision_time_s: float,
        report: Mapping[str, ArrayLike] | None,
    ) -> None:
        columns = self._columns
        self.rate_bps[tti] = outcome.rate_bps
        columns["rbs_used"][tti] = outcome.rbs_used
        columns["decision_time_s"][tti] = decision_time_s
        if self._detail:
            rbs, layers = np.nonzero(outcome.ues >= 0)
            columns["scheduled"][tti, rbs, outcome.ues[rbs, layers]] = True
            columns["mcs"][tti] = outcome.mcs
            if outcome.sinr is not None:
                columns["sinr"][tti, rbs, outcome.ues[rbs, layers]] = outcome.sinr[rbs, layers]
        if report or self._reports:
            self._record_report(tti, report or {})

    def _record_report(self, tti: int, report: Mapping[str, ArrayLike]) -> None:
        if tti == 0:
            self._reports = {name: self._new_column(name, value) for name, value in report.items()}
        if report.keys() != self._reports.keys():
            raise BrokenRule(
                f"a report has the same names in every TTI: {list(self._reports)} at first, "
                f"now {list(report)}"
            )
        for name, column in self._reports.items():
            value = np.asarray(report[name])
            if value.shape != column.shape[1:] or not np.can_cast(value.dtype, column.dtype):
                raise BrokenRule(f"the report {name!r} must keep its shape and type")
            column[tti] = value

    def _new_column(self, name: str, first: ArrayLike) -> NDArray[Any]:
        value = np.asarray(first)
        if name in _RESERVED or name in self._setup.trace.coords or not str(name).isidentifier():
            raise BrokenRule(f"a report needs a plain name of its own, which {name!r} is not")
        if value.shape not in ((), (self._setup.cell.n_ue,)) or value.dtype.kind not in "biuf":
            raise BrokenRule(f"the report {name!r} must be a real number, or one per user")
        return np.zeros((len(self.rate_bps), *value.shape), bool if value.dtype == bool else float)

    def result(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        trace, cell = self._setup.trace, self._setup.cell
        variables: dict[str, Any] = {}
        for name, column in self._columns.items():
            dims, units, meaning = _VARIABLES[name]
            variables[name] = (dims, column, {"units": units, "long_name": meaning})
        for name, column in self._reports.items():
            variables[name] = (("tti", "ue")[: column.ndim], column)

        names = np.array([one.name for one in cell.slices] + [""])
        coords: dict[Any, Any] = {
            name: values.variable.compute()
            for name, values in trace.coords.items()
            if values.dims == ("ue",)
        }
        coords |= {"tti": np.arange(len(self.rate_bps)), "slice": ("ue", names[cell.slice_of_ue])}
        if cell.slices:
            coords["slice_name"] = names[:-1]
            sla_bps = [one.sla_bps for one in cell.slices]
            variables["sla_bps"] = ("slice_name", sla_bps, {"units": "bit/s", "long_name": "SLA"})
        return xr.Dataset(variables, coords, dict(attrs))


def provenance(setup: Setup, scheduler: Scheduler, first_tti_digest: str) -> dict[str, Any]:
    """The attributes of a result: all that is needed to run it again."""
    trace, cell = setup.trace, setup.cell
    return {
        "scheduler": name_of(scheduler),
        "scheduler_options": json.dumps(options_of(scheduler), default=_plain),
        "link": cell.link.model_dump_json(),
        "link_budget": setup.budget,
        "slices": json.dumps([one.model_dump() for one in cell.slices]),
        "seed": cell.seed,
        **_physical_attrs(cell, has_budget="h" in trace),
        "trace_source": trace.attrs.get("source", ""),
        "trace_origin": trace.attrs["origin"],
        "trace_history": trace.attrs["history"],
        "trace_assumed": trace.attrs["assumed"],
        "trace_sizes": json.dumps(dict(trace[channel_name(trace)].sizes)),
        "trace_first_tti_sha256": first_tti_digest,
        "tracekit_version": __version__,
        "format_version": RESULT_FORMAT_VERSION,
    }


def _physical_attrs(cell: Cell, has_budget: bool) -> dict[str, Any]:
    names = ["n_rb", "tti_duration_s", "rb_bandwidth_hz"] + ["tx_power_w", "noise_w"] * has_budget
    return {name: getattr(cell, name) for name in names}


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
