"""R³ on the paper's case study: 20 users, 100 RBs, 8 antennas."""

import numpy as np
from scipy import stats

import tracekit as tk
from benchmarks.measure import (
    interval,
    median_times_s,
    show,
    show_intervals,
    show_target,
    show_times,
)
from benchmarks.networks import real_data
from examples.kuleuven_nomadic import open_nomadic
from tests.reference import robust as reference
from tracekit.schedulers.robust import near_rt_kernels, rt_kernels
from tracekit.study.files import load_study
from tracekit.study.runs import Run

SEEDS = range(5)
BOTH = {"schedulers": ["r3", "r3-gaussian"]}
# The paper's claims are judged without what we add or assume: margins, and a CSI error's ball.
EXACT_CSI = {"link.csi_nmse_db": "none"}
PAPERS_RULE = EXACT_CSI | {"scheduler_options.confidence": 0}
RISKS = {"grid.scheduler_options.risk": [0.1, 0.3, 0.5]}


def case_study():
    run = Run(load_study("r3"), "r3", 0, {})
    return run.new_scheduler(), run.arguments() | {"progress": False}


def speed():
    scheduler, arguments = case_study()
    problems, start = {}, scheduler.start

    def watched_start(cell):
        start(cell)
        for name in ("_search", "_best_candidate"):
            kernel = getattr(scheduler, name)
            setattr(
                scheduler, name, lambda *one, own=kernel: problems.update({own: one}) or own(*one)
            )

    scheduler.start = watched_start
    result = tk.replay(scheduler=scheduler, **arguments).isel(tti=slice(100, None))
    near_rt_s = result["near_rt_time_s"].values
    show_times("RT loop (to fit 10 ms)", result["rt_time_s"])
    show_times("near-RT loop (to fit 100 ms)", near_rt_s[near_rt_s > 0])

    for label, ours, plain in [
        ("near-RT", near_rt_kernels.search, reference.search),
        ("RT", rt_kernels.best_candidate, reference.best_candidate),
    ]:
        calls = [lambda one=one, given=problems[ours]: one(*given) for one in (ours, plain)]
        ours_s, plain_s = median_times_s(*calls, rounds=5, repeats=3)
        show(
            f"{label} search, and its NumPy version",
            f"{ours_s * 1e3:.1f} ms and {plain_s * 1e3:.1f} ms",
        )
        show_target("  speed-up", plain_s / ours_s, "×", at_least=10)


def swept(name, changes=None, flags=True):
    print(f"  {name}")
    table = tk.sweep(name, changes=changes or {}, workers=1, progress=False)
    show_intervals(
        mbit_per_s=table["rate_bps"] / 1e6,
        percent_violated=100 * table["qos_violated"],
        **{"percent_flagged": 100 * table["guaranteed"]} if flags else {},
    )
    return table


def show_gain(label, rate_bps, over_bps):
    """Paired by seed."""
    show_intervals(**{f"percent, {label}": 100 * (rate_bps / over_bps - 1)})


def risk():
    """With our defaults. mu-unified has no risk, and is run once."""
    rate = swept("r3-risk", BOTH | RISKS)["rate_bps"]
    plain = {"name": "mu-unified", "count_spread": False}
    unified = tk.sweep(
        "r3", changes={"schedulers": ["mu-unified", plain]}, workers=1, progress=False
    )
    show_intervals(
        mbit_per_s=unified["rate_bps"] / 1e6, percent_violated=100 * unified["qos_violated"]
    )
    r3, gaussian = (rate.sel(scheduler=one, drop=True) for one in ("r3", "r3-gaussian"))
    show_gain("r3 over r3-gaussian", r3, gaussian)
    show_gain("r3 over mu-unified", r3, unified["rate_bps"].isel(scheduler=0, drop=True))


def papers_rule():
    """Fig. 10."""
    table = swept("r3-risk", BOTH | PAPERS_RULE | RISKS)
    unified = swept("r3", EXACT_CSI | {"schedulers": ["mu-unified"]}, flags=False)["rate_bps"]
    r3, gaussian = (table.sel(scheduler=one, drop=True) for one in ("r3", "r3-gaussian"))
    show_gain("r3 over r3-gaussian", r3["rate_bps"], gaussian["rate_bps"])
    show_gain("r3 over mu-unified", r3["rate_bps"], unified.isel(scheduler=0, drop=True))
    ends = (table["rate_bps"].isel(risk=n, drop=True) for n in (-1, 0))
    show_gain("the highest risk over the lowest", *ends)
    violated = 100 * table["qos_violated"]
    show_intervals(points_more_at_the_highest_risk=violated.isel(risk=-1) - violated.isel(risk=0))
    show_intervals(points_more_for_r3=100 * (r3["qos_violated"] - gaussian["qos_violated"]))


