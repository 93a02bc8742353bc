"""A whole study: every scheduler, grid point and seed."""

import contextlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from tracekit.analysis.results.summary import summarize
from tracekit.base.drafts import check_writable
from tracekit.base.errors import TracekitError
from tracekit.base.files import PathLike
from tracekit.base.progress import progress_bar
from tracekit.base.settings import Count, checked
from tracekit.base.version import __version__
from tracekit.compute.threads import usable_cores
from tracekit.study.cluster import finished_runs
from tracekit.study.files import load_study
from tracekit.study.planning import planned
from tracekit.study.runs import Run
from tracekit.study.spec import changed, shortened
from tracekit.study.table import combined
from tracekit.trace.dataset import Radio
from tracekit.trace.store import save
from tracekit.trace.stored_results import open_result


def sweep(
    study: PathLike | Mapping[str, Any],
    *,
    trace: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    short: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run a study, and summarise each run along ``scheduler``, the grid's axes and ``seed``.

    Parameters
    ----------
    study
        A built-in name, a TOML file, or a dict with the same keys.
    trace
        A file or folder to use in place of the study's trace.
    changes
        Keys to set anew, such as ``{"n_tti": 50, "link.snr_db": 10}``.
    short
        Only a quick check: one seed, a few TTIs, and the ends of the grid.
    out
        A folder for ``summary.nc`` and each run's whole result, stored as it ends. Runs that are
        already there are not done again.
    workers, cluster
        The number of local processes, by default one per core; or the address, cluster or client
        of a running Dask cluster.

    Returns
    -------
    The figures of ``tk.analysis.summarize``. A run that failed has NaN, and its reason in
    ``error``.
    """
    loaded = load_study(study)
    if not isinstance(trace, str | os.PathLike | None):
        raise TracekitError(
            "Each run opens the trace itself, so trace is a path. Store yours with tk.save first."
        )
    if not isinstance(changes, Mapping | None):
        raise TracekitError("changes is a dict, such as {'n_tti': 50, 'link.snr_db': 10}.")
    if trace is not None:
        kept = {k: v for k, v in loaded.trace.items() if k in {"n_rb", *Radio.model_fields}}
        loaded = loaded.model_copy(
            update={"trace": kept | {"path": str(Path(trace).expanduser().absolute())}}
        )
    loaded = changed(shortened(loaded) if short else loaded, changes or {})
    n_worker = checked("workers", usable_cores() if workers is None else workers, Count)
    runs = planned(loaded)
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        check_writable(folder / "summary.nc")

    summaries = _summaries(runs, folder, n_worker, cluster, progress)
    failures = [one["error"].item() for one in summaries if one["error"].item()]
    if len(failures) == len(runs):
        raise TracekitError(f"Every run failed. The first: {failures[0]}")
    if failures:
        note = f"{len(failures)} of {len(runs)} runs failed; see error. The first: {failures[0]}"
        warnings.warn(note, stacklevel=2)
    table = combined(runs, summaries).assign_attrs(
        study=json.dumps(dict(loaded), default=repr), tracekit_version=__version__
    )
    if folder is not None:
        save(table, folder / "summary.nc")
        table.encoding["source"] = str((folder / "summary.nc").absolute())
    return table


def _summaries(
    runs: Sequence[Run], folder: Path | None, n_worker: int, cluster: Any, progress: bool | None
) -> list[xr.Dataset]:
    names = [run.file_name() for run in runs]
    sharing: dict[str, list[int]] = {}  # runs are equal where the grid varies an option they lack
    for index, name in enumerate(names):
        sharing.setdefault(name, []).append(index)
    summaries: dict[int, xr.Dataset] = {}

    def note(name: str, result: xr.Dataset) -> None:
        for index in sharing[name]:
            summary = summarize(result, warmup_tti=runs[index].study.warmup_tti)
            stored = {"file": f"runs/{name}"} if folder else {}
            summaries[index] = summary.assign({"error": ""} | stored)

    for name in sharing if folder else ():
        with contextlib.suppress(TracekitError):  # missing or damaged, so it is run again
            note(name, open_result(Path(folder or "", "runs", name)))
    missing = [indices[0] for indices in sharing.values() if indices[0] not in summaries]
    warned: dict[str, None] = {}
    with (
        progress_bar("Study", len(runs), progress, "runs") as update,
        contextlib.closing(finished_runs([runs[n] for n in missing], n_worker, cluster)) as ended,
    ):
        update(len(summaries))
        for place, outcome, messages in ended:
            name = names[missing[place]]
            warned |= dict.fromkeys(messages)
            if isinstance(outcome, str):
                summaries |= {index: xr.Dataset({"error": outcome}) for index in sharing[name]}
            else:
                if folder:
                    save(outcome, folder / "runs" / name)
                note(name, outcome)
            update(len(summaries))
    for message in warned:
        warnings.warn(message, stacklevel=3)
    return [summaries[index] for index in range(len(runs))]
