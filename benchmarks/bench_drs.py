"""A DRS decision at 200 users, 64 antennas, 52 RBs and 16 layers, against plain NumPy."""

import numpy as np

import tracekit as tk
from benchmarks.measure import show_target, show_times
from benchmarks.networks import PAPER_LINK, paper_slices
from tests.reference.slicing import NumpyDelta


def main() -> None:
    trace = tk.synthesize("clustered", n_tti=200).compute()
    run = {"link": PAPER_LINK, "slices": paper_slices(), "detail": True, "progress": False}
    ours_s, plain_s = [], []
    for _ in range(3):
        ours, plain = (tk.replay(trace, one, **run) for one in ("drs", NumpyDelta()))
        np.testing.assert_array_equal(ours["scheduled"], plain["scheduled"])
        ours_s.append(ours["decision_time_s"])
        plain_s.append(plain["decision_time_s"])
    show_times("drs, gains and regrouping included (the paper: under 1 ms)", ours_s)
    show_times("NumPy, the same decisions", plain_s)
    show_target("speed-up of the mean", np.mean(plain_s) / np.mean(ours_s), "×", at_least=10)
