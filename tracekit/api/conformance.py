"""A check that a scheduler keeps the engine's contract."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from tracekit.api.replay import as_scheduler, replay
from tracekit.base.errors import TracekitError
from tracekit.engine.scheduler import Scheduler, made, name_of
from tracekit.engine.slices import Slice
from tracekit.engine.traffic.sources import Traffic
from tracekit.link.options import Link
from tracekit.loaders.memory import from_array

_N_TTI = 6


def check_scheduler(scheduler: Scheduler | type[Scheduler] | str) -> None:
    """Raise ``TracekitError``, naming the case, unless the scheduler passes every check.

    It must make valid decisions on small ordinary and awkward traces, serve someone on the ordinary
    one, repeat itself for the same seed, and survive pickling. Its options must suit any number of
    users, RBs and antennas.
    """
    scheduler = made(scheduler) if isinstance(scheduler, type) else as_scheduler(scheduler)
    with _case(scheduler, "pickling"):
        copy = pickle.loads(cloudpickle.dumps(scheduler))  # our own object, as Dask would send it
    results = {}
    for title, h, arguments in _cases(scheduler.system):
        with _case(scheduler, title):
            results[title] = _played(scheduler, h, arguments)
            if not np.isfinite(results[title]["rate_bps"]).all():
                raise TracekitError("some rates are not finite.")
    title, h, arguments = next(_cases(scheduler.system))
    with _case(scheduler, title):
        if not results[title]["rate_bps"].any():
            raise TracekitError("nobody is served.")
    for again, case in ((scheduler, "a second replay"), (copy, "a pickled copy")):
        with _case(scheduler, case):
            if not _played(again, h, arguments).equals(results[title]):
                raise TracekitError(
                    "the same seed gives another result. Reset all state in start, and draw random "
                    "numbers from cell.seed."
                )


@contextlib.contextmanager
def _case(scheduler: Scheduler, title: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, TracekitError) else repr(error)
        raise TracekitError(f"{name_of(scheduler)} fails on {title}: {cause}") from error


def _played(scheduler: Scheduler, h: np.ndarray, arguments: dict[str, Any]) -> xr.Dataset:
    result = replay(
        from_array(h, ("tti", "rb", "ue", "antenna")), scheduler, progress=False, **arguments
    )
    return result[["rate_bps", "rbs_used"]]


def _cases(system: str) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    rng = np.random.default_rng(0)

    def drawn(n_rb: int, n_ue: int, n_antenna: int) -> np.ndarray:
        parts = rng.normal(size=(_N_TTI + 1, n_rb, n_ue, n_antenna, 2)) @ [1, 1j]
        return parts[0] + 0.05 * parts[1:]

    h = drawn(5, 4, 6)
    slices = [Slice("a", [0, 2], 1e6), Slice("b", [1], 5e5), Slice("empty", [])]
    yield "an ordinary trace", h, {"seed": 1, "link": Link(csi_nmse_db=-30, csi_delay_tti=1)}
    yield "slices", h, {"slices": slices, "link": Link(rate="shannon")}
    yield "one user on one RB", drawn(1, 1, 2), {}
    yield "identical users", h[:, :, [0, 0, 0, 1]], {}
    yield "a user out of coverage", h * np.array([1, 0, 1, 1])[:, None], {}
    yield "TTIs without coverage", h * (np.arange(_N_TTI) % 3 != 1)[:, None, None, None], {}
    yield "very weak channels", h * 1e-9, {}
    yield "users with nothing to send", h, {"traffic": Traffic("poisson", [0, 4e6, 4e6, 0])}
    if system != "multi-ru":  # whose zero forcing serves all users at once
        yield "more users than antennas", drawn(3, 5, 2), {}
        yield "one antenna", drawn(3, 3, 1), {}
