"""R³ on the paper's case study: 20 users, 100 RBs, 8 antennas."""

import tracekit as tk
from benchmarks.measure import median_times_s, show, show_study, show_target, show_times
from benchmarks.networks import real_data
from examples.kuleuven_nomadic import open_nomadic
from tests.reference import robust as reference
from tracekit.schedulers.robust import near_rt_kernels, rt_kernels
from tracekit.study.files import load_study
from tracekit.study.runs import Run


def case_study():
    run = Run(load_study("r3"), "r3", 0, {})
    return run.new_scheduler(), run.arguments() | {"progress": False}


def speed():
    scheduler, arguments = case_study()
    result = tk.replay(scheduler=scheduler, **arguments).isel(tti=slice(100, None))
    near_rt_s = result["near_rt_time_s"].values
    show_times("RT loop (to fit 10 ms)", result["rt_time_s"])
    show_times("near-RT loop (to fit 100 ms)", near_rt_s[near_rt_s > 0])

    problems = []
    scheduler._search = lambda *problem: (
        problems.append(problem) or near_rt_kernels.search(*problem)
    )
    scheduler._near_rt_loop(tk.Observation(scheduler._cell, 300, scheduler._store[0], None, None))
    rt_problem = (
        *scheduler._evidence(False),
        scheduler._plan,
        scheduler._basis,
        50,
        scheduler.rt_candidates,
        0,
        0,
    )
    for label, ours, plain, problem in [
        ("near-RT", near_rt_kernels.search, reference.search, problems[0]),
        ("RT", rt_kernels.best_candidate, reference.best_candidate, rt_problem),
    ]:
        calls = [lambda one=one, problem=problem: one(*problem) for one in (ours, plain)]
        ours_s, plain_s = median_times_s(*calls, rounds=5, repeats=3)
        show(
            f"{label} search, and its NumPy version",
            f"{ours_s * 1e3:.1f} ms and {plain_s * 1e3:.1f} ms",
        )
        show_target("  speed-up", plain_s / ours_s, "×", at_least=10)


def sizes():
    figures = "rate_bps", "qos_missed", "near_rt_time_s", "rt_time_s"
    show_study("r3-search", *figures, changes={"n_tti": 130}, workers=1)


def guarantees():
    table = show_study("r3-risk", "rate_bps", "qos_missed", workers=1)
    missed = table["qos_missed"].sel(scheduler="r3")
    worst = (missed.mean("seed") / table["risk"]).max()
    show_target("violations over the risk, at the worst risk", worst.item(), "×", at_most=1)
    print(missed.to_pandas().round(4))
    plain = {"schedulers": [{"name": "mu-unified", "count_spread": False}]}
    show_study(
        "r3",
        "rate_bps",
        "qos_missed",
        changes=plain | {"grid.trace.rician_k_db": [15, 30]},
        workers=1,
    )
    show_study(
        "r3-coherence", "rate_bps", "qos_missed", changes={"seeds": [0], "n_tti": 200}, workers=1
    )
    if folder := real_data():
        trace = open_nomadic(folder / "kuleuven_nomadic")
        for qos_bps in (10e6, 35e6, 50e6):
            result = tk.replay(trace, tk.scheduler("r3", qos_bps=qos_bps), progress=False)
            summary = tk.analysis.summarize(result, 100)
            show(
                f"KU Leuven nomadic, {qos_bps / 1e6:g} Mbit/s each",
                f"{summary['qos_missed']:.2%} missed, {summary['rate_bps'] / 1e6:.0f} Mbit/s",
            )


def main() -> None:
    speed()
    sizes()
    guarantees()
