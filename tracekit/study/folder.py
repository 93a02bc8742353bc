"""A study's folder: its runs, its table, and while it is unfinished, its plan."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

from tracekit.analysis.results.summary import summarize
from tracekit.base.drafts import check_writable, replacing, writing
from tracekit.base.errors import TracekitError, abridged
from tracekit.base.files import PathLike, as_path, reading
from tracekit.base.stopping import uninterrupted
from tracekit.study.fingerprint import fingerprint
from tracekit.study.jobs import Job
from tracekit.study.runs import Run
from tracekit.study.spec import Table
from tracekit.study.table import combined
from tracekit.trace.earlier_results import identity, keeping_earlier
from tracekit.trace.store import save
from tracekit.trace.stored_results import open_result

SUMMARY = "summary.nc"


class StudyFolder:
    """For the study whose table will have ``attrs``. Others may share the folder."""

    def __init__(self, path: PathLike, attrs: Table) -> None:
        self.path, self._attrs = as_path(path, "a folder as out"), attrs
        self._plan = self.path / "runs" / f"plan-{fingerprint(attrs['study'])[:16]}.json"
        check_writable(self.path / SUMMARY)

    def stored(self, job: Job) -> xr.Dataset | None:
        return _current(self._first(job))

    def file_of(self, job: Job) -> str:
        return f"runs/{_newest(self._first(job)).name}"

    def store(self, job: Job, result: xr.Dataset) -> None:
        """Beside an earlier run with other numbers, which an earlier table still names."""
        first = self._first(job)
        path = _newest(first)
        if (earlier := _opened(path)) is not None:
            with earlier:
                if identity(earlier) != identity(result):
                    path = next(one for one in _versions(first) if not one.exists())
        save(result, path)
        _expiry_mark(first).unlink(missing_ok=True)

    def expire(self, jobs: Sequence[Job]) -> None:
        """On disk, so that a forced study that is interrupted never goes on with the old runs."""
        with uninterrupted(), writing(self.path):
            for first in map(self._first, jobs):
                if first.exists():
                    _expiry_mark(first).touch()

    def _first(self, job: Job) -> Path:
        return self.path / "runs" / job.file_name

    def begin(self, runs: Sequence[Run], jobs: Sequence[Job]) -> None:
        files = {place: f"runs/{job.file_name}" for job in jobs for place in job.places}
        planned = [(run.labels, files[n], run.study.warmup_tti) for n, run in enumerate(runs)]
        with replacing(self._plan) as draft:
            draft.write_text(json.dumps([self._attrs, planned], default=str), "utf-8")

    def finish(self, table: xr.Dataset | None) -> list[Path]:
        """Returns where an earlier table has moved to."""
        destination = keeping_earlier(self.path / SUMMARY)
        if table is not None:
            save(table, destination)
            table.encoding["source"] = str(destination.path.absolute())
        self._plan.unlink(missing_ok=True)
        return destination.kept


def plans_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("runs/plan-*.json"))


def unfinished_table(plan: Path) -> xr.Dataset:
    """Of the runs that have ended. The attribute ``unfinished`` names any others."""
    with reading(plan):
        attrs, planned = json.loads(plan.read_text("utf-8"))
    folder, summaries, missing = plan.parents[1], [], []
    for labels, file, warmup_tti in planned:
        if (result := _current(folder / file)) is None:
            missing.append(labels)
            summaries.append(xr.Dataset({"error": ""}))
        else:
            with result:
                newest = f"runs/{_newest(folder / file).name}"
                summaries.append(summarize(result, warmup_tti).assign(error="", file=newest))
    table = combined([labels for labels, *_ in planned], summaries).assign_attrs(attrs)
    if missing:
        table.attrs["unfinished"] = (
            f"The study is unfinished: {len(missing)} of {len(planned)} runs are missing, and the "
            f"figures leave them out. Run it again to add {abridged(_described(missing), 12)}."
        )
    table.encoding["source"] = str((folder / SUMMARY).absolute())
    return table


def _described(runs: list[Table]) -> Iterator[str]:
    seeds: dict[str, list[int]] = {}
    for labels in runs:
        point = [
            f"{key} = {one}" for key, one in labels.items() if key not in ("scheduler", "seed")
        ]
        where = f" at {', '.join(point)}" if point else ""
        seeds.setdefault(labels["scheduler"] + where, []).append(labels["seed"])
    return (f"{point} (seed {abridged(own)})" for point, own in seeds.items())


def _versions(first: Path) -> Iterator[Path]:
    """The names that a run takes in turn, each time that it is forced and comes out otherwise."""
    yield first
    yield from (first.with_suffix(f".{number}.nc") for number in itertools.count(2))


def _newest(first: Path) -> Path:
    return [first, *itertools.takewhile(Path.exists, _versions(first))][-1]


def _expiry_mark(first: Path) -> Path:
    return first.with_suffix(".expired")


def _current(first: Path) -> xr.Dataset | None:
    return None if _expiry_mark(first).exists() else _opened(_newest(first))


def _opened(path: Path) -> xr.Dataset | None:
    with contextlib.suppress(TracekitError):  # damaged, so it counts as missing
        return open_result(path) if path.exists() else None
    return None
