"""What JFCS must do by the paper's definitions, on cases that can be worked out."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian
from tracekit.engine import setup
from tracekit.link.rate_kernels import Curve
from tracekit.link.rates import CurveRates
from tracekit.schedulers.steering import mrt

NAMES = ["jfcs", "num-fra", "num-efsd", "num-nru"]
DESIGNS = ["zf", "mrt"]
SHANNON = tk.Link(rate="shannon")


def units(h):
    """Units of 1 W on 1 MHz, over noise of 1 W: 1 bit/s/Hz is 1,000 bits in a slot."""
    dims = ("tti", "ru", "ue", "antenna")[-np.ndim(h) :]
    return tk.from_array(h, dims, rb_bandwidth_hz=1e6, tx_power_w=1, noise_w=1)


def orthogonal(*snr):
    """One unit, whose whole power would give each user its ``snr``."""
    return units(np.eye(len(snr), len(snr) + 1)[None] * np.sqrt(snr)[:, None])


def weak_beside_strong(design, link, rate_bps, **terms):
    """User 0 needs most of the power for its traffic; user 1 always has data, and needs little."""
    slices = terms.pop("slices", ())
    scheduler = tk.scheduler("jfcs", design=design, **terms)
    traffic = tk.Traffic("constant", [rate_bps, 1e5])
    return tk.replay(
        orthogonal(4, 1000), scheduler, link=link, traffic=traffic, slices=slices, n_tti=120
    )


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("terms", "slots"),
    [
        ({}, 0.5),
        ({"delay_s": 0.06}, 3),
        ({"delay_risk": 0.2}, 2),
        ({"slices": [tk.Slice("a", [0], 1e3, delay_s=0.01, delay_risk=0.4)]}, 4),
    ],
)
def test_a_backlog_settles_at_what_markovs_inequality_allows(design, terms, slots):
    """Eq. (6): the arrivals of delay × risk. Water-filling alone would serve user 0 too slowly."""
    result = weak_beside_strong(design, SHANNON, 2.1e6, **terms)
    assert not result["minimum_rates_cut"].any()
    np.testing.assert_allclose(result["backlog_bits"][-20:, 0], slots * 2100, atol=5)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rate", ["mcs", "another curve"])
def test_the_least_power_is_that_of_the_links_own_rates(design, rate, monkeypatch):
    """Shannon's formula would give these 1.3 bit/s/Hz an SINR that carries less."""
    if rate != "mcs":
        curve = Curve(gap=1.5, max_sinr=100.0, scale=0.8)
        monkeypatch.setattr(setup, "rate_model", lambda link, table, band: CurveRates(curve, table))
    result = weak_beside_strong(design, tk.Link(), 1.3e6)
    assert not result["minimum_rates_cut"].any()
    assert result["backlog_bits"][:, 0].max() <= 0.5 * 1300 + 1


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
@pytest.mark.parametrize("name", ["jfcs", "num-fra"])
def test_a_slot_that_breaks_the_delay_bound_says_so(name, rate, design):
    scheduler, traffic = tk.scheduler(name, design=design), tk.Traffic("constant", 1.1e6)
    trace = units(gaussian((80, 1, 2, 4)) * (1.5 if rate == "mcs" else 1.1))
    result = tk.replay(trace, scheduler, link=tk.Link(rate=rate), traffic=traffic)
    broken = (result["backlog_bits"] > 0.5 * 1100 + 2).any("ue")
    assert 0 < broken.mean() < 1
    assert result["minimum_rates_cut"][broken].all()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("traffic", [None, tk.Traffic("constant", 2e7)], ids=["full", "overload"])
def test_rates_settle_at_the_greatest_utility(design, traffic):
    """Problem (8) by brute force. Under overload no minimum rate fits, and the weights decide."""
    share = np.linspace(0, 1, 2001)
    rates = np.log2(1 + np.array([share * 2, (1 - share) * 1000]))
    best = rates[:, np.log(1e-3 + rates / 50).sum(axis=0).argmax()]
    scheduler = tk.scheduler("jfcs", design=design, phi=0.02)
    result = tk.replay(orthogonal(2, 1000), scheduler, link=SHANNON, traffic=traffic, n_tti=300)
    assert best[0] > 1.2 * rates[0, 1000]  # which equal power gives
    np.testing.assert_allclose(result["rate_bps"][200:].mean("tti"), best * 1e6, rtol=0.03)
    np.testing.assert_allclose(result["admitted_bps"][200:].mean("tti"), best * 1e6, rtol=0.03)


