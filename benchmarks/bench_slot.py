"""What a TTI costs beside its decision. Run it with OPENBLAS_NUM_THREADS=1, under taskset -c 0."""

import itertools
import time
import warnings
from functools import partial

import numpy as np

import tracekit as tk
from benchmarks.measure import in_fresh_process, looped_replay, median_times_s, show, show_target
from benchmarks.networks import PAPER_LINK, paper_slices
from tracekit.engine.waste import WastedLayersWarning

ROUNDS, CLOCKS = 5, ("elapsed", "CPU time")
NR_GRID = {"rb_bandwidth_hz": 360e3, "tti_duration_s": 0.5e-3}
PREDICTED = {"csi_period_tti": 5, "csi_predictor": "linear"}
LATE_AND_NOISY = {
    "tx_power_w": 10,
    "noise_w": 1,
    "power_mode": "per_layer",
    "csi_delay_tti": 4,
    "csi_nmse_db": -20,
}


def big_cell():
    """200 users × 64 antennas × 52 RBs, and too long for any cache."""
    return tk.synthesize("clustered", n_tti=200).compute()


def timed_replay(trace, name, **run):
    """Seconds per TTI, elapsed and of CPU time: of the decisions, and of the whole replay."""
    scheduler, deciding_s = tk.scheduler(name), []
    decide = scheduler.decide

    def timed_decide(observation):
        start_s = time.thread_time()
        decision = decide(observation)
        deciding_s.append(time.thread_time() - start_s)
        return decision

    times_s = []
    for clock in (time.perf_counter, time.process_time):
        start_s = clock()
        result = looped_replay(trace, scheduler, **run)
        whole_s = clock() - start_s
        times_s.append([sum(deciding_s) or result["decision_time_s"].sum().item(), whole_s])
        scheduler.decide = timed_decide
    return np.array(times_s) / result.sizes["tti"]


def show_replay(label, at_most, trace, name, **run):
    """With a second core the reader has a thread of its own, and the two clocks differ."""
    looped_replay(trace, name, n_tti=20, **run)
    times_s = np.array([timed_replay(trace, name, **run) for _ in range(ROUNDS)])
    show(label, "")
    for clock, (deciding_s, whole_s) in zip(CLOCKS, times_s.transpose(1, 2, 0), strict=True):
        medians = f"{np.median(deciding_s) * 1e6:.0f} µs and {np.median(whole_s) * 1e6:.0f} µs"
        show(f"  {clock}: a decision, and a whole TTI", medians)
        show_target("  their ratio", np.median(whole_s / deciding_s), "×", at_most=at_most)


def projection():
    trace, slices = big_cell(), paper_slices()
    for rate, sounding, at_most in (("bler", {}, 2.5), ("nr", PREDICTED, 3)):
        label, link = f"slice-projection, {rate}", tk.Link(**LATE_AND_NOISY, **sounding, rate=rate)
        with warnings.catch_warnings():  # most blocks fail, which costs the referee no less
            warnings.simplefilter("ignore", WastedLayersWarning)
            warnings.filterwarnings("ignore", ".*fit no NR numerology")
            show_replay(label, at_most, trace, "slice-projection", link=link, slices=slices)


def jfcs():
    trace = tk.synthesize("multi-ru", n_tti=10_000).compute()
    run = {"link": tk.Link(rate="shannon"), "traffic": tk.Traffic("uniform", 2e7)}
    show_replay("jfcs", 1.6, trace, "jfcs", **run)


def drs():
    """DRS ranks users by their gains, so it must read all of the CSI once."""
    trace, run = big_cell(), {"link": PAPER_LINK, "slices": paper_slices()}
    frames = itertools.cycle(trace["h"].values.view(np.float32).reshape(trace.sizes["tti"], -1))
    looped_replay(trace, "drs", n_tti=20, **run)
    rounds = []
    for _ in range(ROUNDS):
        [pass_s] = median_times_s(lambda: np.dot(h := next(frames), h), rounds=5)
        decision_s = timed_replay(trace, "drs", **run)[1, 0]
        rounds.append([decision_s, pass_s, decision_s / pass_s])
    decision_s, pass_s, ratio = np.median(rounds, axis=0)
    times = f"{decision_s * 1e6:.0f} µs and {pass_s * 1e6:.0f} µs"
    show("drs, CPU time: a decision in a replay, and a BLAS pass", times)
    show_target("  the decision over that pass", ratio, "×", at_most=2)


def small_cell():
    """Calls from Python, and no arithmetic, are the cost here."""
    trace = tk.synthesize("rayleigh", n_tti=2000, n_ue=16, n_rb=25, n_antenna=4).compute()
    real = {"link": tk.Link(rate="bler"), "traffic": tk.Traffic("poisson", 2e6)}
    plays = [partial(looped_replay, trace, "pf", **run) for run in ({}, real)]
    ideal_us, real_us = np.array(median_times_s(*plays, rounds=ROUNDS, repeats=1)) * 1e6 / 2000
    times = f"{ideal_us:.0f} µs and {real_us:.0f} µs"
    show("pf, 16 users × 25 RBs: an ideal TTI, and one with HARQ and traffic", times)
    show_target("  their ratio", real_us / ideal_us, "×", at_most=2)


def sus():
    """Under SLAs that it cannot meet, DRS fills the band."""
    trace = big_cell()
    unmet = [tk.Slice(one.name, one.ues, 1e12) for one in paper_slices()]
    runs = {"sus": {}, "drs": {"slices": unmet}}

    def decision_s(name):
        return timed_replay(trace, name, link=PAPER_LINK, **runs[name])[1, 0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*SLA")
        sus_s, drs_s = np.array([[*map(decision_s, runs)] for _ in range(ROUNDS + 1)])[1:].T
    times = f"{np.median(sus_s) * 1e6:.0f} µs and {np.median(drs_s) * 1e6:.0f} µs"
    show("CPU time: a decision of sus, and of a drs that fills the band", times)
    show_target("  their ratio", np.median(sus_s / drs_s), "×", at_most=2)


def realistic_replay_s(n_ue, n_tti):
    trace = tk.synthesize("clustered", n_ue=n_ue, n_tti=n_tti, **NR_GRID)
    link = tk.Link(rate="nr", csi_delay_tti=4, csi_nmse_db=-20, **PREDICTED)
    play = partial(looped_replay, trace, "m-lwdf", link=link, traffic=tk.Traffic("poisson", 1e6))
    play(n_tti=20)
    start_s = time.perf_counter()
    play()
    return time.perf_counter() - start_s


def growth():
    """m-lwdf under the NR link, with traffic and predicted CSI. The channel is made as it plays."""
    for n_ue, n_tti in (100, 200), (1000, 200), (100, 2000):
        time_s, peak_bytes = in_fresh_process(realistic_replay_s, n_ue, n_tti)
        show(f"{n_ue} users, {n_tti} TTIs", f"{time_s:.3g} s, {peak_bytes / 1e9:.2f} GB")


def main() -> None:
    for part in (projection, small_cell, sus, drs, jfcs, growth):
        part()
