"""The fair schedulers with backlogs, under each kind of rate, and among equal users."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference.fair import EFFICIENCY

SOLVERS = ["gpf", "pf-ascent", "pf-alg1", "pf-unified", "pf-greedy", "pf-optimal"]
ALL = [*SOLVERS, "pf", "max-rate", "round-robin", "sus"]
SHANNON = tk.Link(tx_power_w=10, noise_w=1, rate="shannon")


def best_by_brute_force(bits_of, n_rb, backlog_bits):
    """The most bits that any way to hand out the RBs delivers. ``bits_of(ue, rbs)``."""
    return max(
        sum(
            min(bits_of(ue, np.flatnonzero(np.array(owners) == ue)), backlog)
            for ue, backlog in enumerate(backlog_bits)
        )
        for owners in itertools.product(range(len(backlog_bits)), repeat=n_rb)
    )


@settings(max_examples=15)
@given(st.integers(0, 9999), st.booleans())
def test_with_backlogs_the_optimum_equals_brute_force_and_nobody_beats_it(seed, stepped):
    """In TTI 0 all weights are equal, so the objective is the bits delivered."""
    rng = np.random.default_rng(seed)
    backlog_bits = rng.integers(0, 9000, 3)
    if stepped:
        channel, link = rng.integers(-1, 29, (5, 3)), tk.Link()

        def bits_of(ue, rbs):
            return 1e3 * max(EFFICIENCY * (channel[rbs, ue, None] >= np.arange(29)).sum(axis=0))
    else:
        channel, link = gaussian((5, 3, 1), seed), SHANNON

        def bits_of(ue, rbs):
            return 1e3 * np.log2(1 + 10 * abs(channel[rbs, ue]) ** 2).sum()

    trace, best = (
        trace_of(channel, rb_bandwidth_hz=1e6),
        best_by_brute_force(bits_of, 5, backlog_bits),
    )
    delivered = {
        name: tk.replay(trace, name, link=link, traffic=[backlog_bits])["delivered_bits"].sum()
        for name in ("pf-optimal", "pf-ascent", "gpf", "pf")
    }
    assert delivered["pf-optimal"] == pytest.approx(best, abs=3)  # each user's bits are whole
    assert 0.6 * best <= min(delivered.values()) <= max(delivered.values()) <= best + 0.01


@pytest.mark.parametrize("name", ALL)
def test_a_covered_backlog_gets_no_further_rb(name):
    """An RB carries 5,554 bits. Three users need 1, 3 and no RBs, and the last all that is left."""
    trace = trace_of(np.full((10, 4), 28), rb_bandwidth_hz=1e6)
    result = tk.replay(trace, name, traffic=[[100, 12_000, 0, 33_000]], detail=True)
    assert result["scheduled"].sum("rb").values.tolist() == [[1, 3, 0, 6]]


@pytest.mark.parametrize("name", ALL)
def test_queues_that_never_run_out_are_full_buffers(name):
    trace = tk.synthesize("mcs", n_tti=1, n_rb=9, n_ue=4)
    full, queued = (
        tk.replay(trace, name, traffic=traffic, detail=True)["scheduled"]
        for traffic in (None, tk.Traffic("constant", 1e9))
    )
    np.testing.assert_array_equal(full, queued)


@pytest.mark.parametrize("name", SOLVERS)
def test_under_shannon_rates_each_rb_goes_to_the_best_weighted_capacity(name):
    """Both users are above the highest MCS's threshold, so that a table would see a tie."""
    snr = np.array([[1e3, 1e4], [1e5, 1e4], [1e-2, 2e-2]])
    result = tk.replay(trace_of(np.sqrt(snr / 10)[..., None] + 0j), name, link=SHANNON)
    expected = [np.log2(1 + 1e5), np.log2(1 + 1e4) + np.log2(1.02)]
    np.testing.assert_allclose(result["rate_bps"][0], expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["pf-ascent", "max-weight"])