@pytest.mark.parametrize("design", DESIGNS)
def test_num_fra_gives_equal_power(design):
    result = tk.replay(orthogonal(2, 1000), tk.scheduler("num-fra", design=design), link=SHANNON)
    np.testing.assert_allclose(result["rate_bps"][0], 1e6 * np.log2([2, 501]), rtol=1e-5)


def test_mrt_turns_down_a_stream_that_harms_more_than_it_carries():
    """Unit 1 reaches user 0 better than its own user. The optimum is found on a grid."""
    h = np.sqrt([[[100], [0.01]], [[30], [0.5]]])
    first, second = np.meshgrid(*2 * [np.linspace(0, 1, 101)])
    total = np.log2(1 + 100 * first / (1 + 30 * second))
    total += np.log2(1 + 0.5 * second / (1 + 0.01 * first))
    result = tk.replay(units(h), tk.scheduler("num-nru", design="mrt"), link=SHANNON)
    assert total.max() > 2 * total[-1, -1]
    assert result["rate_bps"].sum() == pytest.approx(1e6 * total.max(), rel=0.02)


def test_mrt_on_threads_gives_what_it_gives_alone():
    def solved(seed):
        rng = np.random.default_rng(seed)
        coupling = rng.exponential(3, (6, 6)) + np.diag(rng.uniform(30, 300, 6))
        weights = np.array([1, 1e-3, 1e-3, 1, 1e-3, 1e-3])  # so that the minimum rates bind
        problem = mrt.Problem(coupling, np.arange(6) // 3, weights, np.full(6, 0.4))
        return list(mrt.improvements(problem, mrt.feasible_start(problem), 8))[-1]

    alone = list(map(solved, range(16)))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solved, range(16))), alone)


def test_admitted_rates_start_far_above_the_served_ones_and_fall_as_the_docs_say():
    trace, scheduler = orthogonal(15), tk.scheduler("jfcs", phi=2)
    admitted = tk.replay(trace, scheduler, link=SHANNON, n_tti=1000)["admitted_bps"].values[:, 0]
    settling = round(2 / (4 / 50) ** 2)  # φ / r², for a rate r in units of 50 × the bandwidth
    assert admitted[0] == 3 * 50e6
    assert 1.15 < admitted[settling] / 4e6 < 1.2
    assert admitted[3 * settling] / 4e6 == pytest.approx(1.02, abs=0.005)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
@pytest.mark.parametrize("traffic", [None, tk.Traffic("constant", 2e7)], ids=["full", "overload"])
@pytest.mark.parametrize("name", ["jfcs", "num-fra"])
def test_users_with_one_channel_get_equal_shares(name, traffic, rate, design):
    trace = units(np.broadcast_to(5 * gaussian((2, 1, 4)), (2, 3, 4)))
    scheduler = tk.scheduler(name, design=design, phi=0.01)
    result = tk.replay(trace, scheduler, link=tk.Link(rate=rate), traffic=traffic, n_tti=150)
    mean = result["rate_bps"].mean("tti")
    assert mean.min() >= 0.9 * mean.max()


@pytest.mark.parametrize("link", [{}, {"rate": "shannon"}, {"csi_nmse_db": -30}])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", NAMES)
def test_light_traffic_is_delivered(name, design, link):
    trace, traffic = units(3 * gaussian((40, 2, 3, 8))), tk.Traffic("poisson", 1e5, packet_bits=200)
    scheduler = tk.scheduler(name, design=design)
    result = tk.replay(trace, scheduler, link=tk.Link(**link), traffic=traffic)
    assert (result["delivered_bits"].sum("tti") >= result["arrived_bits"][:-5].sum("tti")).all()


@pytest.mark.parametrize("nmse_db", [-30, -20])
def test_power_control_keeps_up_with_equal_power_under_csi_error(nmse_db):
    """Equal power overshoots the top level on strong paths, which serves it as a margin."""
    trace, link = tk.synthesize("multi-ru", n_tti=150, seed=7), tk.Link(csi_nmse_db=nmse_db)
    controlled, equal = (
        tk.replay(trace, name, link=link)["rate_bps"][50:].mean("tti") for name in NAMES[:2]
    )
    assert controlled.sum() > equal.sum()
    assert controlled.min() > 0.8 * equal.min()
