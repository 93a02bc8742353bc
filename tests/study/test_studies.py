import os

import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import gaussian, trace_of, without_times
from tests.loaders import writers
from tracekit.study import cluster
from tracekit.study.files import built_in_studies

STUDY = """
seeds = [3, 4]
n_tti = 5
schedulers = ["pf", { name = "drs", correlation_threshold = 0.9 }]
slices = [{ name = "café", size = 2 }, { ues = "4-5", sla_bps = 1e5 }]

[trace]
model = "rayleigh"
n_ue = 6
n_rb = 4

[grid]
scheduler_options.max_layers = [1, 3]
load.low = { slices.sla_bps = 1e5 }
load.high = { "slices.sla_bps" = [2e6, 1e6], link.snr_db = 30 }
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    return tmp_path / "study.toml"


@pytest.fixture
def attempts(monkeypatch):
    made, attempt = [], cluster.attempt
    monkeypatch.setattr(cluster, "attempt", lambda *job: made.append(job) or attempt(*job))
    return made


def test_each_cell_is_the_replay_that_its_labels_describe(study):
    table = tk.sweep(study, workers=1)
    assert table["rbs_used"].dims == ("scheduler", "max_layers", "load", "seed")
    result = tk.replay(
        tk.synthesize("rayleigh", n_tti=5, n_ue=6, n_rb=4, seed=4),
        tk.scheduler("drs", correlation_threshold=0.9, max_layers=3),
        link=tk.Link(snr_db=30),
        slices=[tk.Slice("café", [0, 1], 2e6), tk.Slice("slice-1", [4, 5], 1e6)],
    )
    cell = table.sel(
        scheduler="drs,correlation_threshold=0.9", max_layers=3, load="high", seed=4, drop=True
    )
    xr.testing.assert_equal(
        without_times(cell.drop_vars("error")), without_times(tk.analysis.summarize(result))
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_loads(study, encoding):
    study.write_text(STUDY, encoding, newline="\r\n")
    assert tk.sweep(study, short=True, workers=1)["slice_name"][0] == "café"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", "option 'seed'. Did you mean 'seeds'"),
        ("n_ue", "n_users", "study's trace: .*'n_users'"),
        ("link.snr_db", "link.snr", "study's link: .*Did you mean 'snr_db'"),
        ("link.snr_db", "lnik.snr_db", "'lnik'. Did you mean 'link'"),
        ("max_layers", "layers", "study's scheduler_options: .*Did you mean 'max_layers'"),
        ("correlation_threshold", "threshold", "study's schedulers: .*'threshold'"),
        ("size = 2", "sise = 2", "study's slices: .*Did you mean 'size'"),
        ("size = 2", "size = 7", "exceed the trace's 6 users"),
        ('"pf"', '"pff"', "Did you mean 'pf'"),
        ('"pf"', '"pf", "pf"', "repeat themselves"),
        ("[1, 3]", "3", "grid.scheduler_options.max_layers must be a list"),
        ("[2e6, 1e6]", "[2e6]", "1 values for 2 slices"),
        ("n_tti = 5", "n_tti = five", "not valid TOML.*line 3"),
        ("n_tti = 5", "format_version = 2", "Upgrade"),
        ("n_tti = 5", "extends = 'study.toml'", "extends itself"),
        ("n_tti = 5", "extends = 'gfp'", "Did you mean 'gpf'"),
    ],
)
def test_mistakes_name_their_key_before_anything_runs(study, attempts, old, new, message):
    study.write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(tk.TracekitError, match=message):
        tk.sweep(study, workers=1)
    assert not attempts


def test_a_rerun_does_only_what_is_missing_or_changed(tmp_path, attempts):
    tk.save(trace_of(gaussian((3, 2, 4, 2))), tmp_path / "trace.nc")
    (tmp_path / "s.toml").write_text(
        "schedulers = ['pf', 'drs']\ntrace.path = 'trace.nc'\ngrid.scheduler_options.window = [5, "
        "9]"
    )

    def n_attempt(**changes):
        attempts.clear()
        table = tk.sweep(tmp_path / "s.toml", out=tmp_path / "out", workers=1, changes=changes)
        xr.testing.assert_equal(tk.open_result(tmp_path / "out/summary.nc"), table)
        return len(attempts), tmp_path / "out" / table["file"].values.flat[0]

    assert n_attempt()[0] == 3  # drs has no window
    count, first_file = n_attempt()
    assert count == 0
    assert n_attempt(seeds=[0, 1])[0] == 3
    first_file.write_bytes(b"damaged")
    assert n_attempt()[0] == 1
    os.utime(tmp_path / "trace.nc", (0, 0))
    assert n_attempt()[0] == 3


def test_a_failed_run_does_not_stop_the_others(cli):
    status, out, error = cli(
        "run", "gpf", "--short", "--workers", "1", "--set", "schedulers=[drs,pf]"
    )
    assert status == 1
    assert "2 of 4 runs failed" in error
    assert "failed" in out
    table = tk.open_result("results/gpf-short/summary.nc")
    assert (table["rate_bps"] > 0).all(["n_ue", "seed"]).values.tolist() == [False, True]
    assert "needs complex channels" in table["error"].values.flat[0]
    assert "failed" in cli("info", "results/gpf-short/summary.nc")[1]


@pytest.mark.parametrize("name", built_in_studies())
def test_built_in_studies_run(name):
    table = tk.sweep(name, short=True, workers=1)
    assert (table["rate_bps"] > 0).all()


def test_a_built_in_study_runs_on_a_copy_of_the_renew_data(tmp_path):
    for cluster_number in range(1, 5):
        channels = 0.5 * gaussian((253, 4, 72), cluster_number)
        writers.write_argos(
            tmp_path / f"channe14_LOS_cluster{cluster_number}.hdf5", channels, 0, 0.01
        )
    table = tk.sweep(
        "slicing-small-lc", trace=tmp_path, short=True, workers=1, changes={"schedulers": "drs"}
    )
    assert table["slas_met"].all()


def test_a_change_may_be_written_as_in_a_studys_file(cli):
    entries = 'schedulers=["pf", { name = "pf", window = 5, label = "hasty" }]'
    status, printed, said = cli("run", "gpf", "--short", "--workers", "1", "--set", entries)
    assert status == 0, said
    assert "hasty" in printed
