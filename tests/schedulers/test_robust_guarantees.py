"""What R³ promises, against the paper's definitions and against channels that it has not seen."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import tracekit as tk
from tests.helpers import trace_of
from tracekit.phy.mcs import mcs_table
from tracekit.schedulers.robust.record import Record

TABLE = mcs_table("mcs_table1")
UNIT = tk.Link(tx_power_w=1, noise_w=1)
QUICK = {"near_rt_candidates": 64, "rt_candidates": 4}
PAPER = {"window": 10, "samples": 10, "confidence": 0, "near_rt_period_tti": 5} | QUICK


def efficiency(sinr):
    return TABLE.efficiency[TABLE.thresholds <= sinr].max(initial=0)


def in_a_cycle(amplitudes, name="r3", **options):
    """One user on one antenna and RB, whose samples are just the ten channels that it will meet."""
    trace = trace_of(np.tile(amplitudes, 6).reshape(-1, 1, 1, 1).astype(complex))
    return tk.replay(trace, tk.scheduler(name, **PAPER | options), link=UNIT).isel(
        tti=slice(50, 60)
    )


def assert_flags_are_honest(result, risk):
    """No user's misses under the flag are too many for that risk, nor are those of all together."""
    flagged = result["guaranteed"].values.sum(axis=0)
    missed = (result["guaranteed"] & result["qos_violated"]).values.sum(axis=0)
    assert missed.sum() <= stats.binom.isf(0.05, flagged.sum(), risk)
    assert (missed <= stats.binom.isf(0.001, flagged, risk)).all()


@settings(max_examples=15)
@given(st.integers(0, 9999), st.sampled_from([0.1, 0.2, 0.3, 0.5]))
def test_the_mcs_carries_most_of_those_that_pass_on_enough_samples(seed, risk):
    """OPT-D1 under Eq. (16), by brute force."""
    snr = 10 ** np.random.default_rng(seed).uniform(0.2, 2.6, 10)
    rates = TABLE.efficiency[:, None] * (snr >= TABLE.thresholds[:, None])
    feasible = (rates >= 0.5).sum(axis=1) >= round(10 * (1 - risk))
    result = in_a_cycle(snr**0.5, qos_bps=0.5, risk=risk)
    assert result["rate_bps"].mean() == pytest.approx(rates[feasible].mean(axis=1).max(), rel=1e-3)


@pytest.mark.parametrize(("risk", "violated"), [(0.29, 0), (0.3, 3)])
def test_three_fades_in_ten_are_given_up_only_if_the_risk_allows(risk, violated):
    result = in_a_cycle([30] * 7 + [2] * 3, qos_bps=0.5, risk=risk)
    assert result["qos_violated"].sum() == violated


@pytest.mark.parametrize(("theta", "flagged"), [(0, True), (0.2, False)])
def test_a_rate_that_only_one_sample_keeps_within_its_ball_is_not_guaranteed(theta, flagged):
    """Algorithm 1. The plan dates from a strong channel, which then barely carries the top MCS."""
    amplitudes = 1.05 * TABLE.thresholds[-1] ** 0.5 * np.array([2] * 40 + [1] * 9 + [2, 1])
    options = PAPER | {"qos_bps": 5.5, "theta": theta, "near_rt_period_tti": 100}
    trace = trace_of(amplitudes.reshape(-1, 1, 1, 1))
    result = tk.replay(trace, tk.scheduler("r3", **options), link=UNIT)
    assert not result["qos_violated"][1:].any()
    assert result["guaranteed"][39]
    assert result["guaranteed"][50] == flagged


@pytest.mark.parametrize("name", ["r3", "r3-gaussian"])
@pytest.mark.parametrize("theta", [0, 0.1, 0.25, 0.6])
def test_both_plan_for_the_worst_channel_in_the_ball(name, theta):
    """Eq. (32) for two orthogonal users, who may share the RB or leave it to one."""
    gain, trace = 150, trace_of(150**0.5 * np.eye(2)[None])
    alone = efficiency((1 - theta) ** 2 * gain)
    together = 2 * efficiency((1 - theta) ** 2 * gain / 2 / (1 + theta**2 * gain / 2))
    scheduler = tk.scheduler(name, qos_bps=0, theta=theta, **QUICK)
    result = tk.replay(trace, scheduler, link=UNIT, n_tti=3)
    assert result["rate_bps"][-1].sum() == pytest.approx(max(alone, together))


@pytest.mark.parametrize("name", ["r3", "r3-gaussian"])
def test_the_default_ball_holds_95_percent_of_the_csi_errors(name):
    trace = tk.synthesize("rician", n_tti=12, n_rb=8, n_ue=4, rician_k_db=25)
    radius = (0.01 * stats.chi2.ppf(0.95, 16) / 16) ** 0.5  # 8 complex entries at −20 dB
    default, same, none = (
        tk.replay(
            trace, tk.scheduler(name, qos_bps=0, theta=one, **QUICK), link=tk.Link(csi_nmse_db=-20)
        )["rate_bps"]
        for one in (None, radius, 0)
    )
    np.testing.assert_allclose(default, same)
    assert default.sum() < 0.9 * none.sum()


