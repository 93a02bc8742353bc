"""One scheduler on one trace."""

import warnings
from collections.abc import Iterable
from typing import Literal

import xarray as xr

from tracekit import schedulers
from tracekit.engine.loop import play
from tracekit.engine.scheduler import Scheduler
from tracekit.engine.setup import set_up
from tracekit.engine.slices import Slice
from tracekit.errors import TracekitError
from tracekit.files import PathLike, check_writable
from tracekit.phy.link import Link
from tracekit.settings import Count, Seed, checked
from tracekit.store import check_destination, save

Backend = Literal["cpu"]


def replay(
    trace: xr.Dataset,
    scheduler: Scheduler | str,
    *,
    link: Link | None = None,
    slices: Iterable[Slice] | None = None,
    n_tti: int | None = None,
    seed: int = 0,
    backend: Backend = "cpu",
    detail: bool = False,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Let a scheduler decide each TTI of a trace, and score its decisions on the true channel.

    Parameters
    ----------
    scheduler
        A name, the outcome of ``tk.scheduler(name, **options)``, or your own ``tk.Scheduler``.
    n_tti
        By default the trace's length. A longer replay loops the trace.
    seed
        For CSI noise and the scheduler's random choices.
    detail
        Also keep ``scheduled`` and ``sinr`` (tti, rb, ue) and ``mcs`` (tti, ue).
    out
        Also save the result to this file.
    progress
        Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns
    -------
    A Dataset with ``rate_bps`` (tti, ue), ``rbs_used`` (tti) and ``decision_time_s`` (tti), whose
    attributes record how it was made.
    """
    if isinstance(scheduler, str):
        scheduler = schedulers.scheduler(scheduler)
    if not isinstance(scheduler, Scheduler):
        raise TracekitError(
            f"scheduler must be a name or an instance of a tk.Scheduler, not {scheduler!r}."
        )
    checked("backend", backend, Backend)
    setup = set_up(trace, link or Link(), slices or (), checked("seed", seed, Seed))
    length = setup.trace.sizes["tti"]
    n_tti = length if n_tti is None else checked("n_tti", n_tti, Count)
    if n_tti > length > 1:
        warnings.warn(f"The trace has {length} TTIs, so it loops to fill {n_tti}.", stacklevel=2)
    if out is not None:
        check_destination(out, "result", setup.trace.attrs.get("source"))
        check_writable(out)

    result = play(setup, scheduler, n_tti, detail, progress)
    result.attrs |= {"n_tti": n_tti, "backend": backend, "detail": int(detail)}
    if out is not None:
        save(result, out)
    return result
