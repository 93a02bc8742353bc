"""The R³ family beyond its paper: queues, other rates and equal users; and mu-unified's greed."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit.engine import setup
from tracekit.link.rate_kernels import Curve
from tracekit.link.rates import CurveRates

BAND = {"rb_bandwidth_hz": 1e6}  # so that 1 bit/s/Hz is 1,000 bits in a TTI

every = pytest.mark.parametrize("name", ["r3", "r3-gaussian", "mu-unified"])
each_rate = pytest.mark.parametrize("rate", ["mcs", "shannon"])


def unit_link(rate="shannon"):
    return tk.Link(tx_power_w=1, noise_w=1, rate=rate)


def quick(name, **options):
    search = {} if name == "mu-unified" else {"near_rt_candidates": 64, "rt_candidates": 2}
    return tk.scheduler(name, **{"qos_bps": 0} | search | options)


@every
def test_a_light_load_is_delivered_in_time(name):
    trace = tk.synthesize("clustered", n_tti=40, n_rb=26, n_ue=20, n_antenna=16)
    slices = [tk.Slice("all", range(20), 2e6, delay_s=3e-3)]
    traffic = tk.Traffic("poisson", 2e5, packet_bits=400)
    totals = tk.replay(trace, name, slices=slices, traffic=traffic).sum("tti")
    assert totals["delivered_bits"].sum() > 0.95 * totals["arrived_bits"].sum()
    assert totals["late_bits"].sum() < 0.05 * totals["arrived_bits"].sum()


@every
@each_rate
@settings(max_examples=4)
@given(st.lists(st.integers(0, 3), min_size=3, max_size=3))
def test_each_user_gets_just_the_rbs_that_its_queue_fills(name, rate, n_rb):
    """One antenna. An RB carries 5,555 bits at the top MCS, and 5,672 to 5,700 on the curve."""
    trace = trace_of(np.full((20, 3, 1), 7.1 if rate == "shannon" else 30.0), **BAND)
    traffic = tk.Traffic("constant", 5e6 * np.array(n_rb))
    run = {"link": unit_link(rate), "traffic": traffic, "n_tti": 4, "detail": True}
    last = tk.replay(trace, quick(name, rbg_size=1), **run).isel(tti=-1)
    assert (last["backlog_bits"] == 0).all()
    assert last["scheduled"].sum("rb").values.tolist() == n_rb


@every
@each_rate
def test_a_weak_user_with_much_to_send_goes_before_a_strong_one_with_little(name, rate):
    trace, traffic = trace_of([[[30.0], [2.0]]], **BAND), tk.Traffic("constant", [1e5, 5e6])
    result = tk.replay(trace, quick(name), link=unit_link(rate), traffic=traffic, n_tti=2)
    assert (result["delivered_bits"][1] > 0).values.tolist() == [False, True]


@pytest.mark.parametrize("name", ["r3", "r3-gaussian"])
@pytest.mark.parametrize(("qos_bps", "n_rb"), [(3.5, 4), (5.2, 6)])
def test_a_guarantee_takes_the_rbs_that_a_new_kind_of_rate_needs(name, qos_bps, n_rb, monkeypatch):
    curve = Curve(gap=5.0, scale=0.5)  # 1 bit/s/Hz at an SINR of 15
    monkeypatch.setattr(setup, "rate_model", lambda link, table, band: CurveRates(curve, table))
    trace = trace_of(np.tile([[15**0.5], [30]], (9, 1, 1)))
    result = tk.replay(
        trace, quick(name, qos_bps=[qos_bps, 0], rbg_size=1), link=unit_link(), n_tti=2
    )
    assert result["rate_bps"][1, 0] == pytest.approx(n_rb)


@every
@pytest.mark.parametrize(("gap", "n_layer"), [(1, 2), (100, 1)])
def test_the_kind_of_rate_decides_whether_an_rb_is_shared(name, gap, n_layer, monkeypatch):
    """SNRs of 100 and 25. Under a wide gap, half of the power is worth more to the first."""
    monkeypatch.setattr(
        setup, "rate_model", lambda link, table, band: CurveRates(Curve(gap), table)
    )
    result = tk.replay(trace_of([np.diag([10.0, 5])]), quick(name), link=unit_link(), n_tti=2)
    assert (result["rate_bps"][1] > 0).sum() == n_layer


@every
@each_rate
@pytest.mark.parametrize("qos_bps", [0, 2])
@pytest.mark.parametrize("h", [3 * np.eye(5), np.full((5, 1), 3.0)], ids=["orthogonal", "alike"])
def test_equal_users_get_equal_shares(name, rate, qos_bps, h):
    scheduler = tk.scheduler(name, qos_bps=qos_bps, rbg_size=1, near_rt_period_tti=1)
    trace = trace_of(np.tile(h, (3, 1, 1)))
    rates = tk.replay(trace, scheduler, link=unit_link(rate), n_tti=41)["rate_bps"].mean("tti")
    np.testing.assert_allclose(rates, rates.mean().item(), rtol=0.08)


@each_rate
def test_unified_serves_four_orthogonal_users_together(rate):
    trace, link = trace_of(np.tile(np.eye(4), (8, 1, 1))), tk.Link(snr_db=20, rate=rate)
    unified, sus = (
        tk.replay(trace, name, link=link, n_tti=2, detail=True).isel(tti=1)
        for name in ("mu-unified", "sus")
    )
    assert unified["scheduled"].all()
    np.testing.assert_allclose(unified["rate_bps"], sus["rate_bps"], rtol=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 9999))
def test_unified_adds_the_user_who_raises_the_sum_rate_most_until_none_does(seed):
    h, chosen, best = 4 * gaussian((6, 4), seed), [], 0.0

    def sum_rate(ues):
        gains = 1 / np.linalg.norm(np.linalg.pinv(h[ues]), axis=0) ** 2
        return np.log2(1 + gains / len(ues)).sum()

    while len(chosen) < 4:
        rate, ue = max((sum_rate([*chosen, ue]), ue) for ue in range(6) if ue not in chosen)
        if rate <= best:
            break
        chosen, best = [*chosen, ue], rate
    result = tk.replay(trace_of(h[None]), "mu-unified", link=unit_link(), n_tti=2)
    assert result["rate_bps"][1].sum() == pytest.approx(best, rel=1e-4)


@every
def test_without_guarantees_the_strongest_of_many_is_served_on_a_flat_channel(name):
    trace = trace_of(np.arange(1.0, 31).reshape(1, 30, 1))
    result = tk.replay(trace, quick(name), link=unit_link(), n_tti=5)
    assert (result["rate_bps"][1:].argmax("ue") >= 26).all()  # within one of R³'s steps of the best
