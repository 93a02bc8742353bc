"""The slicing schedulers against tuned rivals, and beside the claims of their paper."""

import numpy as np
import pandas as pd

import tracekit as tk
from benchmarks.measure import show, show_target
from benchmarks.networks import real_data
from benchmarks.slicing_trials import (
    SEEDS,
    TUNING_SEEDS,
    bound_of,
    cases_of,
    figures_of,
    show_trials,
    tuned,
)
from tracekit.study.files import load_study

OURS = "slice-projection"
POLICIES = {"slices.policy": ["max-rate", "pf"]}
UP_TO_16, ANY_NUMBER = (16, 14, 12, 10, 8, 6), ("auto", 40, 32, 24, 16, 12)
TUNING_TTIS = 20


def sla(*names, study="slicing-large-hc"):
    """A grid over these of the study's sets of SLAs."""
    known = load_study(study).grid["sla"]
    return {"sla": {name: known[name] for name in names}}


def techtile():
    """slicing-survey on the measured positions, or None. Its SNR is the assumed default."""
    if not (folder := real_data()):
        return None
    path = str(folder / "techtile/techtile.nc")
    trace = {"path": path, "n_rb": 52, "rb_bandwidth_hz": 20e6 / 52}
    return {"extends": "slicing-survey", "trace": trace}


def trials(study, changes, entrants_at):
    """Figures by (grid point, seed), with columns (figure, entrant).

    ``entrants_at(number)`` maps labels to a name and options, for the grid point of that number.
    """
    rows = []
    for seed in SEEDS:
        for number, (labels, case) in enumerate(cases_of(study, seed, changes)):
            point = {"case": ", ".join(map(str, labels.values())), "seed": seed}
            for label, entrant in entrants_at(number).items():
                figures = entrant(case) if callable(entrant) else figures_of(case, *entrant)
                rows.append(point | {"entrant": label} | figures)
    return pd.DataFrame(rows).set_index(["case", "seed", "entrant"]).unstack(sort=False)


def tuning_cases(study, changes, n_tti=TUNING_TTIS):
    """For each grid point, its labels and its cases on the tuning seeds."""
    by_seed = [list(cases_of(study, seed, changes | {"n_tti": n_tti})) for seed in TUNING_SEEDS]
    return [(point[0][0], [case for _, case in point]) for point in zip(*by_seed, strict=True)]


def against_rivals(title, study, changes, extra=None):
    """Ours at its defaults, with 16 layers at most for all; and then with no limit for any."""
    entrants = []
    for labels, cases in tuning_cases(study, changes):
        rivals = {f"{name}-tuned": (name, tuned(cases, name, UP_TO_16)) for name in ("dro", "drs")}
        rivals["drs-unlimited"] = "drs", tuned(cases, "drs", ANY_NUMBER)
        show(f"{title} {labels}", str({label: [*one[1].values()] for label, one in rivals.items()}))
        ours = {"ours": (OURS, {}), "ours-unlimited": (OURS, {"max_layers": "auto"})}
        entrants.append({"drs": ("drs", {})} | rivals | ours | (extra or {}))
    table = trials(study, changes, entrants.__getitem__)
    show_trials(title, table.stack().dropna(subset="rbs"))
    rbs, jain = table["rbs"], table["jain"]
    best = rbs[["dro-tuned", "drs-tuned"]].min(axis=1)
    gains = {
        "% saved on drs": 100 * (1 - rbs["ours"] / rbs["drs"]),
        "% saved on the best": 100 * (1 - rbs["ours"] / best),
        "% saved, unlimited": 100 * (1 - rbs["ours-unlimited"] / rbs["drs-unlimited"]),
        "Jain over drs": jain["ours"] - jain["drs"],
        "Jain over drs-tuned": jain["ours"] - jain["drs-tuned"],
    }
    if "bound" in rbs:
        gains |= {
            "% bound below the best": 100 * (1 - rbs["bound"] / best),
            "% of drs's gap": 100 * (rbs["drs"] - rbs["ours"]) / (rbs["drs"] - rbs["bound"]),
            "% of the best's gap": 100 * (best - rbs["ours"]) / (best - rbs["bound"]),
        }
    show_trials("what slice-projection gains", pd.DataFrame(gains))
    for case, saved in gains["% saved on the best"].groupby("case").mean().items():
        if case.endswith("pf"):
            show_target(f"saved on the best rival, {case}", saved, "%", at_least=20)


def savings():
    bounds = {}

    def bound(case):  # it does not depend on the policy
        key = case["seed"], case["slices"][0].sla_bps
        if key not in bounds:
            bounds[key] = {"rbs": bound_of(case, 16)}
        return bounds[key]

    for scenario in ("hc", "lc", "slow", "fast"):
        bounds.clear()
        changes = {"grid": sla("loose") | POLICIES}
        against_rivals(scenario, f"slicing-large-{scenario}", changes, {"bound": bound})


def survey():
    if study := techtile():
        against_rivals("Techtile", study, {})


