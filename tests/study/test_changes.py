"""A change to a study acts, or says that it cannot."""

import pytest

import tracekit as tk

STUDY = {
    "trace": {"model": "mcs", "n_rb": 2, "n_ue": 2},
    "n_tti": 2,
    "schedulers": ["round-robin"],
}
TRICKLE = {"kind": "constant", "rate_bps": 1000}


@pytest.fixture(params=["changes", "extends", "cases", "values"])
def with_traffic_set_to(request, tmp_path):
    """Gives the table of a study with traffic, once that is set anew in one of the four ways."""
    study = STUDY | {"traffic": TRICKLE}
    (base := tmp_path / "base.toml").write_text(
        "trace = { model = 'mcs', n_rb = 2, n_ue = 2 }\nn_tti = 2\nschedulers = ['round-robin']\n"
        "traffic = { kind = 'constant', rate_bps = 1000 }"
    )
    return {
        "changes": lambda value: tk.sweep(study, changes={"traffic": value}),
        "extends": lambda value: tk.sweep({"extends": base, "traffic": value}),
        "cases": lambda value: tk.sweep(study | {"grid": {"case": {"a": {"traffic": value}}}}),
        "values": lambda value: tk.sweep(study | {"grid": {"traffic": [value]}}),
    }[request.param]


def test_an_empty_table_warns_and_none_clears(with_traffic_set_to):
    with pytest.warns(UserWarning, match='no effect.*write traffic = "none"'):
        assert "arrived_bits" in with_traffic_set_to({})
    full = tk.sweep(STUDY)["rate_bps"].item()
    for none in ("none", None):
        table = with_traffic_set_to(none)
        assert ("arrived_bits" in table, table["rate_bps"].item()) == (False, full)


def test_none_unsets_a_key_of_traffic_or_users():
    study = STUDY | {"traffic": {"kind": "constant", "load": 0.5}, "users": {"n_ue": 1}}
    changes = {"traffic.load": "none", "traffic.rate_bps": 1000, "users.n_ue": "none"}
    expected = tk.sweep(STUDY | {"traffic": TRICKLE})["arrived_bits"]
    assert tk.sweep(study, changes=changes)["arrived_bits"].equals(expected)


def test_a_change_that_the_grid_overrides_warns():
    study = STUDY | {"grid": {"link.csi_delay_tti": [1]}}
    with pytest.warns(UserWarning, match=r"link\.csi_delay_tti has no effect, as the study's grid"):
        tk.sweep(study, changes={"link": {"csi_delay_tti": 5}})
    assert tk.sweep(study, changes={"grid.link.csi_delay_tti": [5]})["csi_delay_tti"] == [5]
    cases = {"delay": {"own": {}, "long": {"link.csi_delay_tti": 1}}}
    tk.sweep(STUDY | {"grid": cases}, changes={"link.csi_delay_tti": 5}, workers=1)


def test_a_shared_option_that_every_scheduler_overrides_warns():
    class Own(tk.Scheduler):
        ue: int = 0

        def decide(self, observation):
            return tk.Decision([self.ue] * 2)

    study = STUDY | {"schedulers": [{"name": Own, "ue": 0}]}
    with pytest.warns(UserWarning, match="each scheduler that has it sets its own"):
        tk.sweep(study, changes={"scheduler_options.ue": 1})


def test_an_unknown_figure_is_told_before_any_run(tmp_path):
    with pytest.raises(UserWarning, match="show: 'throughput'"):  # warnings are errors here
        tk.sweep(STUDY | {"show": ["throughput"]}, out=tmp_path)
    assert not list(tmp_path.iterdir())