def csi_error():
    """The two side by side without the ball, and without the CSI error that it stands for."""
    cases = {
        "no-ball": {"scheduler_options": {"theta": 0}},
        "no-error": {"link": {"csi_nmse_db": "none"}},
    }
    table = swept("r3", BOTH | {"grid": {"case": cases}})
    r3, gaussian = (table["rate_bps"].isel(scheduler=one, drop=True) for one in (0, 1))
    show_gain("r3 over r3-gaussian", r3, gaussian)


def overhead():
    """Fig. 11."""
    samples = {"grid.scheduler_options.samples": [10, 20, 50, 100]}
    table = swept("r3-overhead", PAPERS_RULE | samples)
    rate, violated = table["rate_bps"], 100 * table["qos_violated"]
    show_intervals(points_more_with_the_fewest=violated.isel(samples=0) - violated.isel(samples=-1))
    ends = rate.sel(samples=100, drop=True), rate.sel(samples=20, drop=True)
    show_gain("100 samples over 20", *ends)


def users():
    """Fig. 12."""
    rate = swept("r3-users", PAPERS_RULE | {"grid.trace.n_ue": [10, 20, 30]})["rate_bps"]
    show_gain("the most users over the fewest", *(rate.isel(n_ue=n, drop=True) for n in (-1, 0)))


def sizes():
    """Fig. 13."""
    rate = swept("r3-search", {"n_tti": 130})["rate_bps"]
    show_gain("over the default", rate, rate.sel(candidates="default", drop=True))


def boundary():
    swept("r3-rayleigh")
    swept("r3-coherence", {"grid.trace.rician_k_db": [-100, 5, 10]})


def flags():
    """Misses under the flag at a risk of 0.1, on channels and demands that strain it."""
    size = {"n_tti": 400, "n_rb": 32, "n_ue": 6}

    def model(name, **options):
        return lambda seed: tk.synthesize(name, seed=seed, **size | options)

    link, noisy = tk.Link(snr_db=30), tk.Link(csi_nmse_db=-30)
    one_antenna = model("mmwave", n_ue_antenna=1, n_antenna=8)
    cases = {
        "rayleigh, 100 Hz": (model("rayleigh", doppler_hz=100), link, [1e6, 3e6]),
        "rayleigh, 10 Hz": (model("rayleigh"), link, [3e6]),
        "rician, 10 Hz": (model("rician"), link, [6e6]),
        "clustered": (model("clustered", n_antenna=8), link, [12e6]),
        "mmwave": (one_antenna, link, [12e6]),
        "multi-ru": (lambda seed: model("multi-ru")(seed).isel(ru=0), link, [3e6]),
    }
    if folder := real_data():
        nomadic = open_nomadic(folder / "kuleuven_nomadic")
        cases["KU Leuven nomadic"] = (lambda seed: nomadic), noisy, [20e6, 35e6, 50e6]
    for label, (trace_of, link, demands_bps) in cases.items():
        for qos_bps in demands_bps:
            scheduler, counts = tk.scheduler("r3", qos_bps=qos_bps), []
            for seed in SEEDS:
                result = tk.replay(trace_of(seed), scheduler, link=link, seed=seed, progress=False)
                flag, violated = result["guaranteed"].values, result["qos_violated"].values
                counts.append([flag.sum(), (flag & violated).sum(), flag[100:].mean()])
            flagged, missed, share = np.transpose(counts)
            percent = 100 * missed / flagged.clip(1)
            worst = stats.binom.sf(missed - 1, flagged, 0.1).argmin()
            show(
                f"{label}, {qos_bps / 1e6:g} Mbit/s each",
                f"flagged {interval(100 * share)}%, of which missed {interval(percent)}%; "
                f"in the worst seed {missed[worst]:.0f} of {flagged[worst]:.0f}",
            )


def guarantees():
    for part in (risk, papers_rule, csi_error, overhead, users, boundary, flags):
        part()


def main() -> None:
    speed()
    sizes()
    guarantees()
