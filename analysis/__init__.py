"""Small functions from labelled data to labelled data."""

from tracekit.analysis.channels import correlation
from tracekit.analysis.fairness import (
    geometric_mean_rate,
    jain_index,
    percentile_rate,
    pf_utility,
    user_rate,
)
from tracekit.analysis.grouping import group_users
from tracekit.analysis.latency import (
    deadline_miss_rate,
    decision_time_percentiles,
    delay_percentiles,
    unstable_queues,
)
from tracekit.analysis.sla import (
    longest_outage,
    rbs_saved,
    sla_attainment,
    sla_deficit,
    sla_met,
    sla_violation_rate,
    slice_rate,
)
from tracekit.analysis.summary import summarize

__all__ = [
    "correlation",
    "deadline_miss_rate",
    "decision_time_percentiles",
    "delay_percentiles",
    "geometric_mean_rate",
    "group_users",
    "jain_index",
    "longest_outage",
    "percentile_rate",
    "pf_utility",
    "rbs_saved",
    "sla_attainment",
    "sla_deficit",
    "sla_met",
    "sla_violation_rate",
    "slice_rate",
    "summarize",
    "unstable_queues",
    "user_rate",
]
