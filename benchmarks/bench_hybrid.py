"""The uplink schedulers on synthesize("mmwave"): geometric mean rates, paired by drop."""

import functools
import time

import numpy as np
import xarray as xr

import tracekit as tk
from benchmarks.measure import interval, looped_replay, show, show_gain, show_target, show_times
from tests.reference.hybrid import NumpyOnline
from tracekit.engine.referees.uplink import align_beams
from tracekit.schedulers.hybrid.offline import HbfOffline
from tracekit.schedulers.hybrid.online import HbfOnline

SEEDS, MORE_SEEDS = range(5), range(15)
N_TTI = {6: 20, 10: 40, 30: 100}  # by the number of users
ON_LEVELS = {"power": "mcs"}


@functools.lru_cache(maxsize=len(MORE_SEEDS))
def drop(n_ue, seed):
    """20 slots, which replays repeat. Users' own beams are applied here, and not in each replay.

    A user whose whole power on one PRB mostly misses the lowest level is left out: it would make
    the geometric mean zero under every scheduler.
    """
    trace = tk.synthesize("mmwave", n_ue=n_ue, n_tti=20, seed=seed)
    _, view = align_beams(trace, tk.Link())
    beams = xr.DataArray(view.ue_beams.conj(), dims=("ue", "ue_antenna"))
    trace = trace.assign(h=xr.dot(trace["h"], beams, dim="ue_antenna")).compute()
    gain = np.abs(trace["h"].values @ view.bs_beams.conj().T).max(axis=(1, 3)) ** 2
    snr = np.median(gain, axis=0) * trace.attrs["tx_power_w"] / trace.attrs["noise_w"]
    in_reach = snr >= tk.phy.mcs_table("cqi_table1").thresholds[0]
    if not in_reach.all():
        show(f"({n_ue} users, seed {seed}: out of reach)", str(np.count_nonzero(~in_reach)))
    return trace.isel(ue=in_reach)


@functools.cache
def summaries(
    name, n_ue, rf_chains, matched_beams=1, more_db=0, csi_nmse_db=None, seeds=SEEDS, **options
):
    def summary(trace):
        link = tk.Link(
            rf_chains=rf_chains,
            matched_beams=matched_beams,
            tx_power_w=trace.attrs["tx_power_w"] * 10 ** (more_db / 10),
            csi_nmse_db=csi_nmse_db,
        )
        scheduler = tk.scheduler(name, **options)
        result = looped_replay(trace, scheduler, link=link, n_tti=N_TTI[n_ue])
        return tk.analysis.summarize(result)

    return xr.concat([summary(drop(n_ue, seed)) for seed in seeds], "seed")


def rate(*case, **options):
    return summaries(*case, **options)["geometric_mean_rate_bps"]


def show_share(label, own, other):
    show(label, interval(100 * own / other, 1) + " %")


def bound():
    """Figs. 3 and 5, at 6 users."""
    for chains in (2, 3):
        joint = summaries("hbf-joint", 6, chains)
        label = f"{chains} chains: "
        show_share(label + "feasible over bound", joint["wsr_planned"], joint["wsr_bound"])
        offline = rate("hbf-offline", 6, chains)
        show_share(label + "offline over joint", offline, rate("hbf-joint", 6, chains))


def matched_beams():
    """Fig. 4, at 6 users. The gain varies much between drops, so it takes more of them."""
    one, two = (rate("hbf-joint", 6, 2, count, seeds=MORE_SEEDS) for count in (1, 2))
    # Over the mean of the drops, as in the paper: in some, a weak user's turn never comes.
    gain = 100 * (two - one) / one.mean()
    show("2 chains: joint, two matched beams over one", interval(gain, 1) + " %")


def csi_error():
    for power in ("mcs", "water-filling"):
        exact = summaries("hbf-online", 6, 4, power=power)["rate_bps"]
        for nmse_db in (-60, -40, -20):
            noisy = summaries("hbf-online", 6, 4, csi_nmse_db=nmse_db, power=power)["rate_bps"]
            show_share(f"{power}: total rate kept at {nmse_db} dB", noisy, exact)


def heuristics():
    """Figs. 6 to 8, at 10 users."""
    for chains in (2, 4, 8):
        offline, online, b2, b1 = (
            rate(f"hbf-{name}", 10, chains) for name in ("offline", "online", "b2", "b1")
        )
        ours = rate("hbf-online", 10, chains, **ON_LEVELS)
        show(f"{chains} chains: offline, Mbit/s", interval(offline / 1e6, 1))
        show_share("  offline over itself with 10 chains", offline, rate("hbf-offline", 10, 10))
        show_share("  online over offline", online, offline)
        show_share("  the same with MCS-aware power", ours, offline)
        show_gain("  MCS-aware power over water-filling", ours, online)
        show_gain("  online over B2", online, b2)
        show_gain("  B2 over B1", b2, b1)
        show_gain("  online over B1", online, b1)
    one, two, three = rate("hbf-offline", 10, 2), *(rate("hbf-offline", 10, 2, n) for n in (2, 3))
    show_gain("2 chains: offline, two matched beams over one", two, one)
    show_gain("2 chains: offline, three over two", three, two)


def budget():
    """At 10 users and 4 chains."""
    for more_db in (-10, 0, 10, 20, 30):
        case = {"more_db": more_db} if more_db else {}
        offline, online = rate("hbf-offline", 10, 4, **case), rate("hbf-online", 10, 4, **case)
        show_share(f"{more_db:+} dB: online over offline", online, offline)
        ours = rate("hbf-online", 10, 4, **case, **ON_LEVELS)
        show_share("  the same with MCS-aware power", ours, offline)


def extra_steps():
    for steps in (3, 6, 12, 24, 48):
        own = rate("hbf-online", 10, 4, extra_steps=steps)
        show_gain(f"{steps} extra steps over none", own, rate("hbf-b2", 10, 4))


def users():
    """Fig. 9, at 30 users."""
    two, eight = rate("hbf-online", 30, 2), rate("hbf-online", 30, 8)
    show("online, 8 chains over 2", interval(eight / two) + " ×")
    show_gain("2 chains: two matched beams over one", rate("hbf-online", 30, 2, 2), two)
    show_gain("8 chains: two matched beams over one", rate("hbf-online", 30, 8, 2), eight)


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


def claims():
    for part in (heuristics, budget, extra_steps, bound, matched_beams, csi_error, users):
        part()


def main() -> None:
    speed()
    claims()
