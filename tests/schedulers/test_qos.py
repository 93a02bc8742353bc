"""M-LWDF, EXP/PF, max-weight and WMMSE, and all schedulers under a light load."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.optimize import linprog, minimize

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference.fair import EFFICIENCY

QOS = ["m-lwdf", "exp-pf", "max-weight"]


@functools.cache
def clustered():
    return tk.synthesize("clustered", n_tti=100, n_ue=40).load()


@pytest.mark.parametrize(
    "name", ["round-robin", "drs", "slice-projection", "pf", "pf-ascent", "sus", *QOS]
)
def test_under_a_light_load_every_user_is_served_in_time(name):
    slices = [tk.Slice(str(n), range(10 * n, 10 * n + 10), 2e6, delay_s=3e-3) for n in range(4)]
    traffic = tk.Traffic("poisson", 2e5, packet_bits=400)
    bits = tk.replay(clustered(), name, slices=slices, traffic=traffic).sum("tti")
    assert (bits["delivered_bits"] > 0.95 * bits["arrived_bits"]).all()
    assert bits["late_bits"].sum() < 0.05 * bits["arrived_bits"].sum()


def served_first(name, waits_tti, bounds_s, risks, mcs, backlog_bits):
    """Who gets the only RB, when it comes into coverage after the users have waited so long."""
    n_tti, ues = max(waits_tti), range(len(mcs))
    channel, arrivals = np.full((n_tti, 1, len(mcs)), -1), np.zeros((n_tti, len(mcs)), int)
    channel[-1], arrivals[n_tti - waits_tti, ues] = mcs, backlog_bits
    slices = [tk.Slice(str(u), [u], delay_s=bounds_s[u], delay_risk=risks[u]) for u in ues]
    trace = trace_of(channel, rb_bandwidth_hz=1e6)
    return tk.replay(trace, name, slices=slices, traffic=arrivals)["rate_bps"].values[-1].argmax()


@settings(max_examples=25)
@given(st.integers(0, 9999))
def test_the_user_served_is_the_one_that_each_papers_rule_names(seed):
    """Nobody was covered in TTI 0 or served since, so that all averages are equal."""
    rng = np.random.default_rng(seed)
    waits_tti, bounds_s = rng.integers(2, 12, 5), rng.uniform(4e-3, 0.02, 5)
    risks, mcs, bits = rng.uniform(0.01, 0.3, 5), rng.integers(5, 29, 5), rng.integers(6e3, 3e4, 5)
    rate = np.maximum.accumulate(EFFICIENCY)[mcs]
    pressure = -np.log(risks) / bounds_s * waits_tti * 1e-3
    rules = {
        "m-lwdf": pressure * rate,
        "exp-pf": np.exp((pressure - pressure.mean()) / (1 + np.sqrt(pressure.mean()))) * rate,
        "max-weight": bits * rate,
    }
    for name, metric in rules.items():
        assert served_first(name, waits_tti, bounds_s, risks, mcs, bits) == metric.argmax(), name


@pytest.mark.parametrize(("name", "twin"), [("m-lwdf", "pf"), ("exp-pf", "pf")])
def test_with_full_buffers_the_delay_rules_are_pf(name, twin):
    trace = tk.synthesize("mcs", n_tti=40, n_rb=5, n_ue=4)
    ours = tk.replay(trace, name)
    plain = tk.replay(trace, tk.scheduler(twin, first_average="own-share"))
    np.testing.assert_allclose(ours["rate_bps"], plain["rate_bps"])


def capacity_bps(mcs, demand):
    """The most traffic in the proportions of ``demand`` that sharing out each TTI can carry."""
    rate_bps = 1e6 * EFFICIENCY[mcs]  # (state, ue)
    n_state, n_ue = mcs.shape
    served = np.hstack([-np.diag(rates) / n_state for rates in rate_bps] + [demand[:, None]])
    shared = np.hstack([np.kron(np.eye(n_state), np.ones(n_ue)), np.zeros((n_state, 1))])
    limits = np.r_[np.zeros(n_ue), np.ones(n_state)]
    best = linprog(-np.eye(mcs.size + 1)[-1], np.vstack([served, shared]), limits)
    return -best.fun * demand


@pytest.mark.parametrize(
    ("name", "load", "is_stable"),
    [("max-weight", 0.95, True), ("max-weight", 1.05, False), ("pf", 0.95, False)],
)
def test_max_weight_keeps_queues_stable_up_to_the_capacity_of_a_linear_program(
    name, load, is_stable
):
    states = np.array([[28, 9, 4], [10, 20, 2], [22, 3, 12], [5, 14, 9], [24, 24, 1]])
    rng = np.random.default_rng(0)
    mcs = states[rng.permuted(np.tile(np.arange(5), (1200, 1)), axis=1).ravel()]
    rate_bps = load * capacity_bps(states, np.array([1.0, 1.0, 1.5]))
    traffic = tk.Traffic("poisson", rate_bps, packet_bits=200)
    result = tk.replay(trace_of(mcs[:, None], rb_bandwidth_hz=1e6), name, traffic=traffic)
    left = (result["backlog_bits"][-1] / result["arrived_bits"].sum("tti")).max()
    assert left < 0.01 if is_stable else left > 0.03


def test_max_weight_reaches_that_capacity_where_one_mcs_ties_several_rbs():
    states = np.random.default_rng(4).integers(0, 29, (4, 6, 3))  # (state, rb, ue)
    owned = np.array(list(itertools.product(range(3), repeat=6)))[..., None] == np.arange(3)
    usable = owned[..., None] & (states[:, None, ..., None] >= np.arange(29))
    rate_bps = 1e5 * (usable.sum(axis=2) * EFFICIENCY).max(axis=-1)  # (state, allocation, ue)
    served = np.c_[-rate_bps.reshape(-1, 3).T / 4, np.ones(3)]
    shared = np.c_[np.kron(np.eye(4), np.ones(len(owned))), np.zeros(4)]
    objective = np.r_[np.zeros(4 * len(owned)), -1]
    capacity = -linprog(objective, np.vstack([served, shared]), [0, 0, 0, 1, 1, 1, 1]).fun

    trace = trace_of(np.tile(states, (500, 1, 1)), rb_bandwidth_hz=1e5)
    result = tk.replay(trace, "max-weight", traffic=tk.Traffic("constant", 0.95 * capacity))
    backlog_bits = result["backlog_bits"].sum("ue")
    assert backlog_bits[1000:].max() < 1.2 * backlog_bits[:1000].max()
    assert backlog_bits[-1] < 0.005 * result["arrived_bits"].sum()


def sum_rate(h, link, name="wmmse", **options):
    """Of TTI 0, in which the weights of sus are equal too."""
    options |= {"correlation_threshold": 1.0} | (
        {"objective": "sum-rate"} if name == "wmmse" else {}
    )
    result = tk.replay(trace_of(h), tk.scheduler(name, **options), link=link, n_tti=1, detail=True)
    return result["rate_bps"].sum().item(), result["scheduled"].values[0]


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from(["shared", "per_layer"]), st.sampled_from([2, 30]))
def test_wmmse_is_never_below_zero_forcing_and_rises_with_each_iteration(seed, mode, power_w):
    h, link = gaussian((2, 4, 4), seed), tk.Link(tx_power_w=power_w, noise_w=1, rate="shannon")
    link = link.model_copy(update={"power_mode": mode})
    zero_forced, ues = sum_rate(h, link, "sus")
    rates, used = zip(*(sum_rate(h, link, iterations=n) for n in (1, 2, 3, 8)), strict=True)
    assert all((one <= ues).all() for one in used)
    assert (np.diff([zero_forced, *rates]) > -1e-5).all()
    assert rates[0] > zero_forced or ues.sum(axis=1).max() == 1


@pytest.mark.parametrize("seed", range(3))
def test_wmmse_reaches_the_optimum_that_a_general_solver_finds(seed):
    h = (np.eye(2, 3) + 0.4 * gaussian((2, 3), seed)).astype(np.complex64)

    def loss(x):
        beams = x.view(complex).reshape(2, 3)
        power = abs(h @ beams.T) ** 2 * 8 / (x @ x)
        return -np.log2((1 + power.sum(axis=1)) / (1 + power.sum(axis=1) - power.diagonal())).sum()

    starts = np.random.default_rng(seed).normal(size=(4, 12))
    best = -min(minimize(loss, start).fun for start in starts)
    link = tk.Link(tx_power_w=8, noise_w=1, rate="shannon")
    assert sum_rate(h[None], link, iterations=200)[0] == pytest.approx(best, rel=1e-4)
    assert sum_rate(h[None], link, "sus")[0] < best * (1 - 1e-3)
