import numpy as np
import pytest

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit.analysis.results.summary import summarize


def test_worked_example():
    """Users 0 and 1 carry 1 and 3 bit/s; user 2 is starved; user 3 is in no slice."""
    h = np.sqrt(np.tile([1.0, 7, 1, 1], (3, 1)))[..., None]
    slices = [tk.Slice("a", [0, 1], 4), tk.Slice("b", [2], 1)]
    link = tk.Link(tx_power_w=1, noise_w=1, rate="shannon")
    summary = summarize(tk.replay(trace_of(h), Fixed([0, 1, -1]), link=link, slices=slices))
    assert summary["rbs_used"] == 2
    np.testing.assert_allclose(summary["slice_rate_bps"], [4, 0], rtol=1e-6)
    assert summary["sla_met"].values.tolist() == [True, False]
    assert summary["jain_index"].item() == pytest.approx(16 / 30)