@pytest.mark.parametrize("risk", [0.02, 0.1, 0.3])
def test_the_gaussian_plans_for_its_tail_where_r3_plans_for_the_samples(risk):
    """The squared error of a complex Gaussian is exponential."""
    amplitudes = np.array([10.0, 6.0] * 5)
    radius = stats.expon.isf(risk, scale=amplitudes.var(ddof=1)) ** 0.5
    for name, worst in (("r3", 6), ("r3-gaussian", 8 - radius)):
        result = in_a_cycle(amplitudes, name, qos_bps=0.5, risk=risk)
        np.testing.assert_allclose(result["rate_bps"], efficiency(worst**2))


def test_a_gaussian_that_supports_no_rate_serves_without_a_guarantee():
    trace = tk.synthesize("rayleigh", n_tti=70, n_rb=8, n_ue=3, doppler_hz=None)
    result = tk.replay(trace, tk.scheduler("r3-gaussian", qos_bps=2e5, **QUICK))
    assert result["rate_bps"][50:].sum("ue").mean() > 5e5
    assert not result["guaranteed"].any()


@pytest.mark.parametrize(("seed", "confidence"), [(0, 0.9), (1, 0.9), (2, 0)])
def test_flagged_users_keep_their_guarantee_where_the_samples_flatter(seed, confidence):
    trace = tk.synthesize("rayleigh", n_tti=400, n_rb=32, n_ue=6, doppler_hz=100, seed=seed)
    scheduler = tk.scheduler("r3", qos_bps=3e6, risk=0.1, confidence=confidence)
    result = tk.replay(trace, scheduler, link=tk.Link(snr_db=30))
    assert result["qos_violated"].mean() > 0.2  # so that flagging everybody would be wrong
    assert result["guaranteed"].sum() > (300 if confidence else -1)
    assert_flags_are_honest(result, 0.1)


@pytest.mark.parametrize(
    ("link", "traffic"),
    [
        ({"csi_delay_tti": 5, "csi_nmse_db": -15}, None),
        ({"rate": "shannon"}, None),
        ({"rate": "bler"}, None),
        ({}, tk.Traffic("poisson", 1e6, packet_bits=500)),
    ],
)
def test_flags_are_honest_for_moving_users(link, traffic):
    trace = tk.synthesize("clustered", n_tti=200, n_rb=12, n_ue=6, n_antenna=8, speed_m_per_s=5)
    scheduler = tk.scheduler("r3", qos_bps=1e6, **QUICK)
    result = tk.replay(trace, scheduler, link=tk.Link(**link), traffic=traffic)
    assert result["guaranteed"].sum() > 100
    assert_flags_are_honest(result, 0.1)


def test_flags_are_honest_near_the_capacity_of_a_measured_trace(real_trace):
    result = tk.replay(real_trace("nomadic"), tk.scheduler("r3", qos_bps=50e6, **QUICK))
    assert result["guaranteed"].sum() > 100
    assert_flags_are_honest(result, 0.1)


@pytest.mark.parametrize(("qos_bps", "n_kept"), [(3.9e6, 4), (4.1e6, 2)])
def test_under_rayleigh_fading_a_guarantee_takes_whole_rbgs(qos_bps, n_kept):
    """Past samples cannot separate users. Alone, one RBG carries 4 × 180 kHz × 5.55 bit/s/Hz."""
    trace = tk.synthesize("rayleigh", n_tti=130, n_rb=16, n_ue=4, doppler_hz=None)
    scheduler = tk.scheduler("r3", qos_bps=qos_bps, **QUICK)
    result = tk.replay(trace, scheduler, link=tk.Link(snr_db=65)).isel(tti=slice(80, None))
    assert (~result["qos_violated"]).sum("ue").mean() == pytest.approx(n_kept, abs=0.4)
    assert result["guaranteed"].sum("ue").mean() > 0.6 * n_kept


@pytest.mark.parametrize("risk", [0.05, 0.2])
def test_the_record_vouches_for_those_below_the_risk_and_hardly_for_those_above(risk):
    shares = risk * np.array([0.2, 1.5, 3])
    missed = np.random.default_rng(0).random((2000, 3, 100)) < shares[:, None]
    record, vouched = Record(300, risk, 0.9), np.empty_like(missed)
    for tti, now in enumerate(missed):
        vouched[tti] = record.vouched.reshape(now.shape)
        record.enter(np.ones(300, bool), now.ravel(), settled=True)
    below, above, far_above = vouched.mean(axis=(0, 2))
    assert below > 0.95
    assert above < 0.1
    assert far_above < 0.01
