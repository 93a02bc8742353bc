import numpy as np
import pytest

import tracekit as tk
from tests.helpers import trace_of
from tracekit.analysis.results.breaking import breaking_lines
from tracekit.cli import show


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Two users on one RB. Loads are shares of round robin's rates, so above 1 is too much."""
    path = tmp_path_factory.mktemp("breaking") / "trace.nc"
    tk.save(trace_of([[28, 9]], rb_bandwidth_hz=1e6), path)
    study = {
        "trace": {"path": str(path)},
        "n_tti": 60,
        "seeds": [0, 1],
        "schedulers": ["round-robin", {"name": "round-robin", "hold_tti": 20, "label": "slow"}],
        "slices": [{"size": 2, "delay_s": 5e-3}],
        "traffic": {"kind": "constant", "capacity_of": "round-robin"},
        "grid": {"traffic.load": [1.5, 0.5, 2, 0.95]},
    }
    return tk.sweep(study, workers=1)


def test_the_lowest_load_that_breaks_is_found_in_any_order_of_the_grid(table):
    loads = tk.analysis.breaking_load(table)
    assert loads.dims == ("scheduler", "seed")
    assert loads.values.tolist() == [[1.5, 1.5], [0.5, 0.5]]


def test_a_scheduler_that_carries_every_load_never_breaks(table):
    light = table.sel(load=[0.5, 0.95])
    assert tk.analysis.breaking_load(light.sel(scheduler="round-robin", seed=0)).item() == np.inf
    assert breaking_lines(light)[1:] == ["round-robin: above 0.95", "slow: 0.5"]


def test_only_a_run_that_failed_at_a_lower_load_hides_the_answer(table):
    failed = table.assign(slas_met=table["slas_met"].where(table["load"] != 0.95))
    np.testing.assert_array_equal(tk.analysis.breaking_load(failed)[:, 0], [np.nan, 0.5])
    assert "run failed" in breaking_lines(failed)[1]


def test_the_command_prints_it(table, capsys):
    show.study(table)
    assert "round-robin: 1.5" in capsys.readouterr().out


def test_a_study_without_loads_is_refused(table):
    with pytest.raises(tk.TracekitError, match=r"traffic\.load"):
        tk.analysis.breaking_load(table.sel(load=0.5))
