"""No command loses a file, and a report tells apart what lies side by side."""

import html
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tracekit as tk
from tracekit.trace.earlier_results import keeping_earlier

SMALL = "synthetic:mcs,n_tti=6,n_rb=4,n_ue=5"
REPLAY = f"replay {SMALL} -s round-robin".split()
OWN = """
import tracekit as tk
class Own(tk.Scheduler):
    def decide(self, observation):
        return tk.Decision([0] * 4)
"""


@pytest.fixture
def page(cli, monkeypatch):
    """The text of the report on some paths, without its figures, which take long."""
    monkeypatch.setattr("tracekit.analysis.reports.page.Page.figure", lambda *_: None)

    def written(*sources):
        status, _, complaint = cli("report", *sources)
        assert status == 0, complaint
        return html.unescape(Path("report.html").read_text("utf-8"))

    return written


def stored(pattern):
    return [tk.open_result(path) for path in sorted(Path().glob(pattern))]


def test_seeds_and_settings_lie_side_by_side_and_the_newest_has_the_plain_name(cli, page):
    traffic = ["--traffic", "poisson,rate_bps=2M"]
    said = [cli(*REPLAY, *traffic, "--seed", seed)[1] for seed in (1, 2, 3, 3)]
    assert ["are kept as" in one for one in said] == [False, True, True, False]
    assert [one.attrs["seed"] for one in stored("results/*.nc")] == [3, 1, 2]
    cli(*REPLAY, *traffic, "--seed", 1)
    assert tk.open_result("results/round-robin.nc").attrs["seed"] == 1
    assert "Means of 3 seeds" in page("results")

    cli(*REPLAY, "--traffic", "poisson,rate_bps=5k", "--seed", 2)
    text = page("results")
    assert "<th>round-robin, traffic.rate_bps=5000</th>" in text
    assert "<th>round-robin, traffic.rate_bps=2000000</th>" in text
    assert "Comparison, seed 2" in text
    assert "Means of 3 seeds" in text


@pytest.mark.parametrize(
    ("first", "second", "told"),
    [
        ("", "--link csi_delay_tti=2", "csi_delay_tti=2"),
        ("--sla 1M", "--sla 2M", "slices.sla_bps=[2000000.0]"),
        ("", "--n-tti 4 --traffic poisson,rate_bps=1k", "traffic.kind=poisson, n_tti=4"),
        ("--select ue=0-2", "--select ue=1-3", "positions 1-3"),
    ],
)
def test_other_settings_never_pass_for_another_seed(cli, page, first, second, told):
    cli(*REPLAY, *first.split())
    cli(*REPLAY, *second.split(), "--seed", 1)
    text = page("results")
    assert told in text
    assert "2 seeds" not in text


def test_jobs_that_end_together_each_keep_and_get_their_own_result(tmp_path):
    trace = tk.synthesize("mcs", n_tti=3, n_rb=2, n_ue=2)

    def job(seed):
        out = keeping_earlier(tmp_path / "a.nc")
        return tk.replay(trace, "round-robin", seed=seed, out=out).attrs["seed"]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(4))) == [0, 1, 2, 3]
    assert sorted(tk.open_result(one).attrs["seed"] for one in tmp_path.iterdir()) == [0, 1, 2, 3]


def test_two_versions_of_a_scheduler_never_pass_for_seeds(cli, page):
    for seed in (0, 1):
        Path("own.py").write_text(OWN.replace("[0]", f"[{seed}]"))
        cli("replay", SMALL, "-s", "own.py:Own", "--seed", seed)
    text = page("results")
    assert "<th>Own, code=" in text
    assert "2 seeds" not in text


def test_two_versions_of_a_trace_never_pass_for_seeds(cli, page):
    def replay(seed, mcs, *flags):
        Path("log.csv").write_text(f"tti,ue,rb,mcs\n0,0,0,{mcs}\n")
        assert cli("replay", "log.csv", "-s", "round-robin", "--seed", seed, *flags)[0] == 0

    replay(0, 5), replay(1, 5), replay(1, 5, "--detail")
    text = page("results")
    assert "<th>round-robin</th>" in text
    assert "round-robin.nc" not in text  # the rerun counts once
    replay(2, 9)
    assert len(set(re.findall(r"<th>round-robin, trace_content=(\w+)", page("results")))) == 2


