"""JFCS on synthesize("multi-ru"): 8 units, 12 users, 16 antennas."""

import time

import tracekit as tk
from benchmarks.measure import in_fresh_process, show, show_study, show_target
from tests.reference.steering import run_jfcs

N_TTI = 100_000
RUN = {"link": tk.Link(rate="shannon"), "traffic": tk.Traffic("uniform", 2e7), "progress": False}
FIGURES = (
    "geometric_mean_rate_bps",
    "admitted_bps",
    "virtual_queue_bits",
    "rate_bps",
    "delay_s",
    "delay_p99_s",
    "unstable_share",
    "minimum_rates_cut",
)


def result_bytes(n_tti):
    return tk.replay(tk.synthesize("multi-ru", n_tti=n_tti), "jfcs", **RUN).nbytes


def speed():
    trace = tk.synthesize("multi-ru", n_tti=N_TTI).compute()
    tk.replay(trace, "jfcs", n_tti=20, **RUN)
    start_s = time.perf_counter()
    result = tk.replay(trace, "jfcs", **RUN)
    middle_s = time.perf_counter()
    budget = trace.attrs["tx_power_w"] / trace.attrs["noise_w"]
    run_jfcs(trace["h"].values[:, :, 0], result["arrived_bits"].values, budget, 20e6, 1e-3)
    ours_s, plain_s = middle_s - start_s, time.perf_counter() - middle_s
    deciding_s = result["decision_time_s"].sum().item()
    show(
        "100,000 slots: the replay, and its decisions alone",
        f"{ours_s:.1f} s and {deciding_s:.1f} s",
    )
    show("plain NumPy, without a referee or delays", f"{plain_s:.1f} s")
    show_target("speed-up of the whole run", plain_s / ours_s, "×", at_least=10)


def memory():
    (short_bytes, short_peak), (long_bytes, long_peak) = (
        in_fresh_process(result_bytes, n) for n in (10_000, N_TTI)
    )
    show(
        "growth from 10,000 to 100,000 slots: memory, and result",
        f"{(long_peak - short_peak) / 1e6:.0f} MB and {(long_bytes - short_bytes) / 1e6:.0f} MB",
    )


def claims():
    one_drop = {"seeds": [0], "warmup_tti": 80_000, "traffic.load": 0.3}
    show_study("jfcs-phi", *FIGURES, changes=one_drop | {"schedulers": ["jfcs"]}, workers=1)
    show_study(
        "jfcs-phi",
        *FIGURES,
        changes={"n_tti": 10_000, "warmup_tti": 5000}
        | {"grid": {"scheduler_options.phi": [5], "traffic.load": [0.3, 0.7]}},
        workers=1,
    )
    show_study(
        "jfcs-lambda",
        *FIGURES,
        changes={"seeds": [0], "n_tti": 10_000, "warmup_tti": 5000},
        workers=1,
    )
    full_buffers = {
        "seeds": [0],
        "n_tti": 300,
        "warmup_tti": 150,
        "traffic": {},
        "grid.trace.n_antenna": [16, 128],
    }
    show_study(
        "jfcs-antennas", "rate_bps", "geometric_mean_rate_bps", changes=full_buffers, workers=1
    )


def main() -> None:
    speed()
    memory()
    claims()
