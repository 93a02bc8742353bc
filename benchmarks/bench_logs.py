"""Opening a log of a million rows, against pandas.read_csv of the same file."""

import functools
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tracekit as tk
from benchmarks.measure import show, show_target

N_ROW, N_UE, PERIOD_MS = 10**6, 50, 10
EPOCH_MS = 1_700_000_000_000


def layouts() -> Iterator[tuple[str, str, pd.DataFrame, str]]:
    """A title, the file's name, its rows and its delimiter. Users report in turn."""
    rng = np.random.default_rng(0)
    step, ue = np.divmod(np.arange(N_ROW), N_UE)
    ms = step * PERIOD_MS + ue % PERIOD_MS
    cqi = rng.integers(1, 16, N_ROW)
    plain = pd.DataFrame({"timestamp": EPOCH_MS + ms, "rnti": 70 + ue, "cqi": cqi})
    yield "epoch ms, RNTI, CQI", "a.csv", plain, ","
    yield "the same in gzip", "a.csv.gz", plain, ","
    yield "the same between spaces", "a.txt", plain, " "
    yield "TTI index, user, CQI", "a.csv", pd.DataFrame({"tti": step, "ue": ue, "cqi": cqi}), ","
    addresses = np.array([f"10.45.0.{n}" for n in range(N_UE)])[ue]
    sinr = {"time": ms / 1000, "ip": addresses, "sinr_db": rng.normal(10, 5, N_ROW).round(2)}
    yield "seconds, IP address, SINR", "a.tsv", pd.DataFrame(sinr), "\t"
    dates = np.datetime_as_string((EPOCH_MS + ms).astype("M8[ms]"))
    yield "date stamps, RNTI, CQI", "a.csv", plain.assign(timestamp=dates), ","
    others = {f"kpi{n}": rng.random(N_ROW).round(4) for n in range(12)}
    yield "15 columns", "a.csv", plain.assign(**others), ","
    wide = {f"cqi_ue{n}": rng.integers(1, 16, N_ROW) for n in range(8)}
    yield "wide, 8 users", "a.csv", pd.DataFrame({"time_ms": np.arange(N_ROW)} | wide), ","


def least_cpu_s(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """The calls take turns, so that a noisy neighbour slows them alike."""
    times_s = np.zeros((rounds, len(calls)))
    for at in np.ndindex(times_s.shape):
        start_s = time.process_time()
        calls[at[1]]()
        times_s[at] = time.process_time() - start_s
    return times_s.min(axis=0).tolist()


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for title, name, frame, delimiter in layouts():
            path = Path(folder, name)
            frame.to_csv(path, sep=delimiter, index=False)
            ours_s, pandas_s, fill_s = least_cpu_s(
                functools.partial(tk.open_trace, path),
                functools.partial(pd.read_csv, path, sep=delimiter),
                functools.partial(tk.open_trace(path).compute, scheduler="synchronous"),
            )
            label = f"{title}: {ours_s:.2f} s over {pandas_s:.2f} s"
            show_target(label, ours_s / pandas_s, "×", at_most=3)
            show("  then filling in the whole grid", f"{fill_s:.2f} s")


def memory() -> None:
    """Two bursts of reports 1 ms apart, with a pause between them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        for title, pause_ms in [("no pause", 0), ("a week's pause", 7 * 86_400_000)]:
            step, ue = np.divmod(np.arange(N_ROW), N_UE)
            ms = EPOCH_MS + step + pause_ms * (step > step[-1] // 2)
            pd.DataFrame({"timestamp": ms, "ue": ue, "cqi": 9}).to_csv(path, index=False)
            tracemalloc.start()
            trace = tk.open_trace(path)
            held, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            label = f"{title}, {trace.sizes['tti']:.2g} TTIs"
            show(label, f"peak {peak / 1e6:.0f} MB, then {held / 1e6:.0f} MB")


def main() -> None:
    speed()
    memory()
