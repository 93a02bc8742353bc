"""Doing a study's runs, here or on Dask workers."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import dask
import xarray as xr

from tracekit.api.replay import replay
from tracekit.base.errors import TracekitError
from tracekit.study.runs import Run

Outcome = xr.Dataset | str  # a result, or why there is none

_LOOPBACK = "127.0.0.1"
_CONNECT_TIMEOUT_S = 10
# A worker's own monitors would take the GIL from a replay a hundred times a second.
_QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def attempt(run: Run) -> tuple[Outcome, list[str]]:
    """The outcome and any warnings. A worker opens the trace itself, so only the plan travels."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            outcome: Outcome = replay(
                scheduler=run.new_scheduler(), progress=False, **run.arguments()
            )
        except Exception as error:
            outcome = str(error) if isinstance(error, TracekitError) else repr(error)
    return outcome, [str(one.message) for one in caught if one.category is UserWarning]


def finished_runs(
    runs: Sequence[Run], n_worker: int, cluster: Any
) -> Generator[tuple[int, Outcome, list[str]]]:
    """(position in ``runs``, outcome, warnings), in the order in which they end."""
    if not runs or (cluster is None and min(n_worker, len(runs)) == 1):
        yield from ((index, *attempt(run)) for index, run in enumerate(runs))
        return
    import distributed

    with _client(min(n_worker, len(runs)), cluster) as client:
        futures = {client.submit(attempt, run, pure=False): n for n, run in enumerate(runs)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome, warned = future.result()
            except Exception as error:  # such as a run that kills every worker that tries it
                outcome, warned = f"{type(error).__name__}: {error}", []
            index = futures.pop(future)
            future.release()
            yield index, outcome, warned


@contextlib.contextmanager
def _client(n_worker: int, cluster: Any) -> Iterator[Any]:
    import distributed

    with contextlib.ExitStack() as stack:
        if isinstance(cluster, distributed.Client):
            yield cluster
            return
        if cluster is None:
            stack.enter_context(_main_script_hidden())
            stack.enter_context(dask.config.set(_QUIET_WORKERS))
            cluster = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=n_worker,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=f"{_LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise TracekitError(
                f"No Dask scheduler answers at {cluster} ({error}). Check the address, or leave "
                "it out to run on this machine."
            ) from error
        yield stack.enter_context(client)


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """New processes would otherwise run the user's script again, and with it the sweep.

    They do not need it: classes defined there travel by value.
    """
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: names[key] for key in ("__file__", "__spec__") if key in names}
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)
