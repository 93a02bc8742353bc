"""The slicing schedulers on the built-in studies, and on the measured Techtile positions."""

import numpy as np

import tracekit as tk
from benchmarks.measure import show, show_study, show_target
from benchmarks.networks import PAPER_LINK, paper_slices, real_data

ONE_SEED = {"seeds": [0]}


def techtile_cases():
    """200 positions spread over the survey. Its scale is unknown, so the SNR is the default."""
    if folder := real_data():
        survey = tk.open_trace(folder / "techtile/techtile.nc", n_rb=52, rb_bandwidth_hz=20e6 / 52)
        trace = survey.isel(ue=np.arange(200) * survey.sizes["ue"] // 200).assign_coords(
            ue=range(200)
        )
        half = [tk.Slice(one.name, one.ues, one.sla_bps / 2) for one in paper_slices()]
        yield "the default link, half the loose SLAs", trace, tk.Link(), half
        yield "Shannon rates, shared power", trace, tk.Link(rate="shannon"), paper_slices()
        yield (
            "Shannon rates, power per layer",
            trace,
            tk.Link(rate="shannon", power_mode="per_layer"),
            paper_slices(),
        )


def summaries(names, trace, link, slices):
    run = {"link": link, "slices": slices, "n_tti": 100, "progress": False}
    return [tk.analysis.summarize(tk.replay(trace, name, **run)) for name in names]


def savings():
    for scenario in ("hc", "lc", "slow", "fast"):
        table = show_study(f"slicing-large-{scenario}", "rbs_used", "slas_met", workers=1)
        used = table["rbs_used"].mean("seed").squeeze()
        saved = 1 - used.sel(scheduler="slice-projection") / used.sel(scheduler="drs")
        show_target(
            "RBs that slice-projection saves, at worst", 100 * saved.min().item(), "%", at_least=20
        )
        for name in ("dro", "drs"):
            more = used.sel(scheduler=f"{name}-parallel") - used.sel(scheduler=name)
            show_target(
                f"further RBs of {name}-parallel, at worst", more.max().item(), "", at_most=1.1
            )
    for label, *case in techtile_cases():
        drs, ours = summaries(["drs", "slice-projection"], *case)
        show(
            f"Techtile, {label}",
            f"{drs['rbs_used']:.2f} and {ours['rbs_used']:.2f} RBs, SLAs met {drs['slas_met']:.0%} "
            f"and {ours['slas_met']:.0%}",
        )
        show_target(
            "RBs saved", 100 * (1 - ours["rbs_used"] / drs["rbs_used"]).item(), "%", at_least=15
        )


def speed():
    survey, sizes = (
        tk.synthesize("clustered", n_tti=100, n_ue=208),
        [len(one.ues) for one in paper_slices()],
    )
    cases = [
        (scenario, tk.place_users(survey, scenario, sizes), PAPER_LINK, paper_slices())
        for scenario in ("high-correlation", "low-correlation")
    ]
    names = ["drs", "slice-projection", "drs-parallel", "dro", "dro-parallel"]
    for label, trace, link, slices in [*cases, *techtile_cases()]:
        trace = trace.compute()
        runs = [summaries(names, trace, link, slices) for _ in range(3)]
        drs_s, ours_s, drs_parallel_s, dro_s, dro_parallel_s = np.median(
            [[one["decision_time_median_s"] for one in run] for run in runs], axis=0
        )
        show(label, f"drs {drs_s * 1e6:.0f} µs, slice-projection {ours_s * 1e6:.0f} µs")
        show_target("  slice-projection over drs", ours_s / drs_s, "×", at_most=5)
        show(
            "  speed-up of dro-parallel and drs-parallel",
            f"{dro_s / dro_parallel_s:.2f}× and {drs_s / drs_parallel_s:.2f}×",
        )


def paper():
    for name in ("small-hc", "small-lc"):
        show_study(f"slicing-{name}", "rbs_used", "slas_met", changes=ONE_SEED, workers=1)
    brief = ONE_SEED | {"n_tti": 8, "grid.scheduler_options.max_layers": [16]}
    show_study("slicing-medium-hc", "rbs_used", "slas_met", changes=brief, workers=1)
    fast = ONE_SEED | {"n_tti": 200, "schedulers": ["dro", "drs"]}
    show_study("slicing-medium-pf", "rbs_used", "jain_index_within_slices", changes=fast, workers=1)
    show_study(
        "slicing-stale", "rbs_used", "slas_met", "sla_violation_rate", changes=ONE_SEED, workers=1
    )


def main() -> None:
    speed()
    savings()
    paper()
