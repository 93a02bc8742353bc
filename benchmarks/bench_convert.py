"""tracekit convert on a 2 GB Sounder recording: 64 antennas, 8 users, Zadoff-Chu pilots."""

import contextlib
import tempfile
import time
from pathlib import Path

import h5py

import tracekit as tk
from benchmarks.measure import in_fresh_process, show, show_target
from tests.helpers import gaussian
from tests.loaders import writers
from tracekit.cli import main as command

N_FRAME = 900


def convert_s(source: str, target: str) -> list[float]:
    start_s = time.perf_counter()
    tk.open_trace(source)
    opened_s = time.perf_counter()
    with contextlib.suppress(SystemExit):
        command(["convert", source, target])
    return [opened_s - start_s, time.perf_counter() - opened_s]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "capture.hdf5"), Path(folder, "trace.nc")
        frame = writers.delayed(writers.sounder_slot(writers.ZADOFF_CHU), gaussian((1, 8, 64)), 0)
        writers.write_sounder(source, frame, spare_rows=2000, FFT_SIZE=512, DATA_SUBCARRIER_NUM=304)
        with h5py.File(source, "a") as file:
            samples = file["Data/Pilot_Samples"]
            first = samples[0]
            for row in range(1, N_FRAME):
                samples[row] = first
        (open_s, whole_s), peak_bytes = in_fresh_process(convert_s, str(source), str(target))
        assert tk.open_trace(target).sizes["tti"] == N_FRAME
        show(f"opening {source.stat().st_size / 1e9:.2f} GB, imports included", f"{open_s:.1f} s")
    show("converting it", f"{whole_s:.1f} s")
    show_target("peak memory", peak_bytes / 1e9, " GB", at_most=1)
