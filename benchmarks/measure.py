"""How the benchmarks measure and print."""

import json
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import xarray as xr
from llvmlite.binding import get_host_cpu_name

import tracekit as tk
from tracekit.analysis.results.intervals import margin_of


def machine() -> str:
    return (
        f"{os.cpu_count()} cores ({get_host_cpu_name()}), Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}"
    )


def median_times_s(
    *calls: Callable[[], object], rounds: int = 15, repeats: int = 20
) -> list[float]:
    """The calls take turns, so that a noisy neighbour slows them alike. Each is warmed up first."""
    times_s: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, own_s in zip(calls, times_s, strict=True):
            call()
            for _ in range(repeats):
                start_s = time.perf_counter()
                call()
                own_s.append(time.perf_counter() - start_s)
    return [float(np.median(own_s)) for own_s in times_s]


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What a module-level function returns, and the peak memory of its process in bytes."""
    code = (
        "import json, sys; from benchmarks.measure import peak_memory_bytes\n"
        f"from {function.__module__} import {function.__name__} as function\n"
        "print(json.dumps([function(*json.loads(sys.argv[1])), peak_memory_bytes()]))"
    )
    command = [sys.executable, "-c", code, json.dumps(arguments)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    value, peak_bytes = json.loads(printed.splitlines()[-1])
    return value, peak_bytes


def peak_memory_bytes() -> float:
    """Linux only: getrusage would count the parent's memory at the fork."""
    status = Path("/proc/self/status").read_text()
    return 1024.0 * int(status.partition("VmHWM:")[2].split()[0])


def interval(values: Any, digits: int = 2) -> str:
    """The mean over the seeds, and half the width of its 95% interval."""
    values = np.asarray(values, float)
    mean = values.mean()
    return f"{mean:.{digits}f} ± {margin_of(values, mean, 0.95, abs(mean)):.{digits}f}"


def show_intervals(**figures: xr.DataArray) -> None:
    """A column for each figure, and a row for each point of their axes but the seeds."""
    table = xr.Dataset(figures).to_dataframe()[list(figures)]
    axes = [name for name in table.index.names if name != "seed"]
    rows = table.groupby(axes, sort=False) if axes else table.groupby(lambda seed: "")
    print(rows.agg(interval).to_string(), flush=True)


def looped_replay(trace: Any, scheduler: Any, **arguments: Any) -> Any:
    """For a trace that is meant to repeat."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The trace has .* so it loops")
        return tk.replay(trace, scheduler, **arguments | {"progress": False})


def show_study(name: str, *figures: str, **arguments: Any) -> Any:
    """Prints a built-in study's means over its seeds, and returns the whole table."""
    table = tk.sweep(name, progress=False, **arguments)
    means = table[list(figures)].mean("seed").squeeze()
    print(
        f"  {name}\n" + means.to_dataframe()[list(figures)].to_string(float_format="{:.4g}".format),
        flush=True,
    )
    return table


def show(label: str, figure: str) -> None:
    print(f"  {label:<62} {figure}", flush=True)


def show_gain(label: str, own: Any, other: Any) -> None:
    """Both have one value for each seed."""
    show(label, interval(100 * (own / other - 1), 1) + " %")


def show_target(
    label: str, value: float, unit: str, at_least: float = -np.inf, at_most: float = np.inf
) -> None:
    bound = f"at least {at_least:g}" if np.isfinite(at_least) else f"at most {at_most:g}"
    verdict = "met" if at_least <= value <= at_most else "MISSED"
    show(label, f"{value:.4g}{unit} (target {bound}{unit}: {verdict})")


def show_times(label: str, times_s: Any) -> None:
    median_us, top_us = np.percentile(times_s, [50, 99]) * 1e6
    mean_us = np.mean(times_s) * 1e6
    show(label, f"mean {mean_us:.0f} µs, median {median_us:.0f} µs, 99th pct. {top_us:.0f} µs")
