"""PF schedulers at 100 RBs on synthesize("mcs"), after 500 TTIs of settling."""

import importlib.util
import time

import numpy as np

import tracekit as tk
from benchmarks.measure import (
    interval,
    median_times_s,
    show,
    show_intervals,
    show_target,
    show_times,
)
from tests.reference import fair as reference
from tracekit.schedulers.fair.gpf import GPF
from tracekit.study.files import load_study

SETTLING_TTIS, SEEDS = 500, range(5)
NAMES = ["gpf", "pf-ascent", "pf-greedy", "pf-unified", "pf-alg1"]
TARGETS_PERCENT = {"gpf": {25: 94, 50: 98, 100: 99}, "pf-ascent": {25: 99.3, 50: 99.8, 100: 99.9}}


def settled_problems(name, n_ue, seed, count, **options):
    """The scheduler, and the problems that it meets on its own course."""
    scheduler, problems = tk.scheduler(name, **options), []
    solve = scheduler._solve
    scheduler._solve = lambda problem: problems.append(problem) or solve(problem)
    trace = tk.synthesize("mcs", n_tti=SETTLING_TTIS + 5 * count, n_ue=n_ue, seed=seed)
    tk.replay(trace, scheduler, progress=False)
    del scheduler._solve
    return scheduler, problems[SETTLING_TTIS::5]


def percent_of_optimum(name, n_ue, **options):
    """One mean for each seed."""
    means = []
    for seed in SEEDS:
        scheduler, problems = settled_problems(name, n_ue, seed, 15, **options)
        optimal, shares = tk.scheduler("pf-optimal"), []
        optimal.start(scheduler._cell)
        for problem in problems:
            ours, best = (one._solve(problem) for one in (scheduler, optimal))
            assert best.report["optimality_gap"] < 1e-6
            shares.append(
                reference.objective(*problem[:2], ours) / reference.objective(*problem[:2], best)
            )
        means.append(100 * np.mean(shares))
    return means


def quality():
    """The share of each TTI's optimum."""
    for n_ue in (25, 50, 75, 100):
        for name in NAMES:
            percents = percent_of_optimum(name, n_ue)
            show(f"{name}, {n_ue} users, % of the optimum", interval(percents))
            if target := TARGETS_PERCENT.get(name, {}).get(n_ue):
                show_target("", np.mean(percents), "%", at_least=target)
        show("pf-ascent with 4 starts", interval(percent_of_optimum("pf-ascent", n_ue, starts=4)))


def claims():
    """The long run, in % of gpf's; and the depth that it learns online."""
    for study in ("gpf", "gpf-correlated"):
        quick = [one for one in load_study(study).schedulers if one != "pf-optimal"]
        show_beside(tk.sweep(study, changes={"schedulers": quick}, progress=False), "gpf")


def show_beside(table, reference_label):
    """The geometric mean rate rises with the PF criterion, Σ log rate, and has a unit."""
    rates = table[["geometric_mean_rate_bps", "rate_bps"]]
    percent = 100 * rates / rates.sel(scheduler=reference_label, drop=True)
    show_intervals(geometric_mean=percent["geometric_mean_rate_bps"], total=percent["rate_bps"])
    if "mcs_depth" in table:
        show_intervals(online_depth=table["mcs_depth"].sel(scheduler="gpf-online", drop=True))


class NumpyGpf(GPF):
    def _solve(self, problem):
        supported, weights, tti, _ = problem
        mcs = reference.gpf(supported, weights, self._depth, self.samples, self._cell.seed, tti)
        bids = (supported >= mcs) * (weights * reference.EFFICIENCY[mcs])
        return tk.Decision(bids.argmax(axis=1), mcs=mcs)


def speed():
    trace = tk.synthesize("mcs", n_tti=SETTLING_TTIS + 1000, numerology=3)
    times_s = {name: [] for name in [*NAMES, "NumPy GPF"]}
    for _ in range(3):
        for name, own_s in times_s.items():
            result = tk.replay(trace, NumpyGpf() if name == "NumPy GPF" else name, progress=False)
            own_s.extend(result["decision_time_s"].values[SETTLING_TTIS:])
    for name, own_s in times_s.items():
        show_times(f"{name}, 100 users (slot: 125 µs; the paper's GPF: 116 µs)", own_s)
    median_s = {name: np.median(own_s) for name, own_s in times_s.items()}
    show_target("gpf over NumPy", median_s["NumPy GPF"] / median_s["gpf"], "×", at_least=12)
    show_target("pf-ascent over gpf", median_s["gpf"] / median_s["pf-ascent"], "×", at_least=1)
    if importlib.util.find_spec("sionna"):
        sionna_s = sionna_time_s()
        show("Sionna's PFSchedulerSUMIMO, median", f"{sionna_s * 1e6:.0f} µs")
        show_target("pf-ascent over Sionna", sionna_s / median_s["pf-ascent"], "×", at_least=1)
    else:
        show("Sionna's PFSchedulerSUMIMO", "skipped: pip install sionna-no-rt")

    start_s = time.perf_counter()
    result = tk.replay(tk.synthesize("mcs", n_tti=20_000), "pf-ascent", progress=False)
    ratio = (time.perf_counter() - start_s) / result["decision_time_s"].sum().item()
    show_target("a whole replay of pf-ascent over its decisions", ratio, "×", at_most=4)


def sionna_time_s():
    """One OFDM symbol per slot, which is the least work that it can be given."""
    import torch
    from sionna.sys import PFSchedulerSUMIMO

    torch.set_num_threads(1)
    scheduler = PFSchedulerSUMIMO(100, 100, 1, beta=0.99)
    mcs = tk.synthesize("mcs", n_tti=1)["mcs"].values
    rate, last = torch.tensor(reference.EFFICIENCY[mcs], dtype=torch.float32), torch.ones(100)
    with torch.no_grad():
        return median_times_s(lambda: scheduler(last, rate))[0]


def held_decisions():
    """§7.4: the channel lasts two slots, and an LTE scheduler decides once in eight."""
    show_beside(tk.sweep("gpf-hold", progress=False), "gpf")


def main() -> None:
    speed()
    held_decisions()
    quality()
    claims()
