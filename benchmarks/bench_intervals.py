"""How often the 95% intervals of ``compare`` hold the true figure.

The truth is the figure of a run a hundred times as long, or the mean over all the draws.
"""

import warnings

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import tracekit as tk
from benchmarks.measure import show
from tracekit.study.selection import draw_ues

N_TRIAL, N_TTI, N_BLOCK, N_SEED = 100, 2000, 10, 10
METRICS = ["rate_bps", "jain_index"]


def fading(correlation_tti: float, n_tti: int, seed: int) -> xr.Dataset:
    """Four users on one RB, whose channels are first-order autoregressive."""
    rng, keep = np.random.default_rng(seed), np.exp(-1 / correlation_tti)
    noise = rng.normal(size=(n_tti, 1, 4, 1, 2)).view(complex)[..., 0]
    noise[1:] *= np.sqrt(1 - keep**2)
    h = lfilter([1], [1, -keep], noise, axis=0) * np.array([1, 0.8, 0.6, 0.4])[:, None]
    return tk.from_array(h, ("tti", "rb", "ue", "antenna"), tx_power_w=5, noise_w=1)


def covers(results: list[xr.Dataset], truth: np.ndarray, n_block: int | None) -> list[bool]:
    """For each metric; and then whether ``compare`` warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = tk.analysis.compare(results, METRICS, n_block=n_block)
    return [*(abs(table["mean"].values - truth) <= table["margin"].values), bool(caught)]


def figures(result: xr.Dataset) -> np.ndarray:
    return np.array([result["rate_bps"].sum("ue").mean(), tk.analysis.jain_index(result)])


def show_shares(title: str, trials: list[list[bool]]) -> None:
    shares = zip([*METRICS, "warned"], np.mean(trials, axis=0), strict=True)
    show(title, ", ".join(f"{name} {share:.0%}" for name, share in shares))


def blocks() -> None:
    for correlation_tti in (10, 200):
        whole = tk.replay(fading(correlation_tti, 100 * N_TTI, N_TRIAL), "max-rate", progress=False)
        truth = figures(whole)
        traces = (fading(correlation_tti, N_TTI, seed) for seed in range(N_TRIAL))
        runs = (tk.replay(one, "max-rate", progress=False) for one in traces)
        title = f"blocks of {N_TTI // N_BLOCK} TTIs, correlation time {correlation_tti}"
        show_shares(title, [covers([one], truth, N_BLOCK) for one in runs])


def draws() -> None:
    model = {"n_tti": 1, "n_rb": 8, "n_ue": 200, "n_antenna": 1, "shadowing_db": 6}
    survey, link = tk.synthesize("rayleigh", **model).compute(), tk.Link(snr_db=10)
    runs = [
        tk.replay(draw_ues(survey, 8, seed), "round-robin", link=link, seed=seed, progress=False)
        for seed in range(N_TRIAL * N_SEED)
    ]
    truth = np.mean([figures(one) for one in runs], axis=0)
    trials = [covers(runs[n : n + N_SEED], truth, None) for n in range(0, len(runs), N_SEED)]
    show_shares(f"{N_SEED} draws of 8 users from 200", trials)


def main() -> None:
    blocks()
    draws()
