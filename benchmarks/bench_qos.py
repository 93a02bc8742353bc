"""A PriorityScheduler of one line beside sus, on 40 clustered users, 64 antennas and 52 RBs."""

import numpy as np

import tracekit as tk
from benchmarks.measure import interval, show, show_target


class Fair(tk.PriorityScheduler):
    def priority(self, observation):
        return 1 / observation.average_rate_bps(100)


def main() -> None:
    percents, ratios = [], []
    for seed in range(5):
        trace = tk.synthesize("clustered", n_tti=300, n_ue=40, seed=seed).load()
        own, sus = (
            tk.analysis.summarize(tk.replay(trace, one, progress=False)) for one in (Fair(), "sus")
        )
        percents.append(100 * own["geometric_mean_rate_bps"] / sus["geometric_mean_rate_bps"])
        ratios.append(own["decision_time_median_s"] / sus["decision_time_median_s"])
    show("geometric mean rate, % of sus", interval(percents))
    show_target("", np.mean(percents), "%", at_least=97)
    show_target("median decision time over sus's", np.median(ratios), "×", at_most=1.5)
