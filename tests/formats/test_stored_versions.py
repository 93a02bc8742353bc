"""Files of each released format version. They are never rewritten: a new version adds its own."""

from pathlib import Path

import numpy as np
import pytest

import tracekit as tk

HERE = Path(__file__).parent
H = (np.arange(24) * (1 + 2j)).reshape(2, 2, 2, 3)


def test_trace_version_1():
    with tk.open_trace(HERE / "trace-v1.nc") as trace:
        np.testing.assert_array_equal(trace["h"], H)
        assert trace["ue"].values.tolist() == ["anna", "ben"]
        assert trace["cluster"].values.tolist() == [0, 1]
        assert (trace.attrs["carrier_hz"], trace.attrs["origin"]) == (3.5e9, "synthetic")
        assert trace.attrs["assumed"].split() == ["tti_duration_s", "rb_bandwidth_hz"]
    with tk.open_trace(HERE / "mcs-v1.nc") as trace:
        assert trace["mcs"].values.tolist() == [[[-1, 0, 28]]]


def test_result_version_1():
    """Each user has one of the two RBs, and 1 bit arrives for it in each TTI."""
    result = tk.open_result(HERE / "result-v1.nc")
    assert result["delivered_bits"].values.tolist() == [[1, 1], [1, 1]]
    assert result["scheduled"].sum("rb").values.tolist() == [[1, 1], [1, 1]]
    assert result["slice"].values.tolist() == ["a", ""]
    assert result.attrs["scheduler"] == "round-robin"
    assert tk.analysis.compare([result]).loc[("rate_bps", "round-robin"), "mean"] == 2e3
    assert tk.analysis.delay_distribution(result).values.tolist() == [[2], [2]]


def test_result_version_2():
    """50 bits meet a deep fade, and are sent again after 3 TTIs. 30 bits overtake them."""
    result = tk.open_result(HERE / "result-v2.nc")
    assert result.attrs["format_version"] == 2
    assert tk.analysis.delay_distribution(result).values.tolist() == [[30, 0, 0, 50]]
    assert result["overdue_bits"].values.ravel().tolist() == [0, 50, 50, 0, 0]
    assert result["slice_prior_bits"].values.ravel().tolist() == [0, 0, 30, 30, 80]


def test_study_and_its_table_version_1():
    stored, again = (
        tk.open_result(HERE / "summary-v1.nc"),
        tk.sweep(HERE / "study-v1.toml", workers=1),
    )
    assert stored["rate_bps"].sizes == {"scheduler": 2, "snr_db": 2, "seed": 2}
    # The release's pf gave both RBs to one user, who had only 1 bit to send.
    assert stored["rate_bps"].values.ravel().tolist() == [2e3] * 4 + [1e3] * 4
    assert again["rate_bps"].equals(stored["rate_bps"].clip(min=2e3))
    with pytest.warns(UserWarning, match="seeds did not vary"):
        assert tk.analysis.compare(stored).loc[(10, "rate_bps", "round-robin"), "mean"] == 2e3


def test_a_studys_table_version_2():
    stored = tk.open_result(HERE / "summary-v2.nc")
    assert stored.attrs["format_version"] == 2
    assert stored["rate_bps"].values.ravel().tolist() == [2e3] * 8
    with pytest.warns(UserWarning, match="seeds did not vary"):
        assert tk.analysis.compare(stored).loc[(10, "rate_bps", "round-robin"), "mean"] == 2e3
