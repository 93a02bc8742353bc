"""The uplink schedulers on synthesize("mmwave"): geometric mean rates, averaged over 10 drops."""

import time

import numpy as np

import tracekit as tk
from benchmarks.measure import show, show_target, show_times
from tests.reference.hybrid import NumpyOnline
from tracekit.schedulers.hybrid.offline import HbfOffline
from tracekit.schedulers.hybrid.online import HbfOnline

N_DROP = 10


def mean_rates_bps(schedulers, rf_chains, **model):
    """(RF chains, scheduler), and the share of its bound that hbf-joint reaches."""
    rates, shares = np.zeros((len(rf_chains), len(schedulers))), []
    for seed in range(N_DROP):
        trace = tk.synthesize("mmwave", seed=seed, **model).compute()
        for row, count in zip(rates, rf_chains, strict=True):
            for place, scheduler in enumerate(schedulers):
                result = tk.replay(trace, scheduler, link=tk.Link(rf_chains=count), progress=False)
                row[place] += tk.analysis.geometric_mean_rate(result).item() / N_DROP
                if "wsr_bound" in result:
                    solved = result.where(result["wsr_bound"] > 0)
                    shares.append((solved["wsr_planned"] / solved["wsr_bound"]).mean().item())
    return rates, shares


def bound():
    rates, shares = mean_rates_bps(["hbf-joint", "hbf-offline"], [2, 4], n_ue=6, n_tti=20)
    show_target(
        "6 users: the feasible solution's weighted rate over the bound",
        100 * np.mean(shares),
        "%",
        at_least=97,
    )
    for count, (joint, offline) in zip([2, 4], rates, strict=True):
        show_target(
            f"{count} RF chains: offline over joint", 100 * offline / joint, "%", at_least=93
        )


def heuristics():
    schedulers = [
        "hbf-offline",
        "hbf-online",
        tk.scheduler("hbf-online", power="mcs"),
        "hbf-b2",
        "hbf-b1",
    ]
    rates, _ = mean_rates_bps(schedulers, [2, 4, 8], n_ue=10, n_tti=40)
    for count, (offline, online, ours, b2, b1) in zip([2, 4, 8], rates, strict=True):
        show(f"10 users, {count} RF chains: offline", f"{offline / 1e6:.1f} Mbit/s")
        show_target("  online over offline", 100 * online / offline, "%", at_least=92)
        show_target("  with MCS-aware power", 100 * ours / offline, "%", at_least=97)
        show("  online over B2 and over B1", f"{online / b2 - 1:+.0%} and {online / b1 - 1:+.0%}")


def extra_steps():
    steps = [0, 3, 6, 12, 24, 48]
    rates, _ = mean_rates_bps(
        [tk.scheduler("hbf-online", extra_steps=n) for n in steps], [4], n_ue=10, n_tti=30
    )
    show(f"extra steps {steps}, Mbit/s", str((rates[0] / 1e6).round(2)))


class Witness(HbfOnline):
    def start(self, cell):
        super().start(cell)
        self.observations = []

    def decide(self, observation):
        self.observations.append(observation)
        return super().decide(observation)


def speed():
    """All three decide on the same observations, with nothing else running."""
    trace = tk.synthesize("mmwave", n_ue=30, n_tti=40).compute()
    schedulers = {"online": HbfOnline(), "NumPy": NumpyOnline(), "offline": HbfOffline()}
    seen = Witness()
    in_replay_s = tk.replay(trace, "hbf-online", progress=False)["decision_time_s"][5:]
    tk.replay(trace, seen, progress=False)
    show_times("online in a replay, while the next channels are prepared", in_replay_s)
    times_s = {label: [] for label in schedulers}
    for _ in range(3):
        for label, scheduler in schedulers.items():
            scheduler.start(seen._cell)
            for observation in seen.observations:
                start_s = time.perf_counter()
                scheduler.decide(observation)
                times_s[label] += [time.perf_counter() - start_s] * (observation.tti >= 5)
    for label, own_s in times_s.items():
        show_times(f"{label}, 30 users and 8 RF chains (slot: 250 µs)", own_s)
    online_s, plain_s, offline_s = (np.median(own_s) for own_s in times_s.values())
    show_target("online over NumPy", plain_s / online_s, "×", at_least=20)
    show_target("online over offline", offline_s / online_s, "×", at_least=100)


def main() -> None:
    speed()
    heuristics()
    bound()
    extra_steps()
