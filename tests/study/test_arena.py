"""The arena's rules, its ranking on scores that are known, and a small one played in full."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tracekit as tk
from benchmarks.tune_arena import climbed
from tracekit.schedulers import BUILT_IN
from tracekit.study import cluster
from tracekit.study.arena import scenarios
from tracekit.study.arena.ranking import are_level
from tracekit.study.arena.scenarios import FOLDER, chosen_scenarios, read
from tracekit.study.arena.standings import Standings
from tracekit.study.files import load_study
from tracekit.study.planning import planned
from tracekit.study.spec import shortened

MINE = """
import tracekit as tk

class Mine(tk.PriorityScheduler):
    def priority(self, observation):
        return 1 / observation.average_rate_bps(100)

class Broken(tk.Scheduler):
    def decide(self, observation):
        raise ValueError("no <idea>")
"""
COMMON = np.array([10.0, 30.0, 20.0, 50.0])  # what the seeds do to all alike


def standings_of(scores, scenario="fairness", **more):
    """For made-up ``scores`` by label and seed. Each decides ten times as fast as the last."""
    dims, values = ("scheduler", "seed"), np.array(list(scores.values()), float)
    values *= 1 if scenario == "slicing" else 1e6
    times_s = np.broadcast_to(10.0 ** -np.arange(3, 3 + len(values))[:, None], values.shape)
    score = chosen_scenarios(scenario)[0].score
    keys = {"description": "Made up", "seeds": [0, 1, 2, 3], "n_tti": 2, "warmup_tti": 1}
    study = xr.Dataset(
        {
            score: (dims, values, {"units": "1" if scenario == "slicing" else "bit/s"}),
            "rate_bps": (dims, values, {"units": "bit/s"}),
            "decision_time_median_s": (dims, times_s, {"units": "s"}),
            "error": (dims, np.where(np.isnan(values), "it broke", "")),
            **more,
        },
        {"scheduler": list(scores), "seed": range(4)},
        {"study": json.dumps(keys | {"schedulers": []})},
    )
    return Standings({scenario: study}, {}, [], short=False)


def test_pairs_are_level_where_the_paired_t_test_says_so():
    rng, verdicts = np.random.default_rng(0), []
    for n_seed in rng.integers(2, 13, 300):
        one, other = 10 * rng.normal(size=n_seed) + rng.normal([[0], [1]], size=(2, n_seed))
        verdicts.append(are_level(one, other))
        assert verdicts[-1] == (stats.ttest_rel(one, other).pvalue > 0.05)
    assert 30 < sum(verdicts) < 270


def test_places_and_those_that_cannot_be_told_apart():
    standings = standings_of(
        {
            "close": COMMON + np.array([4.0, 5.5, 4.0, 6.0]),
            "last": COMMON,
            "best": COMMON + 5,
            "twin": COMMON,
            "steady": COMMON + 1,  # far within the margins of its own mean, but never behind
        }
    )
    shown = standings.ranking("fairness")
    assert [label for (label,) in shown.index] == ["best", "close", "steady", "last", "twin"]
    assert shown["Place"].tolist() == ["1", "2", "3", "4", "4"]
    assert shown["Level with"].tolist() == ["2", "1", "–", "4", "4"]
    assert shown["Difference from the first"].tolist() == ["–", "-0.1 ± 1.6", "-4", "-5", "-5"]
    overview = ["32.5 (1–2)", "32.4 (1–2)", "28.5 (3)", "27.5 (4=)", "27.5 (4=)"]
    assert standings.ranking()["fairness (Mbit/s)"].tolist() == overview


def test_the_overview_keeps_its_unit_for_low_rates():
    standings = standings_of({"slow": COMMON / 100}, "mobility")
    assert standings.ranking()["mobility (Mbit/s)"].tolist() == ["0.275 (1)"]


def test_one_failed_seed_costs_the_place():
    standings = standings_of({"lucky": [99, 99, np.nan, 98], "dead": [np.nan] * 4, "plain": COMMON})
    assert standings.ranking()["fairness (Mbit/s)"].tolist() == ["27.5 (1)", "failed", "failed"]
    assert "lucky failed in 1 of 4 seeds: it broke." in standings.notes("fairness")


def test_a_seed_that_scores_nothing_is_pointed_out():
    standings = standings_of({"harsh": [9, 0, 9, 0], "plain": COMMON})
    [note] = standings.notes("fairness")[1:]
    assert note.startswith("harsh left a user with nothing in 2 of the seeds")


def test_rbs_saved_by_leaving_a_slice_short_earn_no_place():
    dims, rates = ("scheduler", "seed", "slice_name"), np.full((3, 4, 2), 99.5)
    rates[0, 2] = 98.5, 150
    standings = standings_of(
        {"cheat": COMMON - 5, "wasteful": COMMON + 1, "thrifty": COMMON},
        "slicing",
        slice_rate_bps=(dims, rates),
        sla_bps=(dims, np.full_like(rates, 100)),
    )
    assert standings.ranking()["slicing (RBs)"].to_dict() == {
        ("thrifty",): "27.5 (1)",
        ("wasteful",): "28.5 (2)",
        ("cheat",): "short",
    }


def test_the_figure_joins_those_that_nothing_faster_beats():
    from matplotlib.figure import Figure

    standings = standings_of({"best": COMMON + 9, "beaten": COMMON, "quick": COMMON + 1})
    ax = standings.plot("fairness", Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[10, 28.5], [1000, 36.5]])
    assert ax.get_xscale() == "log"


def test_labels_stay_text(tmp_path):
    label = "<b>a|b_c&"
    page, markdown, latex = (
        path.read_text("utf-8") for path in standings_of({label: COMMON}).save(tmp_path)
    )
    assert "<b>" not in page
    assert r"| \<b\>a\|b\_c\& |" in markdown
    assert r"\textless{}b\textgreater{}a\textbar{}b\_c\& &" in latex


def test_tuning_takes_each_option_in_turn_and_keeps_the_default_on_a_tie():
    def merit(options):
        a, b = options.get("a", 0), options.get("b", 0)
        return None if a == 3 else (-(b == 9), -abs(a - 2.6) + b)

    assert climbed(merit, {}, {"a": [1, 2, 3], "b": [1, 9], "idle": [1]}) == {"a": 2, "b": 1}


@pytest.mark.parametrize("scenario", chosen_scenarios(), ids=lambda one: one.name)
def test_a_scenario_is_under_nr_and_was_tuned_on_other_seeds(scenario):
    study = load_study(scenario.study(scenario.tuned_rivals()))
    assert study.link["rate"] == "nr"
    assert not {*study.seeds, *shortened(study).seeds} & {*read(FOLDER / "tuning.toml")["seeds"]}
    with_options = set(scenario.rivals) - {"round-robin", "max-rate"}
    assert read(scenarios.TUNED)[scenario.name].keys() == with_options
    if "model" in study.trace:
        assert len(planned(shortened(study))) >= 4 * len(scenario.rivals)


def test_the_manual_says_why_a_downlink_scheduler_does_not_play():
    manual = (Path(__file__).parents[2] / "docs" / "arena.md").read_text("utf-8")
    excused = re.findall(r"`([\w-]+)`", manual.split("| Not entered |")[1].split("\n\n")[0])
    playing = {name for one in chosen_scenarios() for name in one.rivals}
    downlink = {name for name, one in BUILT_IN.items() if one.system == "downlink"}
    assert downlink - playing == set(excused) & downlink


@pytest.fixture
def small_arena(tmp_path, monkeypatch):
    """The real scenarios, with two rivals, two seeds and a few TTIs."""
    folder = Path(shutil.copytree(FOLDER, tmp_path / "rules"))
    edits = {
        "common.toml": {r"seeds = .*": "seeds = [0, 1]", r"(\w+_tti = \d)00": r"\g<1>0"},
        "rules.toml": {r"rivals = \[[^]]*\]": 'rivals = ["sus", "pf"]'},
    }
    for name, changes in edits.items():
        text = (folder / name).read_text("utf-8")
        for pattern, new in changes.items():
            text = re.sub(pattern, new, text)
        (folder / name).write_text(text, "utf-8")
    monkeypatch.setattr(scenarios, "FOLDER", folder)
    (tmp_path / "my_file.py").write_text(MINE)


def test_adding_a_scheduler_runs_only_that(small_arena, cli, monkeypatch):
    played = []

    def replay(scheduler, **arguments):
        played.append(scheduler.name or type(scheduler).__name__)
        return tk.replay(scheduler=scheduler, **arguments)

    monkeypatch.setattr(cluster, "replay", replay)
    command = "run", "arena", "--scenario", "fairness", "--scenario", "measured", "--workers", 1
    assert cli(*command)[0] == 0
    assert played == ["sus", "sus", "pf", "pf"]

    status, printed, _ = cli(*command, "--add", "my_file.py:Mine", "--add", "my_file.py:Broken")
    assert played[4:] == ["Mine", "Mine", "Broken", "Broken"]
    assert status == 1
    assert "Broken failed in 2 of 2 seeds: ValueError: no <idea>" in printed
    for text in [printed, *(one.read_text("utf-8") for one in Path("results/arena").glob("*.*"))]:
        assert "Mine" in text
        assert "The scenario measured was left out" in text
    with tk.open_result("results/arena/fairness/summary.nc") as study:
        mean = study["geometric_mean_rate_bps"].sel(scheduler="Mine").mean().item()
    assert re.search(rf"Mine +{mean / 1e6:#.3g} \(", printed)
    assert "report.html" in cli("report", "results/arena")[2]
    cli("report", "results/arena/fairness", "--out", "fairness.html")
    page = Path("fairness.html").read_text("utf-8")
    assert "The newest has further schedulers=Mine and Broken." in page
    assert "Geometric mean rate" in page

    Path("results/arena/table.tex").write_text("My own")
    assert "tracekit did not write it" in cli(*command)[2]


def test_the_measured_scenario_plays_from_the_cache(small_arena, real_data, tmp_path, monkeypatch):
    shutil.copytree(real_data / "techtile", tmp_path / "cache" / "techtile")
    monkeypatch.setenv("TRACEKIT_DATA_DIR", str(tmp_path / "cache"))
    standings = tk.arena(scenarios="measured", workers=1, progress=False)
    assert standings.left_out == {}
    assert standings.table["place"].tolist()[:2] == [1, 2]
    assert standings.table["margin"].iloc[0] > 0  # each seed has other positions


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("arena --add sus", "already has a scheduler called sus"),
        ("arena --add hbf-online", "is for the downlink"),
        ("arena --add sus,max_layer=2", "In add: .*max_layers"),
        ("arena --add missing.py:Mine", "missing.py"),
        ("arena --scenario dealy", "Did you mean 'delay'"),
        ("arena --scenario measured", "No scenario can be played. techtile is not in the cache"),
        ("arena --set n_tti=5", "scenarios are fixed"),
        ("gpf --add sus", "are for tracekit run arena"),
    ],
)
def test_a_mistake_comes_out_before_any_run(cli, arguments, complaint):
    status, _, said = cli("run", *arguments.split())
    assert status == 2
    assert re.search(complaint, said)
    assert not list(Path().rglob("*.nc"))
