"""What prediction wins back for sus, with a period of 5, a delay of 4 and an error of −25 dB."""

import numpy as np

import tracekit as tk
from benchmarks.measure import interval, show, show_target
from benchmarks.networks import real_data
from examples.kuleuven_nomadic import open_nomadic

SEEDS, N_TTI = range(5), 400
LATE = {"csi_period_tti": 5, "csi_delay_tti": 4}
CELL = {"n_tti": N_TTI, "n_rb": 12, "n_ue": 16, "n_antenna": 16}


def rates_bps(trace, seed, rate):
    """In the second half: with fresh CSI of the same error, late, and predicted."""
    links = {}, LATE, LATE | {"csi_predictor": "linear"}
    results = (
        tk.replay(
            trace, "sus", link=tk.Link(rate=rate, csi_nmse_db=-25, **one), seed=seed, progress=False
        )
        for one in links
    )
    return [one["rate_bps"][trace.sizes["tti"] // 2 :].sum("ue").mean().item() for one in results]


def compared(label, trace_of_seed, rate):
    fresh, late, predicted = np.transpose([rates_bps(trace_of_seed(n), n, rate) for n in SEEDS])
    shares = (interval(100 * one / fresh, 1) for one in (late, predicted))
    show(f"{label}, {rate}: late and predicted, % of fresh", " and ".join(shares))
    return fresh, late, predicted


def walking():
    for model, moving in ("clustered", {"speed_m_per_s": 1.4}), ("rayleigh", {"doppler_hz": 11}):
        for rate in ("shannon", "bler"):
            fresh, late, predicted = compared(
                f"{model}, walking",
                lambda seed, own=model, more=moving: tk.synthesize(
                    own, **CELL, **more, seed=seed
                ).load(),
                rate,
            )
            won_back = 100 * (predicted - late) / (fresh - late)
            show("  % of the loss won back", interval(won_back, 1))
            show_target("", won_back.mean(), "%", at_least=66.7)


def limits():
    for label, doppler_hz in ("still", 0), ("memoryless", None):
        compared(
            label,
            lambda seed, own=doppler_hz: tk.synthesize(
                "rayleigh", **CELL, doppler_hz=own, seed=seed
            ).load(),
            "shannon",
        )


def measured():
    if (folder := real_data()) is None:
        return
    trace = open_nomadic(folder / "kuleuven_nomadic").load()
    for rate in ("shannon", "bler"):
        compared("KU Leuven", lambda seed: trace, rate)


def main() -> None:
    walking()
    limits()
    measured()