def stale():
    changes = {"grid": {"link.csi_delay_tti": [0, 2, 5, 10]} | sla("loose")}
    plain, entrants = {"drs": ("drs", {}), "ours": (OURS, {})}, []
    for labels, cases in tuning_cases("slicing-stale", changes, n_tti=60):
        options = tuned(cases, "drs", UP_TO_16)
        show(str(labels), str(options))
        entrants.append(plain | {"drs-tuned": ("drs", options)})
    entrants[2] |= {f"groups-{n}": ("drs", {"regroup_period_tti": n}) for n in (1, 200)}
    table = trials("slicing-stale", changes, entrants.__getitem__)
    show_trials("slicing-stale", table.stack().dropna(subset="rbs"))
    rbs = table["rbs"]
    differences = {
        "% saved on drs-tuned": 100 * (1 - rbs["ours"] / rbs["drs-tuned"]),
        "further RBs of stale groups": rbs["groups-200"] - rbs["groups-1"],
    }
    show_trials("differences", pd.DataFrame(differences))


def searches(study, n_tti, layers, slas):
    names = ["slice-greedy", "slice-greedy-plus", "slice-optimal", "dro", "drs"]
    entrants = {name: (name, {}) for name in names + ["rs-es"] * ("small" in study)}
    entrants["greedy-reset"] = "slice-greedy", {"carry_over": False}
    entrants["drs-authors"] = "drs", {"companions": "greedy"}
    limited = {
        label: (name, options | {"max_layers": layers})
        for label, (name, options) in entrants.items()
    }
    rbs = trials(study, {"n_tti": n_tti, "grid": sla(*slas, study=study)}, lambda _: limited)["rbs"]
    claims = {
        "plus − optimal": rbs["slice-greedy-plus"] - rbs["slice-optimal"],
        "greedy − plus": rbs["slice-greedy"] - rbs["slice-greedy-plus"],
        "reset − plus": rbs["greedy-reset"] - rbs["slice-greedy-plus"],
        "dro − plus": rbs["dro"] - rbs["slice-greedy-plus"],
        "optimal − drs": rbs["slice-optimal"] - rbs["drs"],
        "% drs on greedy": 100 * (1 - rbs["drs"] / rbs["slice-greedy"]),
        "% authors' on reset": 100 * (1 - rbs["drs-authors"] / rbs["greedy-reset"]),
    }
    if "rs-es" in rbs:
        claims["drs − rs-es"] = rbs["drs"] - rbs["rs-es"]
    show_trials(f"{study}, {layers} layers", pd.concat([rbs["drs"], pd.DataFrame(claims)], axis=1))


def small():
    for scenario in ("hc", "lc"):
        for layers in (3, 8):
            searches(f"slicing-small-{scenario}", 10, layers, ["loose", "tight"])


def medium():
    for scenario in ("hc", "lc"):
        searches(f"slicing-medium-{scenario}", 5, 16, ["loose"])
    changes = {"n_tti": 100, "grid": sla("loose") | POLICIES}
    table = trials("slicing-medium-pf", changes, lambda _: {"drs": ("drs", {})})
    show_trials("slicing-medium-pf", table)
    show_trials(
        "pf less max-rate",
        pd.concat({"": table.loc["loose, pf"] - table.loc["loose, max-rate"]}, names=["case"]),
    )


def large():
    names = ["dro", "drs", "dro-parallel", "drs-parallel"]
    entrants, changes = {name: (name, {}) for name in names}, {"n_tti": 30, "grid": sla("tight")}
    rbs = pd.concat(
        {
            scenario: trials(f"slicing-large-{scenario}", changes, lambda _: entrants)["rbs"]
            for scenario in ("hc", "lc", "slow", "fast")
        },
        names=["scenario"],
    )
    more = {f"{name}: parallel − serial": rbs[f"{name}-parallel"] - rbs[name] for name in names[:2]}
    saved = {"% drs on dro": 100 * (1 - rbs["drs"] / rbs["dro"])}
    show_trials("200 users, tight SLAs", rbs[names[:2]].assign(**saved, **more))


def paper():
    small()
    medium()
    large()


def speed():
    grid = {"grid": sla("loose")}
    studies = [(scenario, f"slicing-large-{scenario}", grid) for scenario in ("hc", "lc")]
    if study := techtile():
        studies.append(("Techtile", study, {"grid.slices.policy": ["max-rate"]}))
    names = ["drs", OURS, "drs-parallel", "dro", "dro-parallel"]
    for title, study, changes in studies:
        for labels, case in cases_of(study, 0, changes):
            runs = [[tk.replay(scheduler=name, **case) for name in names] for _ in range(3)]
            drs_s, ours_s, drs_parallel_s, dro_s, dro_parallel_s = np.median(
                [[one["decision_time_s"].median() for one in run] for run in runs], axis=0
            )
            show(f"{title} {labels}", f"drs {drs_s * 1e6:.0f} µs, {OURS} {ours_s * 1e6:.0f} µs")
            show_target("  slice-projection over drs", ours_s / drs_s, "×", at_most=5)
            show(
                "  speed-up of dro-parallel and drs-parallel",
                f"{dro_s / dro_parallel_s:.2f}× and {drs_s / drs_parallel_s:.2f}×",
            )


def main() -> None:
    speed()
    savings()
    survey()
    stale()
    paper()
