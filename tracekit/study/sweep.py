"""A whole study: every scheduler, grid point and seed."""

import contextlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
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
from tracekit.study.runs import Run, check_shared_options, label_of
from tracekit.study.spec import Study, axes_of, changed, points_of, shortened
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
    runs = _planned(loaded)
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
    table = _combined(runs, summaries).assign_attrs(
        study=json.dumps(dict(loaded), default=repr), tracekit_version=__version__
    )
    if folder is not None:
        save(table, folder / "summary.nc")
        table.encoding["source"] = str((folder / "summary.nc").absolute())
    return table


def _planned(study: Study) -> list[Run]:
    """All runs, in C order over the sweep's axes. Mistakes come out here, before any run starts."""
    labels = [label_of(entry) for entry in study.schedulers]
    for key, values in {"schedulers": labels, "seeds": list(map(str, study.seeds))}.items():
        if len(set(values)) < len(values):
            raise TracekitError(
                f"The study's {key} repeat themselves: {values}. Drop or relabel one."
            )
    points = list(points_of(study, axes_of(study)))
    antennas = []
    for _, point in points:
        check_shared_options(point)
        if point.n_tti is not None and point.warmup_tti >= point.n_tti:
            raise TracekitError("The study's warmup_tti leaves nothing of n_tti. Lower it.")
        first = Run(point, study.schedulers[0], study.seeds[0], {})
        antennas.append(_antennas_under_snr(first.arguments(only_checking=True)))
        for entry in study.schedulers:
            Run(point, entry, study.seeds[0], {}).new_scheduler()
    if len(set(antennas) - {None}) > 1:
        warnings.warn(
            "The study varies the antennas under snr_db, whether given or assumed. That is the SNR "
            "after array gain, so the noise rises with the antennas and their gain does not show. "
            "To see it, set link.tx_power_w and link.noise_w instead.",
            stacklevel=3,
        )
    return [
        Run(point, entry, seed, {"scheduler": label, **place, "seed": seed})
        for entry, label in zip(study.schedulers, labels, strict=True)
        for place, point in points
        for seed in study.seeds
    ]


def _antennas_under_snr(arguments: Mapping[str, Any]) -> int | None:
    """The antennas over which an SNR sums the gain; None where powers set the budget."""
    trace, link = arguments["trace"], arguments["link"]
    powers = (getattr(link, name) or trace.attrs.get(name) for name in ("tx_power_w", "noise_w"))
    if "h" not in trace or (link.snr_db is None and all(powers)):
        return None
    return int(trace.sizes.get("antenna", 1) * trace.sizes.get("ue_antenna", 1))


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


def _combined(runs: Sequence[Run], summaries: Sequence[xr.Dataset]) -> xr.Dataset:
    coords = {dim: list(dict.fromkeys(run.labels[dim] for run in runs)) for dim in runs[0].labels}
    shape = [len(labels) for labels in coords.values()]
    slice_names = pd.Index(
        dict.fromkeys(
            name
            for one in summaries
            if "slice_name" in one.dims
            for name in one["slice_name"].values
        )
    )
    variables = {}
    for name, example in {k: v for one in summaries for k, v in one.data_vars.items()}.items():
        is_text = example.dtype.kind == "U"
        extra = (len(slice_names),) * example.ndim
        values = np.full(
            (len(runs), *extra), "" if is_text else np.nan, object if is_text else float
        )
        for index, one in enumerate(summaries):
            if name in one:
                places = [slice_names.get_indexer(one["slice_name"].values)] if extra else []
                values[(index, *places)] = one[name].values if extra else one[name].item()
        values = values.astype(str) if is_text else values
        variables[name] = ((*coords, *example.dims), values.reshape(*shape, *extra), example.attrs)
    if clash := variables.keys() & coords.keys():
        coords = {f"set_{dim}" if dim in clash else dim: labels for dim, labels in coords.items()}
        variables = {k: ((*coords, *v[0][len(coords) :]), *v[1:]) for k, v in variables.items()}
    return xr.Dataset(
        variables, coords | ({"slice_name": list(slice_names)} if len(slice_names) else {})
    )
