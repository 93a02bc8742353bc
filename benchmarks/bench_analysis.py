"""Mean correlation of 200 users, 64 antennas and 52 RBs; and figures of large results."""

import numpy as np

import tracekit as tk
from benchmarks.measure import in_fresh_process, median_times_s, show, show_target
from tracekit.analysis.plots.style import detached_axes, png_of


def numpy_correlation(h):
    total = np.zeros((h.shape[2],) * 2)
    for frame in h:
        unit = frame / np.sqrt(np.vecdot(frame, frame).real)[..., None]
        total += np.abs(unit @ unit.conj().mT).sum(axis=0)
    return total / (h.shape[0] * h.shape[1])


def speed():
    trace = tk.synthesize("clustered", n_tti=400).compute()
    h = trace["h"].values
    np.testing.assert_allclose(tk.analysis.correlation(trace), numpy_correlation(h), atol=1e-5)
    calls = lambda: tk.analysis.correlation(trace), lambda: numpy_correlation(h)
    ours_s, plain_s = median_times_s(*calls, rounds=3, repeats=1)
    show("400 TTIs in memory, and a NumPy matmul loop", f"{ours_s:.2f} s and {plain_s:.2f} s")
    show_target("speed-up", plain_s / ours_s, "×", at_least=1.5)


def mean_correlation(n_tti):
    return tk.analysis.correlation(tk.synthesize("clustered", n_tti=n_tti)).mean().item()


def memory():
    (_, short), (_, long) = (in_fresh_process(mean_correlation, n) for n in (400, 4000))
    show("peak memory, 400 and 4,000 TTIs", f"{short / 1e6:.0f} MB and {long / 1e6:.0f} MB")
    show_target("growth", long / short, "×", at_most=1.3)


def large_result():
    """1,000 users in 20 slices over 100,000 TTIs, from a short replay repeated."""
    slices = [tk.Slice(f"slice-{n}", range(50 * n, 50 * n + 50), 4e6) for n in range(20)]
    short = tk.replay(tk.synthesize("mcs", n_ue=1000), "pf", slices=slices, progress=False)
    repeated = short.isel(tti=np.arange(100_000) % short.sizes["tti"])
    return repeated.assign_coords(tti=np.arange(100_000))


def figures():
    result = large_result()
    pairs = tk.analysis.correlation(tk.synthesize("clustered", n_tti=1, n_ue=1000))
    rates = result["rate_bps"]
    cases = dict.fromkeys(
        ("plot_rates", "plot_rbs_used", "plot_sla", "plot_decision_times"), result
    )
    for name, values in [*cases.items(), ("plot_curve", rates), ("plot_map", pairs)]:
        [time_s] = median_times_s(
            lambda name=name, values=values: png_of(
                getattr(tk.analysis, name)(values, ax=detached_axes())
            ),
            rounds=1,
            repeats=1,
        )
        show(f"{name}, 1,000 users", f"{time_s:.1f} s")


def main() -> None:
    speed()
    memory()
    figures()
