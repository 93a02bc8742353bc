"""Logs in the layouts of Colosseum, ns-3, srsRAN, EdgeRIC and a phone, and their known series."""

import numpy as np
import pytest

import tracekit as tk
from tests.loaders.writers import MCS_OF_CQI

CQI = {"holds": "cqi"}
# The options, the kind of report, the step in seconds, and each user's series.
ANSWERS = [
    ("colosseum", {}, "cqi", 0.25, {
        1019990000001: "9 7 11 6 6 0 12 14 15 10 8 5",
        1019990000002: "4 5 3 3 3 8 9 2 1 6 7 13",
        1019990000003: ". . 11 13 12 14 10 11 15 9 8 7",
    }),
    ("phone/X_2021.03.09_23.59.55.csv", {}, "cqi", 1, {
        0: "9 11 11 12 12 7 5 5 5 13 15 14 14 14 14 3 4 10",
    }),
    ("ns3/DlMacStats.txt", {}, "mcs", 1e-3, {
        11: "0 14 16 16 18 18 18 20 20 22 22 24",
        12: "0 6 6 8 8 8 8 10 12 12 12 10",
        13: ". . . . 26 28 28 27 27 25 25 23",
    }),
    ("ns3/DlRsrpSinrStats.txt", {}, "sinr_db", 1e-3, {
        21: "20 10 0 -10 30 15 5 13 17 63.98 23 9",
        22: "3 6 11 14 -3 18 22 8 1 12 16 25",
    }),
    ("ns3/NrUlMacStats.txt", {}, "mcs", 5e-4, {
        31: "9 11 13 13 12 12 15 15 15 15 17 16 14",
        32: ". . 20 22 21 21 21 21 19 18 23 24 26",
    }),
    ("ns3/RxPacketTrace.txt", {}, "mcs", 1e-3, {
        6: "14 14 16 10 12 12 12 12 19 21",
        9: ". 25 27 28 28 24 22 22 22 26",
    }),
    ("ns3/RxPacketTrace.txt", {"columns": {"sinr_db": "SINR(dB)"}}, "sinr_db", 1e-3, {
        6: "9.5312 8.2047 11.873 -1.6094 6.4418 6.4418 6.4418 6.4418 13.256 15.019",
        9: ". 22.748 24.105 30.662 27.391 18.57 16.934 16.934 16.934 20.286",
    }),
    ("srsran/ue_metrics.csv", {}, "mcs", 1, {0: "4 9 13 17 0 21 26 18 7 0 11 15"}),
    ("edgeric/wide.csv", CQI, "cqi", None, {
        0: "6 6 7 9 11 13 15 14 12 10 4 2",
        1: "14 13 13 11 8 5 3 1 0 2 7 9",
    }),
    ("edgeric/padded.csv", CQI, "cqi", None, {
        0: "3 3 4 5 8 8 11 13 12 15 14 14",
        1: "10 11 11 9 7 0 1 4 6 6 5 8",
    }),
    ("edgeric/one_user.txt", CQI, "cqi", None, {0: "12 12 11 9 9 6 0 2 4 7 10 15"}),
]  # fmt: skip


def test_every_file_has_a_case(real_data):
    logs = real_data / "logs"
    named = {logs / name for name, *_ in ANSWERS}
    assert [file for file in logs.glob("*/*") if named.isdisjoint([file, file.parent])] == []


@pytest.mark.parametrize(("name", "options", "kind", "step_s", "series"), ANSWERS)
def test_gives_its_answer_and_replays(real_data, name, options, kind, step_s, series):
    trace = tk.open_trace(real_data / "logs" / name, n_rb=6, **options)
    assert trace["ue"].values.tolist() == list(series)
    assert trace.attrs["tti_duration_s"] == (step_s or 1e-3)
    assert ("tti_duration_s" in trace.attrs["assumed"]) == (step_s is None)
    words = np.array([one.split() for one in series.values()]).T
    numbers = np.where(words == ".", "0", words).astype(float)
    if kind == "sinr_db":
        expected = np.where(words == ".", 0, 10 ** (numbers / 10))
        np.testing.assert_allclose(abs(trace["h"][:, 5, :, 0]) ** 2, expected, rtol=1e-3)
    else:
        indices = MCS_OF_CQI[numbers.astype(int)] if kind == "cqi" else numbers
        np.testing.assert_array_equal(trace["mcs"][:, 5], np.where(words == ".", -1, indices))
    assert tk.replay(trace, "round-robin")["rate_bps"].sum() > 0
