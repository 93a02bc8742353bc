"""Scenarios that several benchmarks use."""

import os
from pathlib import Path

import numpy as np

import tracekit as tk

PAPER_LINK = tk.Link(tx_power_w=10, noise_w=1, power_mode="per_layer", rate="shannon")


def paper_slices() -> list[tk.Slice]:
    """The 200-user network of An et al. (§5.2.3), with its loose SLAs."""
    sla_mbps = [16.7, 46.4, 42.3, 51.7, 19.2, 50.5, 48.1, 53.6]
    members = np.split(np.arange(200), np.cumsum([10, 12, 18, 20, 25, 33, 45]))
    return [tk.Slice(f"slice-{n}", ues, sla_mbps[n] * 1e6) for n, ues in enumerate(members)]


def real_data() -> Path | None:
    """The folder of third-party channel files, if there is one."""
    folder = Path(
        os.environ.get("TRACEKIT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
    )
    if not folder.is_dir():
        print("  (measured traces skipped: point TRACEKIT_TEST_DATA at them)")
    return folder if folder.is_dir() else None
