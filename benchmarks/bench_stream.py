"""Replaying DRS from a cached 2 GB file, against reading its bytes."""

import tempfile
from pathlib import Path

import tracekit as tk
from benchmarks.measure import in_fresh_process, median_times_s, show, show_target
from benchmarks.networks import PAPER_LINK, paper_slices
from tracekit.trace.chunks import CHUNK_BYTES


def read_bytes(path: str) -> None:
    buffer = bytearray(CHUNK_BYTES)
    with Path(path).open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def replay_and_read_s(path: str) -> list[float]:
    return median_times_s(
        lambda: tk.replay(
            tk.open_trace(path), "drs", link=PAPER_LINK, slices=paper_slices(), progress=False
        ),
        lambda: read_bytes(path),
        rounds=3,
        repeats=3,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "trace.nc")
        tk.save(tk.synthesize("clustered", n_tti=400), path)
        (replay_s, read_s), peak_bytes = in_fresh_process(replay_and_read_s, path)
        show(f"reading {Path(path).stat().st_size / 1e9:.2f} GB", f"{read_s:.3f} s")
    show("opening and replaying", f"{replay_s:.3f} s")
    show_target("replay over read", replay_s / read_s, "×", at_most=4)
    show_target("peak memory", peak_bytes / 1e9, " GB", at_most=1)
