"""Unfolding a study into its runs, and finding its mistakes before any of them starts."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from tracekit.base.errors import TracekitError
from tracekit.base.idle import IdleOptionWarning
from tracekit.base.limits import MAX_AXIS_LENGTH, MAX_RUNS, check_count
from tracekit.study.entries import check_shared_options, is_set_by_each, label_of
from tracekit.study.runs import Run
from tracekit.study.spec import Study, axes_of, dotted, points_of


def planned(study: Study) -> list[Run]:
    """All runs, in C order over the sweep's axes. Mistakes come out here, before any run starts."""
    labels = [label_of(entry) for entry in study.schedulers]
    for key, values in {"schedulers": labels, "seeds": list(map(str, study.seeds))}.items():
        if len(set(values)) < len(values):
            raise TracekitError(
                f"The study's {key} repeat themselves: {values}. Drop or relabel one."
            )
    axes = axes_of(study)
    n_run = math.prod([len(labels), len(study.seeds), *(len(axis.labels) for axis in axes)])
    check_count("The number of the study's runs", n_run, MAX_RUNS)
    points = list(points_of(study, axes))
    antennas = []
    for _, point in points:
        check_shared_options(point)
        check_count("The study's n_tti", point.n_tti or 0, MAX_AXIS_LENGTH)
        if point.n_tti is not None and point.warmup_tti >= point.n_tti:
            raise TracekitError("The study's warmup_tti leaves nothing of n_tti. Lower it.")
        first = Run(point, study.schedulers[0], study.seeds[0], {})
        antennas.append(_antennas_under_snr(first.arguments(only_checking=True)))
        for entry in study.schedulers:
            Run(point, entry, study.seeds[0], {}).new_scheduler()
    if len(set(antennas) - {None}) > 1:
        warnings.warn(
            "The study varies the antennas under snr_db, whether given or assumed. That is the SNR "
            "after array gain, so the noise rises with the antennas and their gain does not show. "
            "To see it, set link.tx_power_w and link.noise_w instead.",
            stacklevel=3,
        )
    return [
        Run(point, entry, seed, {"scheduler": label, **place, "seed": seed})
        for entry, label in zip(study.schedulers, labels, strict=True)
        for place, point in points
        for seed in study.seeds
    ]


def warn_of_overridden(study: Study, changes: Mapping[str, Any]) -> None:
    """Of those among ``changes``, already made to ``study``, that no run will see."""
    axes = axes_of(study) if changes else []
    for key in dotted(changes):
        table, _, option = key.partition(".")
        if any(all(key in dotted(one) for one in axis.changes) for axis in axes):
            reason = "the study's grid sets it at every point. Change the grid instead"
        elif table == "scheduler_options" and is_set_by_each(study, option):
            reason = "each scheduler that has it sets its own. Change schedulers instead"
        else:
            continue
        warnings.warn(f"Changing {key} has no effect, as {reason}.", IdleOptionWarning, 3)


def _antennas_under_snr(arguments: Mapping[str, Any]) -> int | None:
    """The antennas over which an SNR sums the gain; None where powers set the budget."""
    trace, link = arguments["trace"], arguments["link"]
    powers = (getattr(link, name) or trace.attrs.get(name) for name in ("tx_power_w", "noise_w"))
    if "h" not in trace or (link.snr_db is None and all(powers)):
        return None
    return int(trace.sizes.get("antenna", 1) * trace.sizes.get("ue_antenna", 1))
