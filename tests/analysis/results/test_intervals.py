import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit.analysis import compare, jain_index, report, side_by_side, to_csv, to_latex
from tracekit.analysis.results.intervals import margin_of
from tracekit.study.selection import draw_ues

TRACE = tk.synthesize("rayleigh", n_tti=40, n_rb=3, n_ue=3, n_antenna=2, doppler_hz=None)
FLOAT_NOISE = re.compile(r"\de-(09|[1-9]\d)|-0\b(?!\.)")


def test_seeds_that_vary_nothing_give_no_interval(tmp_path):
    results = [tk.replay(TRACE, name, seed=n) for name in ("pf", "max-rate") for n in range(3)]
    with pytest.warns(UserWarning, match="did not vary anything for pf, max-rate.*n_block"):
        table = compare(results, ["rate_bps", "decision_time_median_s"])
    margins = table[["margin", "difference_margin"]]
    assert margins.loc["rate_bps"].isna().all(axis=None)
    assert (table.loc["decision_time_median_s", "margin"] > 0).all()
    assert "±" not in "".join(side_by_side(table).values[0])
    with pytest.warns(UserWarning, match="did not vary"):
        page = report(results, tmp_path / "a.html").read_text("utf-8")
    assert "did not vary anything" in page
    assert "Users never served" in page
    assert "95%" not in page


def test_a_scheduler_that_the_seeds_do_vary_keeps_its_intervals():
    class Random(tk.Scheduler):
        def start(self, cell):
            self.rng = np.random.default_rng(cell.seed)

        def decide(self, observation):
            return tk.Decision(self.rng.integers(0, 3, 3))

    makers = {"pf": lambda: "pf", "random": Random}
    runs = {k: [tk.replay(TRACE, one(), seed=n) for n in range(3)] for k, one in makers.items()}
    with pytest.warns(UserWarning, match="anything for pf, so"):
        row = compare(runs).loc["rate_bps", "random"]
    assert row["difference_margin"] == pytest.approx(row["margin"])
    assert row["margin"] > 0


def test_blocks_give_students_interval_on_their_means_and_keep_the_whole_runs_figures():
    results = [tk.replay(TRACE, name) for name in ("round-robin", "max-rate")]
    table = compare(results, n_block=6, warmup_tti=4)
    a, b = (one["rate_bps"].values[4:].sum(axis=1).reshape(6, 6).mean(axis=1) for one in results)
    row = table.loc["rate_bps", "max-rate"]
    for value, margin, test in [
        ("mean", "margin", stats.ttest_1samp(b, 0)),
        ("difference", "difference_margin", stats.ttest_rel(b, a)),
    ]:
        interval = row[value] - row[margin], row[value] + row[margin]
        np.testing.assert_allclose(interval, test.confidence_interval())
    whole = jain_index(results[1].isel(tti=slice(4, None)))
    assert table.loc[("jain_index", "max-rate"), "mean"] == whole


def test_blocks_that_are_not_independent_are_pointed_out():
    drifting = tk.replay(trace_of(np.arange(24).reshape(-1, 1, 1)), Fixed([0]))
    with pytest.warns(UserWarning, match="too slowly for 3 blocks"):
        compare([drifting], n_block=3)
    with pytest.warns(UserWarning, match="loops"):
        looped = tk.replay(TRACE.isel(tti=slice(7)), "max-rate", n_tti=24)
    with pytest.warns(UserWarning, match="blocks repeat"):
        compare([looped], n_block=2)
    with pytest.warns(UserWarning, match="All blocks of time gave the same"):
        compare([tk.replay(TRACE.isel(tti=[0]), Fixed([0, 1, 2]), n_tti=8)], n_block=2)
    for n_block, message in [(1, "n_block"), (25, "more than the 24 TTIs")]:
        with pytest.raises(tk.TracekitError, match=message):
            compare([drifting], n_block=n_block)
    with pytest.raises(tk.TracekitError, match="one result per label"):
        compare([drifting, drifting.assign_attrs(seed=1)], n_block=2)


def test_intervals_over_draws_cover_the_surveys_mean():
    survey = trace_of(np.random.default_rng(0).integers(0, 29, (1, 1, 60))).compute()
    means = [draw_ues(survey, 6, seed)["mcs"].values.mean() for seed in range(600)]
    truth = survey["mcs"].values.mean()
    errors = [
        abs(own.mean() - truth) / margin_of(own, own.mean(), 0.8, 1)
        for own in np.reshape(means, (200, 3))
    ]
    assert np.mean(np.less(errors, 1)) == pytest.approx(0.8, abs=0.07)


def test_no_table_shows_float_noise_for_zero():
    """0.1 + 0.2 is not 0.3 in floats."""
    rates, owed = [[0.3, 0.7, 1.1], [0.1 + 0.2, 0.1 * 7, 1.1]], [[3.6e-15, 0, -1e-9]] * 2
    figures = {"rate_bps": (rates, "bit/s"), "owed_bits": (owed, "bit")}
    figures |= {"index": ([[0.1 + 0.2, 0.3, 0.3], [0.1, 0.2, -0.3]], "1")}
    study = xr.Dataset(
        {k: (("scheduler", "seed"), x, {"units": units}) for k, (x, units) in figures.items()},
        {"scheduler": ["a", "b"], "seed": range(3)},
    )
    table = compare(study, list(figures))
    assert not FLOAT_NOISE.search(to_csv(table))
    for differences in (False, True):
        assert not FLOAT_NOISE.search(to_latex(table, differences=differences))
    assert side_by_side(table, differences=True).values[:2].tolist() == [["0", "0"]] * 2


def test_intervals_over_blocks_cover_the_long_run_rate():
    """A user alone, whose MCS is 0 or 28 with even odds and stays for five TTIs on average."""
    flips = np.random.default_rng(0).random(40_000) < 0.2
    result = tk.replay(trace_of(28 * (flips.cumsum() % 2).reshape(-1, 1, 1)), Fixed([0]))
    truth = (0.2344 + 5.5547) / 2
    errors = [
        abs(blocks.mean() - truth) / margin_of(blocks, blocks.mean(), 0.8, 1)
        for blocks in result["rate_bps"].values.reshape(200, 4, 50).mean(axis=2)
    ]
    assert np.mean(np.less(errors, 1)) == pytest.approx(0.8, abs=0.07)
