"""The slicing schedulers beyond their paper: queues, other rates, equal users, and few layers."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tracekit as tk
from tests.helpers import REAL_FILES, gaussian, trace_of
from tests.reference import phy
from tests.schedulers.test_slicing import every
from tracekit.engine import setup
from tracekit.link.rate_kernels import Curve
from tracekit.link.rates import CurveRates

DELTA = ["dro", "drs", "dro-parallel", "drs-parallel"]
BAND = {"rb_bandwidth_hz": 1e6}  # so that 1 bit/s/Hz is 1,000 bits in a TTI
pytestmark = pytest.mark.filterwarnings("ignore:Link. power_mode")  # some traces have one antenna


def unit_link(rate="shannon", power_mode="per_layer"):
    return tk.Link(tx_power_w=1, noise_w=1, power_mode=power_mode, rate=rate)


@pytest.mark.parametrize("name", ["drs", "dro-parallel", "slice-projection"])
def test_a_light_load_is_delivered_in_time_on_few_rbs(name):
    trace = tk.synthesize("clustered", n_tti=40, n_rb=26, n_ue=40)
    slices = [tk.Slice(f"s{n}", range(10 * n, 10 * n + 10), 2e6, delay_s=3e-3) for n in range(4)]
    traffic = tk.Traffic("poisson", 2e5, packet_bits=400)
    totals = tk.replay(trace, name, slices=slices, traffic=traffic).sum("tti")
    assert (totals["delivered_bits"] > 0.95 * totals["arrived_bits"]).all()
    assert totals["late_bits"].sum() < 0.05 * totals["arrived_bits"].sum()
    assert totals["rbs_used"] / 40 < 10


@every
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
@settings(max_examples=4)
@given(st.lists(st.integers(0, 9000), min_size=3, max_size=3))
def test_each_user_gets_just_the_rbs_that_its_queue_fills(name, rate, bits):
    h = np.tile(np.diag([2.0, 3.0, 5.0]), (14, 1, 1))
    trace, run = trace_of(h, **BAND), {"link": unit_link(rate), "n_tti": 3, "detail": True}
    bits_per_rb = tk.replay(trace, name, **run)["rate_bps"].values[0] / 14e3
    result = tk.replay(trace, name, traffic=tk.Traffic("constant", np.array(bits) * 1e3), **run)
    assert (result["backlog_bits"] == 0).all()
    assert (result["scheduled"].sum("rb") == np.ceil(bits / bits_per_rb)).all()


@every
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
def test_a_weak_user_with_much_to_send_goes_before_a_strong_one_with_little(name, rate):
    trace, traffic = trace_of([[[30.0], [2.0]]], **BAND), tk.Traffic("constant", [1e5, 5e6])
    result = tk.replay(trace, name, link=unit_link(rate), traffic=traffic)
    assert (result["delivered_bits"][0] > 0).values.tolist() == [False, True]


@every
def test_a_slice_is_credited_with_what_it_delivers_and_not_with_its_capacity(name):
    """Any one RB could carry the whole SLA, but it takes three users' queues to meet it."""
    trace = trace_of(np.full((8, 5, 1), 30.0), **BAND)
    run = {"slices": [tk.Slice("a", range(5), 3e5)], "traffic": tk.Traffic("constant", 1e5)}
    result = tk.replay(trace, name, link=unit_link(), **run)
    assert result["rbs_used"].item() == 3
    assert result["delivered_bits"].sum() == 300


@every
def test_a_new_kind_of_rate_needs_no_change(name, monkeypatch):
    curve = Curve(gap=5.0, scale=0.5)  # 1 bit/s/Hz at an SINR of 15
    monkeypatch.setattr(setup, "rate_model", lambda link, table, band: CurveRates(curve, table))
    trace = trace_of(np.full((9, 1, 1), 15**0.5))
    result = tk.replay(trace, name, link=unit_link(), slices=[tk.Slice("a", [0], 5.5)])
    assert result["rbs_used"].item() == 6


@every
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
@pytest.mark.parametrize("max_layers", [1, 2])
def test_equal_users_get_equal_shares(name, rate, max_layers):
    trace = trace_of(np.tile(3 * np.eye(5), (3, 1, 1)))
    scheduler = tk.scheduler(name, max_layers=max_layers)
    rates = tk.replay(trace, scheduler, link=unit_link(rate), n_tti=10)["rate_bps"].mean("tti")
    np.testing.assert_allclose(rates, rates.mean(), rtol=1e-5)


@pytest.mark.parametrize("name", ["dro", "drs"])
@settings(max_examples=20)
@given(st.integers(0, 999))
def test_auto_keeps_the_layers_up_to_the_first_that_lowers_the_rate(name, seed):
    h = 1.5 * gaussian((1, 7, 7), seed)
    line = np.argsort(-np.linalg.norm(h[0], axis=1))
    rates = [
        np.log2(1 + phy.pinv_sinr(h[0, line[:n]], h[0, line[:n]], 1 / n, 1)).sum()
        for n in range(1, 8)
    ]
    count = 1 + np.argmax(np.diff([*rates, 0]) < 0)
    scheduler = tk.scheduler(name, max_layers="auto", correlation_threshold=1)
    result = tk.replay(trace_of(h), scheduler, link=unit_link(power_mode="shared"), detail=True)
    assert np.flatnonzero(result["scheduled"]).tolist() == sorted(line[:count])


@pytest.mark.parametrize("name", [*DELTA, "slice-projection"])
def test_auto_goes_beyond_sixteen_layers_where_they_help(name):
    trace, scheduler = trace_of(3 * np.eye(20)[None]), tk.scheduler(name, max_layers="auto")
    assert tk.replay(trace, scheduler, link=unit_link(), detail=True)["scheduled"].sum() == 20


@pytest.mark.parametrize("file", ["rice", "kuleuven"])
def test_auto_carries_what_one_layer_does_on_measured_files_that_defeat_sixteen(file, real_data):
    trace = tk.open_trace(real_data / REAL_FILES[file][0], n_rb=50).isel(tti=slice(5)).compute()
    single = tk.replay(trace, "max-rate")["rate_bps"].sum()
    with pytest.warns(UserWarning, match="'auto'"):
        assert tk.replay(trace, "drs")["rate_bps"].sum() < 0.01 * single
    for name in ("drs", "slice-projection"):
        rate = tk.replay(trace, tk.scheduler(name, max_layers="auto"))["rate_bps"].sum()
        assert rate > 0.9 * single
