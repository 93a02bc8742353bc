"""Tables that fill a grid as they stand are read by it, whatever their other columns suggest."""

import warnings

import pytest

from tests.loaders.log_files import opened, refused, series, settled

EPOCH_MS = 1_700_000_000_000
N_TTI = 24
EXPECTED = {70: list(range(N_TTI)), 71: list(range(1, N_TTI + 1))}


def table(header, cells):
    """Two users, whose MCS counts the TTIs. ``cells`` gives the other columns of a TTI and user."""
    rows = ((*cells(t, u), 70 + u, t + u) for t in range(N_TTI) for u in (0, 1))
    return f"{header},rnti,mcs\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("sfn,slot", lambda t, u: (5 + t // 10, t), {}),
        ("sfn,slot", lambda t, u: ((1023 + t // 20) % 1024, t), {"numerology": 1}),
        ("sfn,slot", lambda t, u: (5, t), {"numerology": 2, "tti_duration_s": 1e-3}),
        ("sfn,subframe", lambda t, u: (t // 10, t), {}),
        ("sf,slot", lambda t, u: (t // 2, t), {}),
        ("sfn,frame", lambda t, u: (0, t), {}),
        ("step,slot", lambda t, u: (t // 2, t), {}),
        ("slot,t,ts", lambda t, u: (t, 1, 2), {}),
        ("slot,timestamp,sfn", lambda t, u: (t, EPOCH_MS, 2), {}),
        ("tti,elapsed", lambda t, u: (t, 7 * t % 5 / 10), {}),
        ("tti,imsi", lambda t, u: (t, 20 - u), {}),
        ("tti,imsi", lambda t, u: (t, "1.01E+12"), {}),
        ("tti,ip,crnti,user_name", lambda t, u: (t, "10.0.0.1", 1, "b"), {}),
        ("tti,cqi_index", lambda t, u: (t, 9), {}),
        ("sfn,slot,dl_cqi", lambda t, u: (5, t, 9), {}),
    ],
)
def test_other_columns_change_nothing(tmp_path, header, cells, options):
    trace = opened(tmp_path, table(header, cells), **options)
    assert list(series(trace).items()) == list(EXPECTED.items())
    assert trace["tti"].values.tolist() == list(range(N_TTI))


def test_whole_times_in_even_steps_are_an_index(tmp_path):
    with pytest.warns(UserWarning, match="read as a TTI index"):
        trace = opened(tmp_path, table("time", lambda t, u: (40 * t,)))
    assert (series(trace), trace.attrs["tti_duration_s"]) == (EXPECTED, 0.04)
    assert "tti_duration_s" in trace.attrs["assumed"]


def test_slots_that_start_again_are_no_index(tmp_path):
    wrapped = table("sfn,slot", lambda t, u: divmod(t + 30, 40))
    assert "how many slots" in refused(tmp_path, wrapped, fill_missing=True)
    assert series(opened(tmp_path, wrapped, numerology=2, fill_missing=True)) == EXPECTED
    timed = table("time_stamp,slot", lambda t, u: (EPOCH_MS + t, (t + 5) % N_TTI))
    assert series(opened(tmp_path, timed)) == EXPECTED
    sparse = table("sfn,slot", lambda t, u: (t, t))
    assert opened(tmp_path, sparse, numerology=2).attrs["tti_duration_s"] == 0.01025


@pytest.mark.parametrize("stamps", [(EPOCH_MS, EPOCH_MS + 7), (3, 3), ("2024-03-01", "2024-03-02")])
def test_one_report_of_each_user_is_a_snapshot(tmp_path, stamps):
    trace = opened(tmp_path, "ue,mcs,timestamp\n0,5,{}\n1,6,{}\n".format(*stamps))
    assert series(trace) == {0: [5], 1: [6]}
    assert "columns ignored: timestamp" in trace.attrs["history"]


def test_retransmissions_stay_unless_something_is_to_stand_in(tmp_path):
    content = "tti,mcs\n0,1\n1,29\n2,3\n"
    with pytest.warns(UserWarning, match="mark retransmissions.*fill_missing.*time_unit"):
        trace = opened(tmp_path, content)
    assert series(trace) == {0: [1, 29, 3]}
    assert "(MCS 29–31) kept" in trace.attrs["history"]
    assert series(opened(tmp_path, content, fill_missing=True)) == {0: [1, -1, 3]}
    assert series(opened(tmp_path, content, time_unit="slot")) == {0: [1, 1, 3]}


def test_users_without_a_grid_are_named_by_their_imsi(tmp_path):
    with warnings.catch_warnings(action="error"):
        trace = opened(tmp_path, "tti,rnti,imsi,mcs\n0,0,11,5\n0,0,12,6\n")
    assert series(trace) == {11: [5], 12: [6]}
    in_turn = "tti,imsi,mcs\n0,11,5\n1,12,6\n"
    assert series(settled(tmp_path, in_turn, "of one user", -1)) == {0: [5, 6]}


def test_one_user_may_get_a_new_address(tmp_path):
    content = "tti,ip,mcs\n0,10.0.0.1,5\n1,10.0.0.2,6\n"
    assert series(opened(tmp_path, content)) == {0: [5, 6]}
    assert "lacks 3 of 6 rows" in refused(tmp_path, content + "2,10.0.0.1,7\n")


def test_rows_in_any_order_and_without_their_last_cell(tmp_path):
    assert series(opened(tmp_path, "tti,mcs\n10000,3\n0,1\n5000,2\n")) == {0: [1, 2, 3]}
    assert series(opened(tmp_path, "tti,mcs,note\n0,1,a\n1,2\n")) == {0: [1, 2]}
