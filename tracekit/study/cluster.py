"""Doing a study's runs, here or on Dask workers."""

import collections
import contextlib
import functools
import logging
import math
import os
import queue
import signal
import sys
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from multiprocessing import resource_tracker
from typing import Any
from urllib.parse import urlsplit

import dask
import xarray as xr

from tracekit.api.replay import replay
from tracekit.base.errors import TracekitError, located
from tracekit.base.installation import own_code_digest
from tracekit.base.progress import Status
from tracekit.base.stopping import stop_point, uninterrupted
from tracekit.compute.announcing import progress_sent_to
from tracekit.compute.threads import cores_shared_by
from tracekit.gpu.device import use_device_in_turn
from tracekit.study.jobs import Job
from tracekit.study.pinned import Parcel, PinnedScheduler
from tracekit.study.runs import Run

Outcome = xr.Dataset | str  # a result, or why there is none
Visible = Mapping[str, str | None]  # each worker's CUDA_VISIBLE_DEVICES, by its address

_LOOPBACK = "127.0.0.1"
_CONNECT_TIMEOUT_S = 10
_POLL_S = 0.1  # how soon a signal is noticed
_COMPILING = "tracekit-compiling"  # the topic on which workers tell of it
_OTHER_VERSION = (
    "A worker's tracekit is not the one that began the study, so the runs may not be comparable. "
    "Install the same one everywhere, start Python anew, and force the study to run again."
)
# A worker's own monitors would take the GIL from a replay a hundred times a second.
_QUIET_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}

_workers_own_code = functools.cache(own_code_digest)


def attempt(
    run: Run, scheduler: PinnedScheduler | Parcel, own_code: str | None = None
) -> tuple[Outcome | None, list[str]]:
    """The outcome and any warnings; no outcome if the parcel does not give the right scheduler.

    A worker opens the trace itself, so only the plan travels.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if own_code and own_code != _workers_own_code():
            warnings.warn(_OTHER_VERSION, stacklevel=1)
        outcome: Outcome | None = None
        try:
            if (made := scheduler.new()) is not None:
                outcome = replay(scheduler=made, progress=False, **run.arguments())
        except Exception as error:
            stop_point()  # compiled code turns a signal into an error of its own
            outcome = located(error)
    return outcome, [str(one.message) for one in caught if one.category is UserWarning]


def _attempt_on_worker(n_local: float, *arguments: Any) -> tuple[Outcome | None, list[str]]:
    import distributed

    tell = functools.partial(distributed.get_worker().log_event, _COMPILING)
    with progress_sent_to(tell), cores_shared_by(n_local):
        return attempt(*arguments)


def _on_own_device(workers: Visible, *arguments: Any) -> tuple[Outcome | None, list[str]]:
    """The workers of one machine take its GPUs in turn."""
    import distributed

    own = distributed.get_worker().address
    use_device_in_turn(place_on_host(own, {**workers, own: _visible_devices()}))
    return _attempt_on_worker(*arguments)


def _visible_devices() -> str | None:
    return os.environ.get("CUDA_VISIBLE_DEVICES")


def place_on_host(own: str, workers: Visible) -> int:
    """How many workers of the same machine come before this one, and see the same devices.

    Dask-CUDA shows each worker all devices, but with the one meant for it first.
    """
    seen = {address: (urlsplit(address).hostname, one) for address, one in workers.items()}
    return sum(seen[other] == seen[own] and other < own for other in workers)


def finished_jobs(
    jobs: Sequence[Job], n_worker: int, cluster: Any
) -> Generator[tuple[Job, Outcome, list[str]]]:
    """Each job with its outcome and warnings, in the order in which they end."""
    if jobs and (cluster is not None or min(n_worker, len(jobs)) > 1):
        n_worker = min(n_worker, len(jobs))
        with client_of(n_worker, cluster) as client:
            # Dask's own custom is a task for each core.
            yield from _on_workers(jobs, client, n_worker if cluster is None else math.inf)
        return
    for job in jobs:
        stop_point()
        outcome, warned = attempt(job.run, job.scheduler)
        assert outcome is not None
        yield job, outcome, warned


def _on_workers(
    jobs: Sequence[Job], client: Any, n_local: float
) -> Iterator[tuple[Job, Outcome, list[str]]]:
    """``n_local`` runs share each machine."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, tuple[Job, int]] = {}
    unsent = collections.deque((job, 0) for job in jobs)
    status, news = Status(), collections.deque[str](maxlen=1)
    may_use_gpu = any(job.run.study.backend != "cpu" for job in jobs)
    workers = client.run(_visible_devices, on_error="ignore") if may_use_gpu else {}
    client.subscribe_topic(_COMPILING, lambda event: news.append(event[1]))
    try:
        while unsent or running:
            stop_point()
            if news:
                status.show((text := news.pop()) and f"a worker is {text}")
            if unsent:
                job, n_refused = unsent.popleft()
                try:
                    parcel = job.scheduler.parcel(n_refused)
                except Exception as error:
                    stop_point()
                    yield job, located(error), []
                    continue
                task: Any = _attempt_on_worker
                if job.run.study.backend != "cpu":
                    task = functools.partial(_on_own_device, workers)
                arguments = n_local, job.run.bare(), parcel, job.own_code
                future = client.submit(task, *arguments, pure=False)
                running[future] = job, n_refused
                future.add_done_callback(ended.put)
                continue
            try:
                future = ended.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            job, n_refused = running.pop(future)
            try:
                outcome, warned = future.result()
            except Exception as error:  # such as a run that kills every worker that tries it
                outcome, warned = f"{type(error).__name__}: {error}", []
            future.release()
            if outcome is None:
                unsent.append((job, n_refused + 1))
            else:
                yield job, outcome, warned
    finally:
        for future in running:  # or a cluster that is not ours would go on with them
            future.release()
        status.show("")
        with contextlib.suppress(Exception):  # the connection may be what has failed
            client.unsubscribe_topic(_COMPILING)


@contextlib.contextmanager
def client_of(n_worker: int, cluster: Any) -> Iterator[Any]:
    import distributed

    with contextlib.ExitStack() as stack:
        if isinstance(cluster, distributed.Client):
            yield cluster
            return
        if cluster is None:
            cluster = stack.enter_context(_local_cluster(n_worker))
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise TracekitError(
                f"No Dask scheduler answers at {cluster} ({error}). Check the address, or leave "
                "it out to run on this machine."
            ) from error
        yield stack.enter_context(client)


@contextlib.contextmanager
def _local_cluster(n_worker: int) -> Iterator[Any]:
    import distributed

    cluster = None
    with _main_script_hidden(), dask.config.set(_QUIET_WORKERS):
        try:
            with uninterrupted(), _ctrl_c_blocked():
                cluster = distributed.LocalCluster(
                    n_workers=n_worker,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=f"{_LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            yield cluster
        except Exception:
            stop_point()  # SIGTERM reaches the workers too, and so fails their start
            raise
        finally:
            if cluster is not None:
                with uninterrupted():
                    cluster.close()


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Threads and processes that start within never see it, and so print no tracebacks.

    A terminal sends it to every process of the command, but ending the workers is up to this one.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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
