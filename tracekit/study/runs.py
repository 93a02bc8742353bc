"""One run of a study: from its tables to the arguments of a replay."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from tracekit import schedulers
from tracekit.engine.scheduler import Scheduler, name_of, options_model
from tracekit.engine.slices import Slice
from tracekit.engine.traffic import Traffic
from tracekit.errors import TracekitError, unknown_name
from tracekit.loaders.opening import open_trace
from tracekit.loaders.placement import Scenario, place_users
from tracekit.loaders.radio_units import split_antennas
from tracekit.loaders.synthetic import synthesize
from tracekit.phy.link import Link
from tracekit.settings import Count, Natural, Positive, Settings, checked
from tracekit.study.replay import replay
from tracekit.study.selection import labels_in, select_ues, spread_ues
from tracekit.study.spec import Study, Table, with_nones
from tracekit.version import __version__

# They say what to vary or to print, and not what one run does.
_OUTSIDE_A_RUN = {"description", "schedulers", "seeds", "warmup_tti", "show", "grid", "short"}
_CAPACITY_TTIS = 500


class Users(Settings, title="users"):
    ues: str | list[int] | list[str] | None = None
    n_ue: Count | None = None
    clusters: list[int] | None = None
    scenario: Scenario | None = None
    dwell_tti: Count = 1


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Lead any error with the key of the study that caused it."""
    try:
        yield
    except TracekitError as error:
        raise TracekitError(f"In the study's {key}: {error}") from error


@dataclass(frozen=True, eq=False)
class Run:
    study: Study  # as it stands at this point of the grid
    scheduler: Any  # an entry of its schedulers
    seed: int
    labels: Table  # by dimension of the sweep

    def arguments(self, only_checking: bool = False) -> dict[str, Any]:
        """For ``replay``. Cheap if ``only_checking``, as traces are lazy."""
        study = self.study
        with under("trace"):
            trace = self._trace()
        with under("users"):
            trace = self._with_users(trace, Users(**study.users))
        with under("link"):
            link = Link(**with_nones(study.link))
        with under("slices"):
            slices = list(_slices(study.slices, trace))
        common: Table = {"n_tti": study.n_tti, "detail": study.detail, "backend": study.backend}
        common |= {"trace": trace, "link": link, "slices": slices, "seed": self.seed}
        with under("traffic"):
            return common | {"traffic": self._traffic(common, only_checking)}

    def _traffic(self, arguments: dict[str, Any], only_checking: bool) -> Traffic:
        """A ``load`` is a share of each user's rate with full buffers under ``capacity_of``."""
        options = dict(self.study.traffic)
        if "load" in options:
            load = checked("load", options.pop("load"), Positive)
            measure = schedulers.scheduler(options.pop("capacity_of", "pf"))
            options["rate_bps"] = 0.0
            if not only_checking:
                n_tti = min(arguments["n_tti"] or _CAPACITY_TTIS, _CAPACITY_TTIS)
                full = replay(
                    arguments["trace"], measure, link=arguments["link"], n_tti=n_tti, progress=False
                )
                options["rate_bps"] = load * full["rate_bps"].mean("tti").values
        return Traffic(**options)

    def new_scheduler(self) -> Scheduler:
        if isinstance(self.scheduler, Scheduler):
            return self.scheduler
        with under("schedulers"):
            made, own = _class_and_options(self.scheduler)
            known = options_model(made).model_fields
            shared = {k: v for k, v in self.study.scheduler_options.items() if k in known}
            return made(**with_nones(shared | own))

    def file_name(self) -> str:
        """It changes with anything that could change the result, files and tracekit included."""
        entry = _entry(self.scheduler)
        files = [self.study.trace.get("path"), schedulers.source_file(str(entry["name"]))]
        scheduler = self.new_scheduler()
        facts = [
            {
                key: value
                for key, value in self.study
                if key not in {*_OUTSIDE_A_RUN, "scheduler_options"}
            },
            [
                entry["name"],
                {
                    key: getattr(scheduler, key, None)
                    for key in options_model(type(scheduler)).model_fields
                },
            ],
            [_stamp(Path(file)) for file in files if isinstance(file, str)],
            [self.seed, __version__],
        ]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=_fingerprint).encode())
        name = re.sub(r"[^\w.-]+", "_", name_of(scheduler))[:60]
        return f"{name}-{digest.hexdigest()[:16]}.nc"

    def _trace(self) -> xr.Dataset:
        options = with_nones(self.study.trace)
        if ("model" in options) == ("path" in options):
            raise TracekitError("give exactly one of the keys model and path.")
        if "path" in options:
            n_ru = options.pop("n_ru", None)
            trace = open_trace(options.pop("path"), **options)
            return trace if n_ru is None else split_antennas(trace, n_ru)
        length = {"n_tti": self.study.n_tti} if self.study.n_tti else {}
        return synthesize(options.pop("model"), **{"seed": self.seed} | length | options)

    def _with_users(self, trace: xr.Dataset, users: Users) -> xr.Dataset:
        if users.ues is not None:
            trace = select_ues(trace, labels_in(trace, users.ues))
        if users.clusters is not None and "cluster" in trace.coords:
            trace = select_ues(trace, trace["ue"].values[np.isin(trace["cluster"], users.clusters)])
        if users.n_ue is not None:
            trace = spread_ues(trace, users.n_ue)
        if users.scenario is None:
            return trace
        if not self.study.slices or not all("size" in one for one in self.study.slices):
            raise TracekitError("a scenario places the users of slices, so give each slice a size.")
        return place_users(
            trace,
            users.scenario,
            [one["size"] for one in self.study.slices],
            n_tti=self.study.n_tti,
            dwell_tti=users.dwell_tti,
            n_cluster=(users.clusters and len(users.clusters)) or None,
            seed=self.seed,
        )