@pytest.mark.parametrize("rate_bps", [None, 3e7])
def test_a_search_leaves_no_user_ahead_of_one_with_the_same_channel(name, rate_bps):
    """The best decisions give the three users very unequal sets of RBs."""
    mcs = np.repeat([[3], [20], [25], [9], [14], [28], [11]], 3, axis=1)
    traffic = rate_bps and tk.Traffic("constant", rate_bps)
    result = tk.replay(trace_of(mcs[None], rb_bandwidth_hz=1e6), name, traffic=traffic, n_tti=300)
    mean_bps = result["rate_bps"].mean("tti")
    np.testing.assert_allclose(mean_bps, mean_bps.mean(), rtol=0.02)


def test_rounding_does_not_decide_between_users_of_equal_gain():
    h = np.array([7.0, 7.0 * (1 + 2e-7), 6.99]).reshape(1, 1, 3, 1)
    result = tk.replay(trace_of(h), "max-rate", link=tk.Link(rate="shannon"), n_tti=10)
    assert (result["rate_bps"] > 0).sum("tti").values.tolist() == [5, 5, 0]


def test_max_rate_shares_among_the_best_whatever_their_index():
    trace = trace_of(np.tile([28, 5, 5, 28, 5, 5, 5, 5, 5, 5], (10, 1)))
    rate_bps = tk.replay(trace, "max-rate", n_tti=100)["rate_bps"].mean("tti").values
    np.testing.assert_allclose(rate_bps[[0, 3]], 5 * EFFICIENCY[28])
    assert rate_bps.sum() == pytest.approx(10 * EFFICIENCY[28])


@pytest.mark.parametrize(("n_rb", "n_ue"), [(2, 2), (4, 2), (6, 4), (2, 6), (3, 5)])
def test_round_robin_gives_every_user_every_rb_equally_often(n_rb, n_ue):
    trace = trace_of(np.full((n_rb, n_ue), 9))
    result = tk.replay(trace, "round-robin", n_tti=n_ue * 12, detail=True)
    assert (result["scheduled"].sum("tti") == 12).all()


@pytest.mark.parametrize(("start", "first_tti"), [("common", 111), ("own-share", 1)])
def test_when_a_weak_user_is_first_served(start, first_tti):
    scheduler = tk.scheduler("pf", first_average=start)
    served = tk.replay(trace_of([[28, 0]] * 10), scheduler, n_tti=120)["rate_bps"].values[:, 1] > 0
    assert served.argmax() == pytest.approx(first_tti, abs=1)


def test_the_online_depth_follows_the_channel_from_the_past_alone():
    """Two RBs at MCS 25 beat one at 28, three rungs higher. Later both RBs have 28."""
    trace = trace_of(np.array([[[28], [25]]] * 40 + [[[28], [28]]] * 80))
    result = tk.replay(trace, tk.scheduler("gpf", depth="online", depth_period_tti=2))
    # The tabulated depth comes first. 27 of the last 30 records are new once TTI 92 is solved.
    assert result["mcs_depth"].values.tolist() == [6] + [4] * 92 + [1] * 27
    np.testing.assert_allclose(result["rate_bps"][:40], 2 * EFFICIENCY[25])


def test_the_online_depth_is_looked_up_by_the_number_of_active_users():
    """Alone, user 0 needs a depth of 4. With user 1 to take its weaker RB, it needs 1."""
    trace = trace_of(np.array([[[28, -1], [25, -1]], [[28, -1], [25, 28]]] * 50))
    scheduler = tk.scheduler("gpf", depth="online", depth_period_tti=1, window=10**6)
    assert tk.replay(trace, scheduler)["mcs_depth"].values[-4:].tolist() == [4, 1, 4, 1]


def test_the_online_depth_of_one_user_says_nothing_of_two():
    trace = trace_of(np.array([[[28, -1], [25, -1]]] * 3 + [[[28, -1], [25, 28]]]))
    result = tk.replay(trace, tk.scheduler("gpf", depth="online", depth_period_tti=1))
    assert result["mcs_depth"].values.tolist() == [6, 4, 4, 6]
