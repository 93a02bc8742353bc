"""How time and memory grow with workers, TTIs, users and RBs."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import tracekit as tk
from benchmarks.measure import in_fresh_process, show, show_target
from benchmarks.networks import PAPER_LINK


def seconds(call):
    start_s = time.perf_counter()
    call()
    return time.perf_counter() - start_s


def bare_run(seed):
    tk.replay(tk.synthesize("mcs", n_tti=25_000, seed=seed), "pf-greedy", progress=False)


def workers():
    """Two warm processes without Dask show what the machine's second core can give at all."""
    study = {"trace": {"model": "mcs"}, "schedulers": ["pf-greedy"], "n_tti": 25_000}
    tk.sweep(study, short=True, workers=1)
    sweep = partial(tk.sweep, study | {"seeds": range(10)}, progress=False)
    one_s, two_s = (seconds(partial(sweep, workers=n)) for n in (1, 2))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(bare_run, range(2)))
        bare_s = seconds(lambda: list(pool.map(bare_run, range(10))))
    show("ten runs on one worker, and on two with their start", f"{one_s:.0f} s and {two_s:.0f} s")
    show_target("speed-up", one_s / two_s, "×", at_least=1.7)
    show("that of two bare processes", f"{one_s / bare_s:.2f}×")


def streamed_ttis(n_tti):
    with tempfile.TemporaryDirectory() as folder:
        trace = tk.synthesize("mcs", n_tti=n_tti)
        return tk.replay(
            trace, "pf-ascent", detail=True, out=Path(folder, "a.nc"), progress=False
        ).sizes["tti"]


def ttis():
    (_, short_bytes), (_, long_bytes) = (in_fresh_process(streamed_ttis, n) for n in (5000, 50_000))
    show(
        "peak memory with out= and detail, 5,000 and 50,000 TTIs",
        f"{short_bytes / 1e6:.0f} MB and {long_bytes / 1e6:.0f} MB",
    )
    show_target("growth", long_bytes / short_bytes, "×", at_most=1.3)
    streamed_ttis(10)
    short_s, long_s = (seconds(lambda n=n: streamed_ttis(n)) for n in (5000, 50_000))
    show("time at ten times the TTIs", f"{long_s / short_s:.1f}×")


def sizes():
    """The SLAs grow with the band, so that its share in use stays the same."""
    for n_ue, n_rb in [(200, 52), (2000, 52), (200, 273)]:
        trace = tk.synthesize("clustered", n_tti=25, n_ue=n_ue, n_rb=n_rb).compute()
        slices = [
            tk.Slice(str(n), ues, 40e6 * n_rb / 52)
            for n, ues in enumerate(np.split(np.arange(n_ue), 8))
        ]
        times_ms = {
            name: tk.replay(trace, name, link=PAPER_LINK, slices=slices, progress=False)[
                "decision_time_s"
            ]
            .mean()
            .item()
            * 1e3
            for name in ("drs", "slice-projection", "pf-ascent", "gpf")
        }
        show(
            f"{n_ue} users, {n_rb} RBs: mean decision, ms",
            ", ".join(f"{k} {v:.2f}" for k, v in times_ms.items()),
        )


def main() -> None:
    sizes()
    ttis()
    workers()