def label_of(entry: Any) -> str:
    table = _entry(entry)
    name = table["name"]
    if not isinstance(name, str):
        name = name_of(name) if isinstance(name, Scheduler) else name.name or name.__name__
    elif schedulers.source_file(name):
        name = name.rpartition(":")[2]
    options = [f"{key}={value}" for key, value in table.items() if key not in ("name", "label")]
    return str(table.get("label", ",".join([name, *options])))


def check_shared_options(study: Study) -> None:
    named = [one for one in study.schedulers if not isinstance(one, Scheduler)]
    with under("schedulers"):
        classes = [_class_and_options(one)[0] for one in named]
    known = {key: None for one in classes for key in options_model(one).model_fields}
    with under("scheduler_options"):
        for key in study.scheduler_options.keys() - known.keys():
            raise TracekitError(unknown_name("option of its schedulers", key, known))


def _entry(entry: Any) -> Table:
    table = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name = table.get("name")
    if not (
        isinstance(name, str | Scheduler)
        or (isinstance(name, type) and issubclass(name, Scheduler))
    ):
        raise TracekitError(f"Each of schedulers is a name, or a table with a name, not {entry!r}.")
    return table


def _class_and_options(entry: Any) -> tuple[type[Scheduler], Table]:
    options = _entry(entry)
    name, _ = options.pop("name"), options.pop("label", None)
    return name if isinstance(name, type) else schedulers.scheduler_class(name), options


def _slices(tables: list[Table], trace: xr.Dataset) -> Iterator[Slice]:
    """A slice lists its ``ues``, or takes the next ``size`` of the trace's."""
    first = 0
    for number, table in enumerate(tables):
        options: Table = {"name": f"slice-{number}"} | table
        for key in options.keys() - {*Slice.model_fields, "size"}:
            raise TracekitError(unknown_name("key", key, [*Slice.model_fields, "size"]))
        if ("ues" in options) == ("size" in options):
            raise TracekitError(f"give {options['name']!r} exactly one of the keys ues and size.")
        if "size" in options:
            stop = first + checked("size", options.pop("size"), Natural)
            if stop > trace.sizes["ue"]:
                raise TracekitError(f"their sizes exceed the trace's {trace.sizes['ue']} users.")
            options["ues"], first = trace["ue"].values[first:stop], stop
        yield Slice(**options | {"ues": labels_in(trace, options["ues"])})


def _stamp(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    found = ((file.name, file.stat()) for file in files if file.is_file())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


def _fingerprint(value: Any) -> str:
    """Of what JSON cannot hold. A class defined in a notebook is pickled with its code."""
    return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
