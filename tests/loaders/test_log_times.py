"""Network logs: from their stamps to even steps."""

import datetime
import statistics
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.loaders.log_files import opened, refused, series, settled


def log(name, stamps):
    """One user, whose MCS counts the rows."""
    return f"{name};mcs\n" + "".join(f"{stamp};{n % 29}\n" for n, stamp in enumerate(stamps))


def assert_in_turn(trace, n_row, step_s):
    assert series(trace) == {0: [n % 29 for n in range(n_row)]}
    assert trace.attrs["tti_duration_s"] == pytest.approx(step_s, rel=1e-9)


REPORT = st.tuples(st.integers(0, 60), st.integers(0, 2), st.integers(0, 31))


@given(st.lists(REPORT, min_size=2, max_size=25), st.sampled_from([None, 1, 7]), st.integers(9, 60))
@pytest.mark.filterwarnings("ignore:.*(repeats its stamps|time goes back)")
def test_each_step_has_each_users_last_report(tmp_path_factory, rows, step, chunk_bytes):
    rows = [(61, 0, 1), (64, 0, 2), *rows]
    content = "time_s,ue,mcs\n" + "".join(f"{t},{ue},{mcs}\n" for t, ue, mcs in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tracekit.trace.chunks.CHUNK_BYTES", chunk_bytes)
        patch.setattr("tracekit.loaders.opening.plugged_in", lambda *arguments: {})
        trace = opened(tmp_path_factory.getbasetemp(), content, tti_duration_s=step)
    stamps = {ue: sorted({t for t, own, _ in rows if own == ue}) for _, ue, _ in rows}
    step = step or statistics.median_low(d for one in stamps.values() for d in np.diff(one))
    valid = sorted((row for row in rows if row[2] < 29), key=lambda row: row[0])
    late = int(step >= 20)
    grid = range(valid[0][0] + late, 64 + step, step)
    assert series(trace) == {
        ue: [[-1, *(m for t, own, m in valid if own == ue and t <= now)][-1] for now in grid]
        for ue in stamps
    }


STEPS = np.arange(40)


@pytest.mark.parametrize(
    ("name", "stamps", "step_s"),
    [
        ("time", np.cumsum([0.001] * 40), 1e-3),
        ("time", [f"{t:.18e}" for t in np.float32(STEPS * 0.001)], 1e-3),
        ("time", [f"{t:g}" for t in 9.98026 + STEPS * 0.001], 1e-3),
        ("t [ms]", STEPS * 0.125, 1.25e-4),
        ("time [min]", STEPS / 2, 30),
        ("tti;t;ts;frame;sfn", [f"{n};a;b;0;0" for n in STEPS], 1e-3),
        ("elapsed_us", STEPS * 500, 5e-4),
        ("timestamp", 1_700_000_000 + STEPS, 1),
        ("timestamp", 1_700_000_000.123456 + STEPS * 0.0005, 5e-4),
        ("timestamp", 1_700_000_000_123_456_789 + STEPS * 125_000, 1.25e-4),
        ("timestamp", [f"{1_700_000_000_000 + 40 * n:,}" for n in range(40)], 0.04),
        ("tti", 1_700_000_000_000 + 40 * STEPS, 0.04),
        ("tti", 1_700_000_000_000 + 40 * STEPS + (STEPS % 7 == 3) - (STEPS % 9 == 5), 0.04),
        ("tti", 40 * STEPS, 0.04),
        ("tti", (10_220 + STEPS) % 10_240, 1e-3),
        ("sfn", (1000 + STEPS) % 1024, 0.01),
        ("frame;subframe", [f"{(1022 + n // 10) % 1024};{n % 10}" for n in STEPS], 1e-3),
        ("sfn;slot", [f"{n // 10};{5000 + n}" for n in STEPS], 1e-3),
        ("tti;timestamp", [f"{n};{1_700_000_000_000 + 9 * n + 3 * (n % 3)}" for n in STEPS], 9e-3),
        ("slot;time_ms", [f"{(n + 15) % 20};{n / 2}" for n in STEPS], 5e-4),
    ],
)
def test_numbers_as_times(tmp_path, name, stamps, step_s):
    assert_in_turn(opened(tmp_path, log(name, stamps)), 40, step_s)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y.%m.%d_%H.%M.%S,%f",
        "%Y%m%d_%H%M%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f\u202f%p",
        "%a, %d %b %Y %H:%M:%S.%f +0100",
        "%B %d, %Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
        "%d.%m.%Y;%H:%M:%S.%f",
    ],
)
def test_dates_across_the_end_of_a_leap_february(tmp_path, form, monkeypatch):
    monkeypatch.setattr("tracekit.loaders.logs.dates._BLOCK", 6)
    start = datetime.datetime(2024, 2, 29, 23, 59, 58)
    stamps = [(start + datetime.timedelta(seconds=n / 4)).strftime(form) for n in range(20)]
    assert_in_turn(opened(tmp_path, log("Date;Time" if ";" in form else "Time", stamps)), 20, 0.25)


def test_zones_and_fractions_that_come_and_go(tmp_path):
    stamps = ["01:59:59+01:00", "01:59:59.5+01:00", "03:00:00+02:00", "01:00:00.500Z"]
    assert_in_turn(opened(tmp_path, log("time", [f"2024-03-31 {t}" for t in stamps])), 4, 0.5)


