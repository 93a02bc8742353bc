import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tests.scripted import Scripted
from tracekit.link.harq import DECODED, FAILED, block_error_rate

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
@pytest.mark.filterwarnings("ignore:Link. harq_delay_tti")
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


def test_one_rb_cannot_resend_a_block_of_fifty():
    """The fifty RBs fade away, and the one that follows carries 20 bits a symbol, not 50 × 1.3."""
    h = np.sqrt([1e-9, 1e6, 1e6, 1e6, 1e6]).reshape(-1, 1, 1, 1).repeat(50, axis=1)
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler", harq_delay_tti=1, harq_transmissions=3)
    grants = [tk.Decision([0] * n + [-1] * (50 - n), mcs=[9]) for n in (50, 1, 1, 0, 0)]
    assert not tk.replay(trace_of(h), Scripted(grants), link=link)["rate_bps"].any()


@pytest.mark.filterwarnings("ignore:Link. harq_delay_tti")
@given(st.integers(0, 9999), st.integers(1, 4), st.booleans())
def test_no_block_beats_the_capacity_of_its_attempts(seed, transmissions, named):
    """With a delay of one TTI, a TTI's first RBs go to the oldest block that is still open."""
    rng = np.random.default_rng(seed)
    sinr = 10 ** (rng.normal(0, 0.4, (60, 6)) + rng.uniform(-1.3, 1.5, (60, 1)))
    widths = rng.integers(1, 7, 60)
    mcs = rng.integers(0, 12, (60, 1)) if named else [None] * 60
    grants = [
        tk.Decision([0] * n + [-1] * (6 - n), mcs=m) for n, m in zip(widths, mcs, strict=True)
    ]
    harq = {"harq_delay_tti": 1, "harq_transmissions": transmissions}
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler", csi_delay_tti=1, **harq)
    result = tk.replay(
        trace_of(np.sqrt(sinr)[..., None, None], rb_bandwidth_hz=1e6),
        Scripted(grants),
        link=link,
        traffic=np.full((60, 1), 10**6),
        seed=seed,
    ).isel(ue=0)

    blocks, n_decoded = {}, 0  # by process, from the longest waiting: bits, RBs and capacity
    for tti in range(60):
        capacities = 1e3 * np.log2(1 + sinr[tti, : widths[tti]])
        fates, fresh = result["block_fate"].values[tti], result["new_block"].values[tti]
        order = sorted(blocks, key=lambda process: (blocks[process]["tti"], process))
        if fresh:
            order.append(int(result["new_block_process"][tti]))
            n_rb = widths[tti] - int(result["retransmission_rbs"][tti])
            blocks[order[-1]] = {"bits": int(result["new_block_bits"][tti]), "rbs": n_rb, "sum": 0}
        for process in (one for one in order if fates[one]):
            block = blocks[process]
            block["sum"] += capacities[: block["rbs"]].sum()
            block["tti"], capacities = tti, capacities[block["rbs"] :]
            if fates[process] == DECODED:
                assert block["bits"] <= block["sum"] * (1 + 1e-6)
                n_decoded += 1
            if fates[process] != FAILED:
                del blocks[process]
    assert n_decoded > 0


def test_link_adaptation_takes_mcs_16_where_17_would_carry_less():
    link = tk.Link(tx_power_w=1, noise_w=1, rate="bler")
    trace = one_rb_trace([TABLE.thresholds[17:19].mean()])
    assert tk.replay(trace, Fixed([0]), link=link, detail=True)["mcs"].item() == 16
    assert tk.replay(trace, Fixed([0], mcs=[17]), link=link, detail=True)["mcs"].item() == 17
