import numpy as np
import pytest

import tracekit as tk
from tests.helpers import nothing_computed, trace_of


@pytest.fixture
def path(tmp_path):
    """Seven subcarriers of 1 Hz, each holding its own number."""
    tk.save(trace_of(np.arange(7.0).reshape(7, 1, 1)), tmp_path / "t.nc")
    return tmp_path / "t.nc"


@pytest.mark.parametrize(
    ("method", "values", "note"),
    [("pick", [1, 3, 5], "picking"), ("average", [0.5, 2.5, 5], "averaging")],
)
def test_reducing_keeps_the_band(path, method, values, note):
    with nothing_computed():
        trace = tk.open_trace(path, n_rb=3, rb_method=method)
    assert trace["h"].values.ravel().tolist() == values
    assert trace.attrs["rb_bandwidth_hz"] == pytest.approx(7 / 3)
    assert note in trace.attrs["history"]


def test_a_given_attribute_is_no_longer_assumed(path):
    trace = tk.open_trace(path, tti_duration_s=5e-4)
    assert (trace.attrs["tti_duration_s"], trace.attrs["assumed"]) == (5e-4, "")


def test_rbs_cannot_be_invented(path):
    with pytest.raises(tk.TracekitError, match="more than the trace's 7"):
        tk.open_trace(path, n_rb=8)
