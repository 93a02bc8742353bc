import numpy as np
import pytest
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit.link.harq import block_error_rate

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


def one_rb_trace(sinr):
    return trace_of(np.sqrt(sinr).reshape(-1, 1, 1, 1), rb_bandwidth_hz=1e3, tti_duration_s=1.0)


@pytest.mark.parametrize(
    ("transmissions", "delivered", "dropped", "delay_s"),
    [
        (4, [0, 30, 0, 50, 0], [0] * 5, [0, 1, 0, 4, 0]),
        (1, [0, 30, 0, 0, 0], [50, 0, 0, 0, 0], [0, 1, 0, 0, 0]),
    ],
)
def test_queued_bits_share_their_blocks_fate(transmissions, delivered, dropped, delay_s):
    """The first packet meets a deep fade. The second overtakes it, and nothing else is sent."""
    link = tk.Link(
        tx_power_w=1, noise_w=1, rate="bler", harq_delay_tti=3, harq_transmissions=transmissions
    )
    result = tk.replay(
        one_rb_trace([1e-6, 1e4, 1e4, 1e4, 1e4]),
        Fixed([0]),
        link=link,
        traffic=[[50], [30], [0], [0], [0]],
        slices=[tk.Slice("a", [0], delay_s=2)],
    ).squeeze()
    assert result["delivered_bits"].values.tolist() == delivered
    assert result["dropped_bits"].values.tolist() == dropped
    assert result["delay_s"].values.tolist() == delay_s
    assert result["late_bits"].sum() == 50
    assert result["new_block"].values.tolist() == [1, 1, 0, 0, 0]
    assert result["rbs_used"][2] == 0


@pytest.mark.parametrize("before", [1e-4, 1e6])
def test_the_margin_does_not_wind_up_beyond_the_tables_ends(before):
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler", harq_transmissions=1)
    trace = one_rb_trace(np.r_[[before] * 500, TABLE.thresholds[14:16].mean()])
    assert tk.replay(trace, Fixed([0]), link=link, detail=True)["mcs"][-1] == 14


def test_a_named_mcs_is_never_raised():
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler")
    result = tk.replay(one_rb_trace([1e3] * 300), Fixed([0], mcs=[5]), link=link, detail=True)
    assert (result["mcs"] == 5).all()


def test_a_retransmission_without_energy_decodes_nothing():
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler", harq_delay_tti=1, harq_transmissions=2)
    sinr = [0.95 * TABLE.thresholds[0], 1e-12, 1e-12]
    runs = [tk.replay(one_rb_trace(sinr), Fixed([0]), link=link, seed=seed) for seed in range(40)]
    assert 3 < sum(one["new_block_failed"][0].item() for one in runs) < 37
    assert not any(one["rate_bps"][1:].any() for one in runs)
