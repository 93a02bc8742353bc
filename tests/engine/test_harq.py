import numpy as np
import pytest
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit.engine.harq import block_error_rate

TABLE = tk.phy.mcs_table()


def test_the_curve_passes_through_the_threshold_and_steepens_with_length():
    assert block_error_rate(3.0, 3.0, 5.0) == pytest.approx(0.1)
    for n_rb in (1.0, 4.0):
        surplus = np.log(3.8 / 4) * np.sqrt(168 * n_rb / (1 - 1 / 16))
        assert block_error_rate(2.8, 3.0, n_rb) == pytest.approx(
            stats.norm.sf(stats.norm.isf(0.1) + surplus)
        )


def test_a_failed_block_takes_its_rbs_again_and_combines():
    """MCS 9 at 0.6 of its threshold fails once, and passes with the second copy's energy."""
    h = np.full((5, 1, 1), np.sqrt(0.6 * TABLE.thresholds[9]))
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler", harq_delay_tti=1)
    result = tk.replay(trace_of(h), Fixed([0] * 5, mcs=[9]), link=link, n_tti=2).squeeze("ue")
    np.testing.assert_allclose(result["rate_bps"], [0, 5 * 1.3262])
    assert result["retransmission_rbs"].values.tolist() == [0, 5]
    assert result["new_block_failed"].values.tolist() == [True, False]


def test_a_block_is_given_up_after_its_last_attempt():
    link = tk.Link(tx_power_w=1, noise_w=1e4, rate="bler", harq_delay_tti=1, harq_transmissions=3)
    result = tk.replay(trace_of(np.ones((9, 1, 1))), Fixed([0] * 9), link=link, n_tti=7)
    assert result["new_block"][:, 0].values.tolist() == [1, 0, 0, 1, 0, 0, 1]
    assert not result["rate_bps"].any()


@pytest.mark.parametrize(
    ("name", "target"), [("pf", 0.1), ("pf-ascent", 0.1), ("sus", 0.1), ("pf", 0.3)]
)
def test_with_stale_csi_the_bler_settles_within_one_point(name, target):
    trace = tk.synthesize("rayleigh", n_tti=3000, n_rb=8, n_ue=4, n_antenna=2, doppler_hz=30)
    link = tk.Link(snr_db=14, rate="bler", csi_delay_tti=4, bler_target=target)
    result = tk.replay(trace, name, link=link)
    assert tk.analysis.summarize(result, 1000)["bler"] == pytest.approx(target, abs=0.01)
