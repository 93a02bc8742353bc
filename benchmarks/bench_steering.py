"""JFCS on synthesize("multi-ru"): 8 units, 12 users, 16 antennas."""

import functools
import time

import numpy as np
import xarray as xr

import tracekit as tk
from benchmarks.measure import (
    in_fresh_process,
    interval,
    looped_replay,
    show,
    show_gain,
)
from tests.reference.steering import run_jfcs

N_TTI = 100_000
RUN = {"link": tk.Link(rate="shannon"), "traffic": tk.Traffic("uniform", 2e7), "progress": False}
SEEDS = range(5)
BENCHMARKS = ("num-fra", "num-efsd", "num-nru")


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
    show("speed-up of the whole run", f"{plain_s / ours_s:.2g}×")


def memory():
    (short_bytes, short_peak), (long_bytes, long_peak) = (
        in_fresh_process(result_bytes, n) for n in (10_000, N_TTI)
    )
    show(
        "growth from 10,000 to 100,000 slots: memory, and result",
        f"{(long_peak - short_peak) / 1e6:.0f} MB and {(long_bytes - short_bytes) / 1e6:.0f} MB",
    )


@functools.lru_cache(maxsize=2 * len(SEEDS))
def drop(n_antenna, seed):
    """1,000 slots, which replays repeat; and each user's rate under equal power and ZF."""
    trace = tk.synthesize("multi-ru", n_tti=1000, n_antenna=n_antenna, seed=seed).compute()
    full = tk.replay(trace, "num-fra", link=RUN["link"], progress=False)
    return trace, full["rate_bps"].mean("tti").values


@functools.cache
def summaries(name, n_tti, load=None, n_antenna=16, **options):
    """Over the second half of each drop's replay. Without a ``load``, buffers are full."""

    def summary(seed):
        trace, capacity_bps = drop(n_antenna, seed)
        run = RUN | {"traffic": tk.Traffic("uniform", load * capacity_bps) if load else None}
        result = looped_replay(trace, tk.scheduler(name, **options), n_tti=n_tti, seed=seed, **run)
        figures, late = (
            tk.analysis.summarize(result, n_tti // 2),
            result.isel(tti=slice(n_tti // 2, None)),
        )
        admitted_bps = result["admitted_bps"].mean("ue")
        figures["settling_tti"] = (admitted_bps < 1.1 * figures["admitted_bps"]).argmax("tti")
        last_bps = result["admitted_bps"][-trace.sizes["tti"] :]
        figures["swing"] = (last_bps.std("tti") / last_bps.mean("tti")).mean()
        if load:  # by Little's law, which also counts the bits that still wait
            slots = late["backlog_bits"].mean("tti") / late["arrived_bits"].mean("tti")
            figures["worst_wait_ms"] = slots.max() * trace.attrs["tti_duration_s"] * 1e3
        return figures

    return xr.concat(list(map(summary, SEEDS)), "seed")


def rate(*case, **options):
    return summaries(*case, **options)["geometric_mean_rate_bps"]


def show_scattered(label, values):
    """For figures that differ by orders of magnitude between drops."""
    centre, margin = map(float, interval(np.log(values), 6).split("±"))
    low, middle, high = np.exp([centre - margin, centre, centre + margin])
    show(label, f"{middle:.3g} ({low:.3g} to {high:.3g})")


def phi():
    """Figs. 6a and 9, with full buffers. The controller settles in a time proportional to φ."""
    first = summaries("jfcs", 2000, phi=1)
    for value in (5, 25):
        own = summaries("jfcs", 2000 * value, phi=value)
        for name, digits in (("admitted_bps", 4), ("virtual_queue_bits", 2)):
            show(f"φ = {value} over φ = 1: {name}", interval(own[name] / first[name], digits))
    for name in ("num-fra", "num-nru"):
        show_gain(
            f"φ = 25: jfcs over {name}", rate("jfcs", 50_000, phi=25), rate(name, 4000, phi=1)
        )


def settling():
    """Fig. 6a: the slots until the admitted rate is within 10% of where it ends; its swing then."""
    slow, quick = (summaries("jfcs", 2000 * one, phi=one) for one in (5, 1))
    for name in ("settling_tti", "swing"):
        show(f"φ = 5 over φ = 1: {name}", interval(slow[name] / quick[name]))


def utility():
    """Figs. 7 and 8, at a φ that settles soon."""
    for n_antenna in (16, 128):
        for load in (None, 1.5):
            case = 2000, load, n_antenna
            ours = rate("jfcs", *case, phi=0.5)
            show(f"{n_antenna} antennas, load {load}: jfcs, Mbit/s", interval(ours / 1e6, 1))
            for name in BENCHMARKS if load else ("num-fra", "num-nru"):
                show_gain(f"  over {name}", ours, rate(name, *case, phi=0.5))


def designs():
    """Fig. 7."""
    for n_antenna in (16, 128):
        for load in (None, 1.5):
            zf, mrt = (
                rate("jfcs", 400, load, n_antenna, phi=0.1, design=one) for one in ("zf", "mrt")
            )
            show_gain(f"{n_antenna} antennas, load {load}: ZF over MRT", zf, mrt)
        zf, mrt = (rate("num-fra", 400, None, n_antenna, design=one) for one in ("zf", "mrt"))
        show_gain("  with full buffers and equal power", zf, mrt)


def delay():
    """Fig. 10, at φ = 25."""
    for load in (0.3, 0.7):
        ours = summaries("jfcs", 4000, load)
        for name in ("jfcs", *BENCHMARKS):
            own = summaries(name, 4000, load)
            show_scattered(
                f"load {load}, {name}: the slowest user's wait, ms", own["worst_wait_ms"]
            )
            show_scattered("  over that of jfcs", own["worst_wait_ms"] / ours["worst_wait_ms"])
            show("  slots with minimum rates cut, %", interval(100 * own["minimum_rates_cut"], 1))
    low, high = summaries("jfcs", 4000, 0.7, phi=1), summaries("jfcs", 4000, 0.7)
    show_scattered(
        "load 0.7: wait at φ = 25 over φ = 1", high["worst_wait_ms"] / low["worst_wait_ms"]
    )


def temperature():
    """Fig. 6b, at φ = 25. The estimated utility is minus a wait in slots."""
    low, high = (summaries("jfcs", 4000, 0.7, temperature=one) for one in (0.05, 0.7))
    for value, own in ((0.05, low), (0.3, summaries("jfcs", 4000, 0.7)), (0.7, high)):
        show_scattered(f"λ = {value}: minus the estimated utility", -own["estimated_utility"])
    show_scattered("at 0.7 over that at 0.05", high["estimated_utility"] / low["estimated_utility"])


def claims():
    for part in (utility, delay, temperature, designs, phi, settling):
        part()


def main() -> None:
    speed()
    memory()
    claims()
