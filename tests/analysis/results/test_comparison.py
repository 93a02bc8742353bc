import csv
import io

import numpy as np
import pytest
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit.analysis import compare, to_csv, to_latex

NAMES = ["<script>", "=1+1", "a_b & 5%"]
MODEL = {"n_tti": 4, "n_rb": 3, "n_ue": 3}


def runs(name, seeds=range(4), **options):
    return [
        tk.replay(tk.synthesize("rayleigh", seed=seed, **MODEL), name, seed=seed, **options)
        for seed in seeds
    ]


def test_intervals_are_students_and_paired_by_seed():
    fair, greedy = (runs(name, link=tk.Link(snr_db=3)) for name in ("round-robin", "max-rate"))
    row = compare(fair + greedy[::-1], confidence=0.9).loc["rate_bps", "max-rate"]
    a, b = ([one["rate_bps"].sum().item() / 4 for one in own] for own in (fair, greedy))
    for value, margin, test in [
        ("mean", "margin", stats.ttest_1samp(b, 0)),
        ("difference", "difference_margin", stats.ttest_rel(b, a)),
    ]:
        interval = row[value] - row[margin], row[value] + row[margin]
        np.testing.assert_allclose(interval, test.confidence_interval(0.9))


def test_a_study_compares_as_its_runs_do():
    study = {"trace": {"model": "rayleigh", **MODEL}, "schedulers": ["pf", "max-rate"]}
    table = tk.sweep(study | {"seeds": range(4), "grid": {"link.snr_db": [5, 9]}}, workers=1)
    link = tk.Link(snr_db=9)
    direct = compare(runs("pf", link=link) + runs("max-rate", link=link), ["jain_index"])
    assert compare(table, ["jain_index"]).loc[9].equals(direct)
    one = compare(table.sel(snr_db=9, seed=2, scheduler="pf"), ["jain_index"])
    assert one["mean"].item() == tk.analysis.jain_index(*runs("pf", [2], link=link))


def test_one_seed_has_no_intervals_and_options_tell_results_apart():
    table = compare([*runs("pf", [0]), *runs(tk.scheduler("pf", window=5), [0])])
    assert list(table) == ["units", "n_seed", "mean", "difference"]
    assert table.index.unique("scheduler").tolist() == ["pf,window=100", "pf,window=5"]
    assert table.notna().all(axis=None)


def test_unlike_conditions_are_pointed_out():
    [first], trace = runs("pf", [0]), tk.synthesize("rayleigh", seed=1, **MODEL)
    with pytest.warns(UserWarning, match="different traces"):
        compare([first, tk.replay(trace, "gpf")])
    with pytest.warns(UserWarning, match="different links,"):
        compare([first, *runs("gpf", [0], link=tk.Link(rate="shannon"))])
    with pytest.raises(tk.TracekitError, match="not independent"):
        compare([first, first])
    with pytest.raises(tk.TracekitError, match="as many"):
        compare([first, *runs("gpf")])
    with pytest.raises(tk.TracekitError, match="Did you mean 'rate_bps'"):
        compare([first], ["rate"])


def test_names_stay_text_in_csv_and_latex(tmp_path):
    own = runs("pf", range(2), slices=[tk.Slice(name, [n]) for n, name in enumerate(NAMES)])
    table = compare(dict.fromkeys(NAMES, own), ["slice_rate_bps"])
    text = to_csv(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8-sig") == text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["scheduler"] for row in rows[:3]] == ["<script>", "'=1+1", "a_b & 5%"]
    assert [row["metric"] for row in rows[::3]] == [f"slice_rate_bps: {name}" for name in NAMES]
    assert [float(row["mean"]) for row in rows] == table["mean"].tolist()
    lines = to_latex(table).splitlines()
    assert lines[2] == r"Figure & \textless{}script\textgreater{} & =1+1 & a\_b \& 5\% \\"
    assert lines[6].startswith(r"Slice rate: a\_b \& 5\% (")
    assert lines[6].count(r"$\pm$") == 3


def test_the_usual_table_shows_the_queues_that_a_short_delay_leaves_out():
    """User 0 has each bit delivered at once, and user 1 none: the mean delay looks ideal."""
    trace = trace_of(np.full((1, 2), 9), rb_bandwidth_hz=1e6)
    result = tk.replay(trace, Fixed([0]), traffic=tk.Traffic("constant", 1e5), n_tti=40)
    means = compare([result])["mean"].droplevel("scheduler")
    assert means[["delay_s", "dropped_share", "unstable_share"]].tolist() == [1e-3, 0, 0.5]
