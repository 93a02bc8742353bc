import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference import robust as reference
from tracekit.base.arrays import frozen
from tracekit.phy.layers import new_layers
from tracekit.schedulers.robust import kernels, near_rt_kernels, rt_kernels
from tracekit.schedulers.robust.r3 import required_passes

SMALL = {"window": 40, "samples": 25, "near_rt_candidates": 300, "rt_candidates": 6}
LINK = tk.Link(snr_db=35, csi_nmse_db=-28)


def cell(n_tti=60, seed=0, **options):
    options = {"n_rb": 22, "n_ue": 7, "rician_k_db": 15, "doppler_hz": None} | options
    return tk.synthesize("rician", n_tti=n_tti, seed=seed, **options)


@given(st.integers(0, 9999), st.integers(1, 6), st.floats(0, 3))
def test_no_channel_inside_the_ball_falls_below_the_bound(seed, n_layer, theta):
    h, weights = gaussian((5, 1, 1, 4), seed), gaussian((n_layer, 4), seed + 1)
    weights[0] += h[0, 0, 0].conj()
    planes, lengths = kernels.across_lanes(h)[0, 0], np.linalg.norm(weights, axis=1)
    bounds = np.empty((2, planes.shape[-1]), np.float32)
    kernels.sinr_bounds(planes, weights, lengths, n_layer, 0, theta, bounds)

    turns = np.exp(2j * np.pi * np.arange(64) / 64)[:, None, None]
    steps = np.r_[gaussian((300, 4), seed), (weights.conj() * turns).reshape(-1, 4)]
    steps *= (
        theta
        * np.minimum(1, np.random.default_rng(seed).uniform(0, 3, (len(steps), 1)))
        / np.linalg.norm(steps, axis=1, keepdims=True)
    )
    received = np.abs((h[:, 0] + np.r_[0 * steps[:1], steps]) @ weights.T) ** 2
    sinr = received[..., 0] / (received[..., 1:].sum(axis=-1) + 1)
    np.testing.assert_allclose(bounds[0, :5], sinr[:, 0], rtol=1e-3)
    assert (bounds[1, :5] <= sinr.min(axis=1) * (1 + 1e-3) + 1e-9).all()
    if n_layer == 1:  # then the bound is reached
        least = np.maximum(np.abs(h[:, 0, 0] @ weights[0]) - theta * lengths[0], 0) ** 2
        np.testing.assert_allclose(bounds[1, :5], least, rtol=1e-3, atol=1e-4)


def test_zero_forcing_is_the_pseudo_inverse():
    h, weights = gaussian((1, 5, 6)), np.empty((4, 6), np.complex64)
    assert kernels.zero_force(new_layers(4, 6), frozen(h), 0, np.array([4, 0, 2, -1]), weights)
    expected = np.linalg.pinv(h[0, [4, 0, 2]]).T
    np.testing.assert_allclose(
        weights[:3], expected / np.linalg.norm(expected, axis=1, keepdims=True) / 3**0.5, atol=1e-5
    )


@pytest.mark.parametrize(
    ("qos_bps", "traffic"), [(1e6, tk.Traffic("poisson", 3e6)), (2e6, None), (5e6, None)]
)
def test_both_searches_equal_plain_numpy_versions(qos_bps, traffic, monkeypatch):
    search, best_candidate, moved = near_rt_kernels.search, rt_kernels.best_candidate, []

    def checked_search(*problem):
        np.testing.assert_array_equal(found := search(*problem), reference.search(*problem))
        return found

    def checked_candidate(*problem):
        scores, best = reference.score_precoders(*problem), best_candidate(*problem)
        ours, _ = rt_kernels.evaluate(*problem[:7], 0, *problem[7:])
        # Within one sample of one RBG that rounds the other way.
        assert abs(ours - scores).max() <= 4 * 55547
        assert (ours == scores).mean() > 0.7
        assert scores.max() - scores[best] <= 4 * 55547
        moved.append(best)
        return best

    monkeypatch.setattr(near_rt_kernels, "search", checked_search)
    monkeypatch.setattr(rt_kernels, "best_candidate", checked_candidate)
    tk.replay(cell(40), tk.scheduler("r3", qos_bps=qos_bps, **SMALL), link=LINK, traffic=traffic)
    assert len(moved) == 39


def test_the_margin_is_a_binomial_bound():
    assert required_passes(50, 0.1, 0) == 45
    passes = required_passes(50, 0.3, 0.9)
    assert stats.binom.sf(passes - 1, 50, 0.7) <= 0.1 < stats.binom.sf(passes - 2, 50, 0.7)
    assert required_passes(5, 0.1, 0.9) == 6