def test_results_of_two_releases_never_pass_for_seeds(cli, page):
    cli(*REPLAY)
    older = tk.open_result("results/round-robin.nc").assign_attrs(seed=1, tracekit_version="0.0.1")
    tk.save(older, "results/older.nc")
    assert "<th>round-robin, tracekit=0.0.1" in page("results")


def test_a_study_with_other_settings_keeps_the_earlier_summary(cli, page):
    Path("s.toml").write_text("schedulers = ['round-robin']\ntrace.model = 'mcs'\nn_tti = 3")
    for n_ue in (4, 7, 7):
        said = cli("run", "s.toml", "--set", f"trace.n_ue={n_ue}")[2]
    assert "1 of 1 runs are reused" in said
    assert "reused" not in cli("run", "s.toml", "--set", "trace.n_ue=7", "--force")[2]
    assert len(stored("results/s/summary*.nc")) == 2
    assert '"n_ue": 7' in tk.open_result("results/s/summary.nc").attrs["study"]
    assert "Give one: results/s" in cli("report", "results")[2]
    text = page("results/s")
    assert "The newest has trace.n_ue=7" in text
    assert "Earlier, with trace.n_ue=4" in text


@pytest.mark.parametrize("n_done", [0, 3])
def test_a_report_on_an_unfinished_study_says_what_is_missing(cli, page, n_done):
    Path("own.py").write_text(
        OWN + "    def start(self, cell):\n"
        "        import os\n"
        f"        if os.path.exists('stop') and 2 * (cell.n_ue - 4) + cell.seed == {n_done}:\n"
        "            raise KeyboardInterrupt\n"
    )
    Path("s.toml").write_text(
        "schedulers = ['own.py:Own', 'round-robin']\nseeds = [0, 1]\nn_tti = 3\n"
        "trace = { model = 'mcs', n_rb = 4 }\ngrid.trace.n_ue = [4, 5]"
    )
    Path("stop").touch()
    assert cli("run", "s.toml", "--workers", 1)[0] == 130
    text = page("results/s")
    assert f"{8 - n_done} of 8 runs are missing" in text
    assert "round-robin at n_ue = 4 (seed 0, 1)" in text
    assert ("add Own at n_ue = 5 (seed 1), round" in text) == ("Comparison" in text) == bool(n_done)
    Path("stop").unlink()
    assert cli("run", "s.toml", "--workers", 1)[0] == 0
    assert "unfinished" not in page("results/s")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"convert {SMALL} b.csv", "b.csv"),
        (" ".join(REPLAY) + " --out .", "round-robin.nc"),
        ("run s.toml --out .", "summary.nc"),
        ("report a.nc", "report.html"),
    ],
)
def test_a_file_that_is_not_ours_is_replaced_only_by_force(cli, page, command, name):
    Path("s.toml").write_text("schedulers = ['round-robin']\ntrace.model = 'mcs'\nn_tti = 1")
    if "a.nc" in command:
        tk.replay(tk.synthesize("mcs", n_tti=3), "round-robin", out="a.nc")
    Path(name).write_text("a year's work")
    status, _, error = cli(*command.split())
    assert (status, Path(name).read_text()) == (2, "a year's work")
    assert "--force" in error
    assert cli(*command.split(), "--force")[0] == 0
    assert Path(name).read_bytes() != b"a year's work"
    assert cli(*command.split())[0] == 0


def test_converting_in_place_keeps_the_original(cli):
    cli("convert", "synthetic:rayleigh,n_tti=2,n_rb=8", "a.nc")
    Path("link.nc").symlink_to("a.nc")
    assert "a.original.nc" in cli("convert", "a.nc", "a.nc", "--option", "n_rb=4")[1]
    assert cli("convert", "link.nc", "a.nc", "--n-rb", 2)[0] == 0
    names = ["a.original.nc", "a.original-2.nc", "a.nc"]
    assert [tk.open_trace(name).sizes["rb"] for name in names] == [8, 4, 2]

    Path("log.csv").write_text(table := "tti,ue,rb,mcs\n0,0,0,5\n")
    assert cli("convert", "log.csv", "log.csv")[0] == 2
    assert cli("convert", "log.csv", "log.csv", "--force")[0] == 0
    assert Path("log.original.csv").read_text() == table


def test_a_trace_does_not_destroy_a_result(cli):
    cli(*REPLAY)
    assert cli("convert", SMALL, "results/round-robin.nc")[0] == 0
    assert "rate_bps" in tk.open_result("results/round-robin.earlier.nc")