@pytest.mark.parametrize(
    ("name", "stamps", "doubt", "choice", "step_s"),
    [
        ("time_stamp", [0, 250, 500], "what unit", 1, 0.25),
        ("time_s", [1_700_000_000_000, 1_700_000_000_100], "too large for the seconds", 0, 0.1),
        ("timestamp", [0, 1, 2], "what unit", 0, 1),
        ("time", [0.5, 250.5, 500.5], "what unit", 1, 0.25),
        ("time", 45_000 + np.arange(3) / 86_400, "what unit", 2, 1),
        ("tti", [0, 40, 81, 120, 160, 200], "steps by about 40, but unevenly(?!.*fill_m)", 0, 0.04),
        ("time", ["1/2/2024 23:59:59", "2/2/2024 0:00:00"], "which number is the day", 0, 1),
        ("time", ["2/1/2024 23:59:59", "2/2/2024 0:00:00"], "which number is the day", 1, 1),
        ("sfn;slot", ["1023;18", "1023;19", "0;0", "0;1"], "how many slots", 0, 5e-4),
    ],
)
def test_the_call_in_an_error_settles_the_doubt(tmp_path, name, stamps, doubt, choice, step_s):
    assert_in_turn(settled(tmp_path, log(name, stamps), doubt, choice), len(stamps), step_s)


@pytest.mark.parametrize("by_user", [False, True])
def test_frames_that_wrap_more_than_once(tmp_path, by_user):
    rows = [(n, ue) for n in range(60) for ue in (0, 1) if n >= 3 * ue]
    rows = sorted(rows, key=lambda row: row[1] * by_user)
    lines = (f"{(1000 + 50 * n) % 1024},19,{ue},{n % 29}\n" for n, ue in rows)
    trace = opened(tmp_path, "sfn,slot,ue,mcs\n" + "".join(lines), numerology=1)
    counts = [n % 29 for n in range(60)]
    assert series(trace) == {0: counts, 1: [-1] * 3 + counts[3:]}
    assert (trace.attrs["tti_duration_s"], trace.attrs["rb_bandwidth_hz"]) == (0.5, 360e3)


def test_an_index_keeps_its_rule_for_gaps(tmp_path):
    content = "tti,mcs\n0,1\n1,29\n2,3\n4,5\n"
    assert series(settled(tmp_path, content, "lacks 2 of 5 rows")) == {0: [1, -1, 3, -1, 5]}
    assert series(opened(tmp_path, content, time_unit="slot", tti_duration_s=1e-3)) == {
        0: [1, 1, 3, 3, 5]
    }
    timed = opened(tmp_path, content.replace("tti", "time_s"), fill_missing=True)
    assert series(timed) == {0: [1, -1, 3, -1, 5]}


def test_whole_numbers_named_time_are_still_an_index(tmp_path):
    with pytest.warns(UserWarning, match="read as a TTI index"):
        assert_in_turn(opened(tmp_path, log("time", [0, 1, 2])), 3, 1e-3)
    assert_in_turn(opened(tmp_path, log("time", [0, 40, 80]), tti_duration_s=0.04), 3, 0.04)
    assert_in_turn(opened(tmp_path, log("tti", [0, 40, 80]), numerology=1), 3, 0.02)
    with pytest.warns(UserWarning, match="steps by 40, and each such step lasts 0.001 s"):
        opened(tmp_path, log("tti", [0, 40, 80]), tti_duration_s=1e-3)


@pytest.mark.parametrize(
    ("name", "stamps", "options", "message"),
    [
        ("tti", [0, 1, 2, 10**9], {"fill_missing": True}, "limits are 1e+08 TTIs"),
        ("time_ms", [0, 1, 2, 17 * 10**11], {}, "line 4, to line 5"),
        ("time_ms", [500, 750, "1.000"], {}, "thousands separator"),
        ("time", ["2024-02-29 00:00:00", "2023-02-29 00:00:00"], {}, "line 3"),
        ("time", ["2024-02-29 00:00:00", "00:00:01"], {}, "line 3"),
        ("time", ["12:00:00", "12:61:00"], {}, "line 3"),
        ("time", ["59:55.0"], {}, "no date or time"),
        ("sfn;slot", ["1;0", "2;20"], {"numerology": 1}, "beyond the 20 slots"),
        ("sfn", np.random.default_rng(0).permutation(1024), {}, "sort the rows by time"),
    ],
)
def test_mistakes(tmp_path, name, stamps, options, message):
    assert message in refused(tmp_path, log(name, stamps), **options)


def test_stamps_that_have_lost_their_seconds_are_remarked(tmp_path):
    with pytest.warns(UserWarning, match="2 of 8.*cut off"):
        opened(tmp_path, log("time", [f"2024-03-09 12:0{n // 4}" for n in range(8)]))


@pytest.mark.parametrize(
    ("name", "last", "options", "held"),
    [("time_ms", 7 * 86_400_000, {}, 2), ("tti", 9 * 10**7, {"fill_missing": True}, -1)],
)
def test_memory_follows_the_reports_and_not_the_span(tmp_path, name, last, options, held):
    opened(tmp_path, log(name, [0, 1]))
    tracemalloc.start()
    try:
        trace = opened(tmp_path, log(name, [0, 1, 2, last]), n_rb=4, **options)
        assert trace["mcs"][-2:, 3, 0].values.tolist() == [held, 3]
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
    assert trace.sizes["tti"] == last + 1
    assert tk.replay(trace, "round-robin", n_tti=3)["rate_bps"].all()


def test_a_log_too_long_to_open_again_is_not_saved(tmp_path):
    trace = opened(tmp_path, log("time_ms", [0, 1, 2, 10**9]))
    with pytest.raises(tk.TracekitError, match="limits are"):
        tk.save(trace, tmp_path / "a.nc")
