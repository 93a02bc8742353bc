"""Trials of the slicing schedulers: a study's cases, rivals tuned on other seeds, and a bound."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import tracekit as tk
from benchmarks.measure import interval
from tracekit.study.files import load_study
from tracekit.study.runs import Run
from tracekit.study.spec import axes_of, changed, points_of

SEEDS, TUNING_SEEDS = range(5), (100, 101)
THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.7)

Case = dict[str, Any]  # the arguments of a replay


def cases_of(source: str | dict, seed: int, changes: dict[str, Any]) -> Iterator[tuple[dict, Case]]:
    """Each point of a study's grid. They share one trace, which a sweep would make for each run."""
    study, trace = changed(load_study(source), changes), None
    for labels, point in points_of(study, axes_of(study)):
        case = Run(point, None, seed, labels).arguments()
        trace = case["trace"].compute() if trace is None else trace
        yield labels, case | {"trace": trace, "progress": False}


def figures_of(case: Case, name: str, options: dict[str, Any]) -> dict[str, float]:
    with warnings.catch_warnings():  # tuning tries settings that carry nothing
        warnings.filterwarnings("ignore", ".*'auto'")
        result = tk.replay(scheduler=tk.scheduler(name, **options), **case)
    by_slice = [result["rate_bps"].sel(ue=list(one.ues)).values for one in case["slices"]]
    slas_bps = np.array([one.sla_bps for one in case["slices"]])
    return {
        "rbs": result["rbs_used"].values.mean(),
        "attained": min(
            1, (np.array([one.sum(axis=1).mean() for one in by_slice]) / slas_bps).min()
        ),
        "jain": tk.analysis.jain_index(result, per_slice=True).values.mean(),
        "unserved": sum((~one.any(axis=0)).sum() for one in by_slice),
    }


def tuned(cases: Sequence[Case], name: str, layers: Sequence[int | str]) -> dict[str, Any]:
    """The options of DRO or DRS that need the fewest RBs, whatever they do to fairness.

    It tries every threshold and kind of companions, then every limit of layers, until neither
    helps. A run that falls short of an SLA has its RBs scaled up by the shortfall.
    """
    costs: dict[tuple, float] = {}

    def cost(options: dict[str, Any]) -> float:
        if (key := tuple(options.values())) not in costs:
            runs = [figures_of(case, name, options) for case in cases]
            costs[key] = sum(one["rbs"] / max(one["attained"], 1e-9) for one in runs)
        return costs[key]

    pairs = [
        {"companions": kind, "correlation_threshold": threshold}
        for kind in ("groups", "greedy")
        for threshold in THRESHOLDS
    ]
    best, before = pairs[0] | {"max_layers": layers[0]}, None
    while best != before:
        before = best
        for steps in (pairs, [{"max_layers": one} for one in layers]):
            best = min([best, *(best | step for step in steps)], key=cost)
    return best


def fewest_rbs_without_interference(
    efficiency: np.ndarray, slice_of_ue: np.ndarray, owed: np.ndarray, max_layers: int
) -> float:
    """A lower bound on the RBs per TTI of any scheduler, fair or not.

    Every layer carries what it would alone, ``efficiency`` (tti, rb, ue), and each slice needs
    ``owed`` per TTI on average. At any prices of the slices' bits, the worth of what is owed, less
    each RB's profit over a cost of 1, is a lower bound (weak duality); the search only tightens it.
    """
    slots = efficiency.reshape(-1, efficiency.shape[2])
    scale = owed.sum() / np.sort(slots)[:, -max_layers:].sum(axis=1).mean()  # a guess in RBs

    def loss(worth: np.ndarray) -> tuple[float, np.ndarray]:
        priced = slots * (scale * worth / owed)[slice_of_ue]
        ues = np.argpartition(priced, -max_layers)[:, -max_layers:]
        earned = np.take_along_axis(priced, ues, 1)
        used = earned.sum(axis=1) > 1
        carried = np.take_along_axis(slots, ues, 1)[used] / len(efficiency)
        met = np.bincount(slice_of_ue[ues[used]].ravel(), carried.ravel(), len(owed)) / owed
        profit = (earned[used].sum() - used.sum()) / len(efficiency)
        return profit / scale - worth.sum(), met - 1

    limits = [(0, None)] * len(owed)
    found = optimize.minimize(loss, owed / owed.sum(), jac=True, bounds=limits, tol=1e-6)
    return -scale * loss(found.x)[0]


def bound_of(case: Case, max_layers: int) -> float:
    """For Shannon rates with a power per layer, and slices that take the users in order."""
    trace, link, slices = case["trace"], case["link"], case["slices"]
    h = trace["h"].values
    snr = np.vecdot(h, h).real.astype(float) * link.tx_power_w / link.noise_w
    slice_of_ue = np.repeat(range(len(slices)), [len(one.ues) for one in slices])
    owed = np.array([one.sla_bps for one in slices]) / trace.attrs["rb_bandwidth_hz"]
    return fewest_rbs_without_interference(np.log2(1 + snr), slice_of_ue, owed, max_layers)


def show_trials(title: str, table: pd.DataFrame) -> None:
    """``table`` has a level ``seed`` in its index."""
    others = [name for name in table.index.names if name != "seed"]
    rows = table.groupby(others, sort=False).agg(lambda values: interval(values, 3))
    print(f"  {title}\n{rows.to_string()}", flush=True)
