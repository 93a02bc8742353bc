"""What a study varies, and what it only seems to vary."""

import pytest

import tracekit as tk
from tests.helpers import trace_of

ARRAYS = {
    "trace": {"model": "rayleigh", "n_tti": 1, "n_rb": 1, "n_ue": 2},
    "schedulers": "round-robin",
    "grid": {"trace.n_antenna": [2, 8]},
}


@pytest.mark.parametrize("link", [{}, {"snr_db": 10}])
def test_a_sweep_over_antennas_under_an_snr_is_pointed_out(link):
    with pytest.warns(UserWarning, match="after array gain"):
        tk.sweep(ARRAYS | {"link": link}, workers=1)


def test_powers_show_the_array_gain():
    link = {"tx_power_w": 1, "noise_w": 1, "rate": "shannon"}
    few, many = tk.sweep(ARRAYS | {"link": link}, workers=1)["rate_bps"].values.ravel()
    assert many > few


@pytest.fixture
def survey(tmp_path):
    tk.save(trace_of([[range(20)]], rb_bandwidth_hz=1e6), tmp_path / "survey.nc")
    keys = {"schedulers": ["round-robin", "max-rate"], "seeds": [0, 1, 2], "n_tti": 4}
    return keys | {"trace": {"path": str(tmp_path / "survey.nc")}}


def test_each_seed_draws_its_own_users_for_all_schedulers(survey, tmp_path):
    table = tk.sweep(survey | {"users": {"n_drawn": 4}}, workers=1, out=tmp_path)
    first, second = (
        [frozenset(tk.open_result(tmp_path / name)["ue"].values) for name in own]
        for own in table["file"].values
    )
    assert first == second
    assert [len(ues) for ues in set(first)] == [4, 4, 4]
    assert (tk.analysis.compare(table).loc["rate_bps", "margin"] > 0).all()
    with pytest.raises(tk.TracekitError, match="no blocks of time"):
        tk.analysis.compare(table, n_block=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"users": {"n_drawn": 21}}, "between 1 and 20"),
        ({"users": {"n_drawn": 4}, "slices": [{"ues": [0]}]}, "give each slice a size"),
    ],
)
def test_draws_that_cannot_be_made(survey, keys, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.sweep(survey | keys, workers=1)


def test_the_commands_count_the_unserved_and_name_idle_seeds(survey, cli):
    tk.sweep(survey | {"show": ["rate_bps"]}, workers=1, out="study")
    _, out, _ = cli("info", "study/summary.nc")
    assert [line.split()[-1] for line in out.splitlines() if line.startswith("  max-rate")] == [
        "19"
    ]
    assert "The seeds did not vary anything for round-robin, max-rate" in out
    _, out, _ = cli("replay", "survey.nc", "-s", "round-robin", "--n-tti", 8)
    assert ["Users", "never", "served", "12"] in map(str.split, out.splitlines())
    assert cli("report", "results", "--n-block", 9)[0] == 2