@pytest.mark.parametrize("name", ["r3", "r3-gaussian"])
@pytest.mark.parametrize("risk", [0.1, 0.4])
def test_guarantees_hold_on_unseen_ttis(name, risk):
    qos_bps = np.linspace(1e6, 3e6, 7)
    result = tk.replay(
        cell(200), tk.scheduler(name, qos_bps=qos_bps, risk=risk, **SMALL), link=LINK
    )
    np.testing.assert_array_equal(result["qos_violated"], result["rate_bps"] < qos_bps)
    assert result["qos_missed"][40:].mean("tti").max() <= risk
    assert not result["guaranteed"][:3].any()
    assert (result["near_rt_time_s"][60:] > 0).sum() == 14
    assert result["csi_overhead_bps"][0] == 7 * 6 * 8 * 32 * 25 / 40 / 1e-3


def test_it_sees_only_the_past_and_ignores_each_users_phase():
    h = cell(30)["h"].values
    scheduler = tk.scheduler("r3", qos_bps=2e6, **SMALL)
    changed = h * np.exp(2j * np.pi * np.random.default_rng(0).random((30, 1, 7, 1)))
    changed[-1] = gaussian(h.shape[1:])
    plain, other = (
        tk.replay(trace_of(one, rb_bandwidth_hz=180e3), scheduler, detail=True)
        for one in (h, changed)
    )
    assert (plain["scheduled"] == other["scheduled"]).all()
    assert other["rate_bps"][:-1].sum() == pytest.approx(
        plain["rate_bps"][:-1].sum().item(), rel=0.01
    )


@pytest.mark.parametrize("name", ["r3", "mu-unified"])
def test_every_rbg_in_use_has_exactly_its_power(name):
    few = {"samples": 5} | ({"confidence": 0} if name == "r3" else {})
    scheduler = tk.scheduler(name, qos_bps=2e6, window=10, **few)
    decide, powers_w = scheduler.decide, []
    scheduler.decide = lambda seen: (
        powers_w.append((abs((one := decide(seen)).precoder) ** 2).sum(axis=(1, 2))) or one
    )
    tk.replay(cell(15), scheduler, link=tk.Link(tx_power_w=3, noise_w=0.01))
    np.testing.assert_allclose(powers_w[1:], 3, rtol=1e-5)


def test_overload_serves_as_many_guarantees_as_fit():
    """Orthogonal users, one layer, four RBs of 5.55 bit/s/Hz. The first two need three each."""
    options = {
        "qos_bps": [16, 16, 5, 5, 10, 99],
        "rbg_size": 1,
        "g_corr": 1,
        "window": 5,
        "samples": 5,
        "risk": 0.5,
    }
    trace = trace_of(np.broadcast_to(np.eye(6), (4, 6, 6)))
    result = tk.replay(trace, tk.scheduler("r3", **options), link=tk.Link(snr_db=30), n_tti=20)
    assert result["guaranteed"][-1].values.tolist() == [False, False, True, True, True, False]
    assert (result["qos_violated"][-1] != result["guaranteed"][-1]).all()


def test_unified_takes_the_strongest_users_and_ignores_qos():
    h = np.array([[[3.0, 0], [0, 2], [0.1, 0.1]]])
    result = tk.replay(
        trace_of(h),
        tk.scheduler("mu-unified", qos_bps=1),
        link=tk.Link(tx_power_w=100, noise_w=1),
        n_tti=2,
    )
    np.testing.assert_allclose(result["rate_bps"], [[0, 0, 0], [5.5547, 5.5547, 0]])


@pytest.mark.parametrize(
    ("options", "model", "message"),
    [
        ({"risk": 1}, "rician", "risk is 1"),
        ({"risk": 0}, "rician", "risk is 0"),
        ({"risk": 0.01}, "rician", "cannot vouch for a risk of 0.01. Take 230 or more"),
        ({"qos_bps": [1, [2]]}, "rician", "qos_bps is"),
        ({"samples": 101}, "rician", "do not fit a window of 100"),
        ({"qos_bps": [1, 2]}, "rician", "2 values for 20 users"),
        ({}, "mcs", "needs complex channels"),
    ],
)
def test_mistakes(options, model, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.replay(tk.synthesize(model, n_tti=2), tk.scheduler("r3", **options))


def test_runs_on_the_measured_nomadic_trace(real_trace):
    result = tk.replay(real_trace("nomadic"), tk.scheduler("r3", rt_candidates=8), n_tti=140)
    assert result["qos_missed"][100:].mean() <= 0.1
