"""The first command on a machine, which compiles its kernels, beside the second."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import show, show_target

REPLAY = "replay synthetic:clustered,n_tti=20,n_ue=80 --n-slice 2 --sla 20M -s"
ROUNDS = 3


def run(command: str, folder: str, bytecode: str) -> None:
    """``folder`` holds the kernels and the results."""
    line = [sys.executable, "-m", "tracekit", *command.split()]
    checkout = str(Path(__file__).parents[1])
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": checkout}
    environment["TMPDIR"] = folder  # or kernels would be found in the spare folder
    environment |= {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(line, cwd=folder, env=environment, capture_output=True, check=True)


@functools.cache
def bytecode_folder() -> tempfile.TemporaryDirectory[str]:
    """Python's own, as pip leaves it. Without it, slow imports in both runs flatter the ratio."""
    bytecode = tempfile.TemporaryDirectory()
    with tempfile.TemporaryDirectory() as folder:
        run(f"{REPLAY} drs", folder, bytecode.name)
    return bytecode


def times_s(command: str, folder: str) -> tuple[float, float]:
    """By the clock and of the CPU."""
    bytecode = bytecode_folder().name
    start_s, start_cpu_s = time.perf_counter(), sum(os.times()[2:4])
    run(command, folder, bytecode)
    return time.perf_counter() - start_s, sum(os.times()[2:4]) - start_cpu_s


def first() -> None:
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append([times_s(f"{REPLAY} drs", folder) for _ in range(2)])
    for clock, (first_s, second_s) in zip(("clock", "CPU"), np.transpose(rounds), strict=True):
        medians = f"{np.median(first_s):.1f} s, {np.median(second_s):.1f} s"
        show(f"tracekit replay -s drs, first and second, {clock} time", medians)
        show_target("  first over second", np.median(first_s / second_s), "×", at_most=3)


def everything() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for label in ("tracekit compile", "the same again"):
            show(label, "{:.0f} s, CPU {:.0f} s".format(*times_s("compile", folder)))
        kept = set(Path(folder).rglob("*.nbc"))
        size_mb = sum(file.stat().st_size for file in kept) / 1e6
        show("kept", f"{len(kept)} kernels, {size_mb:.0f} MB")
        times_s(f"{REPLAY} drs", folder)
        show("compiled by a replay after it", str(len(set(Path(folder).rglob("*.nbc")) - kept)))


def main() -> None:
    first()
    everything()
