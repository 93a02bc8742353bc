"""What the uplink schedulers must do by the paper's definitions, on cases with known answers."""

import cvxpy
import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit.engine import setup
from tracekit.link.rate_kernels import Curve
from tracekit.link.rates import CurveRates
from tracekit.phy.codebook import codebook

NAMES = ["hbf-joint", "hbf-offline", "hbf-online", "hbf-b2", "hbf-b1"]
CQI = tk.phy.mcs_table("cqi_table1")
ON_LEVELS = {"power": "mcs"}


def on_beams(snr, beams, n_tti=1, **options):
    """Each user lies on one of four orthogonal beams; its whole power gives ``snr`` (rb, ue)."""
    h = np.sqrt(np.asarray(snr, float))[..., None] * codebook(4, 4)[beams]
    h = np.broadcast_to(h, (n_tti, *h.shape))
    return trace_of(h, tx_power_w=1, noise_w=1, **options)


def first_rate(trace, name, link=None, **options):
    result = tk.replay(trace, tk.scheduler(name, **options), link=link or tk.Link())
    return result["rate_bps"][0].sum().item()


def small_drop(seed=0, n_tti=150):
    sizes = {"n_rb": 12, "n_ue": 6, "n_antenna": 16, "n_ue_antenna": 2, "block_rbs": 3}
    return tk.synthesize("mmwave", seed=seed, n_tti=n_tti, radius_m=30, **sizes).compute()


@pytest.mark.parametrize("rf_chains", [1, 3])
def test_b1_takes_the_beams_in_turn_whatever_their_load(rf_chains):
    trace = on_beams([[1, 300, 3, 30]], [0, 1, 2, 3], n_tti=8)
    result = tk.replay(trace, "hbf-b1", link=tk.Link(rf_chains=rf_chains), detail=True)
    served = [set(np.flatnonzero(row)) for row in result["rate_bps"].values]
    turns = (np.arange(8 * rf_chains) % 4).reshape(8, rf_chains)
    assert served == [set(row) for row in turns]


@pytest.mark.parametrize("name", ["hbf-joint", "hbf-offline", "hbf-online", "hbf-b2"])
def test_the_others_take_the_beams_with_most_rate_over_average_rate(name):
    """Eq. (1), with the window of 10 and the first average of 2 of §VI-C."""
    levels = np.array([3, 14, 6, 10])
    trace = on_beams([CQI.thresholds[levels] * 1.0001], [0, 1, 2, 3], n_tti=12)
    rates = tk.replay(trace, name, link=tk.Link(rf_chains=2))["rate_bps"].values
    average = np.full(4, 2.0)
    for rate in rates:
        best = np.argsort(-CQI.efficiency[levels] / average)[:2]
        np.testing.assert_allclose(rate, CQI.efficiency[levels] * np.isin(range(4), best))
        average += (rate - average) / 10


def test_extra_steps_look_past_a_prb_that_lowers_the_rate():
    """One user on equal PRBs, whose rate on n of them is n · f(SNR / n)."""
    counts = np.arange(1, 25)
    n_better = 0
    for snr in np.geomspace(2, 200, 12):
        reached = np.searchsorted(CQI.thresholds, snr / counts, "right")
        rates = counts * np.r_[0, CQI.efficiency][reached]
        first_peak = rates[np.argmax(np.diff(rates, append=0) <= 1e-9)]
        trace = on_beams(np.full((24, 1), snr), [0])
        assert first_rate(trace, "hbf-online") == pytest.approx(rates.max())
        assert first_rate(trace, "hbf-b2") == pytest.approx(first_peak)
        n_better += rates.max() > first_peak
    assert n_better > 6


@pytest.mark.parametrize("name", ["hbf-b2", "hbf-b1"])
def test_the_benchmarks_lack_only_the_extra_steps_while_every_beam_has_a_chain(name):
    trace = small_drop(n_tti=10)
    ours, benchmark = (
        tk.replay(trace, one)["rate_bps"]
        for one in (tk.scheduler("hbf-online", extra_steps=0), name)
    )
    np.testing.assert_array_equal(ours, benchmark)


def test_mcs_aware_power_spends_nothing_between_levels():
    """The power suffices for levels 9 and 8, and split equally it gives 8 on both PRBs."""
    trace = on_beams(np.full((2, 1), CQI.thresholds[[8, 9]].sum() * 1.001), [0])
    assert first_rate(trace, "hbf-online") == pytest.approx(2 * CQI.efficiency[8])
    assert first_rate(trace, "hbf-online", **ON_LEVELS) == pytest.approx(CQI.efficiency[8:10].sum())


@pytest.mark.parametrize(
    ("name", "options", "nmse_db", "kept"),
    [
        ("hbf-online", ON_LEVELS, -60, 0.97),
        ("hbf-online", ON_LEVELS, -40, 0.85),
        ("hbf-offline", {}, -60, 0.97),
    ],
)
def test_power_on_levels_survives_a_small_csi_error(name, options, nmse_db, kept):
    trace = small_drop(n_tti=60)
    exact, noisy = (
        tk.replay(trace, tk.scheduler(name, **options), link=tk.Link(rf_chains=4, csi_nmse_db=one))[
            "rate_bps"
        ].mean()
        for one in (None, nmse_db)
    )
    assert noisy > kept * exact


def test_the_margin_also_follows_an_error_that_the_link_does_not_state():
    """Late CSI of a channel that wavers by 1%: without a margin, half of the PRBs would fail."""
    waver = 1 + 0.01 * np.random.default_rng(0).normal(size=(200, 8, 1, 1))
    trace = on_beams(np.full((8, 1), 60), [0], n_tti=200)
    trace["h"] = trace["h"] * waver.astype(np.float32)
    exact, late = (
        tk.replay(trace, tk.scheduler("hbf-online", **ON_LEVELS), link=tk.Link(csi_delay_tti=one))[
            "rate_bps"
        ][20:].mean()
        for one in (0, 1)
    )
    assert late > 0.93 * exact


@pytest.mark.parametrize("curve", [Curve(), Curve(gap=3.0, max_sinr=12.0, scale=0.7)])
@pytest.mark.parametrize("name", NAMES)
def test_a_lone_user_gets_the_most_that_the_links_own_curve_allows(name, curve, monkeypatch):
    """The second curve is a kind of rate that no scheduler has heard of."""
    monkeypatch.setattr(setup, "rate_model", lambda link, table, band: CurveRates(curve, table))
    snr = np.array([400, 60, 25, 14, 0.05])
    share = cvxpy.Variable(5, nonneg=True)
    nats = cvxpy.log(1 + cvxpy.minimum(cvxpy.multiply(snr, share), curve.max_sinr) / curve.gap)
    best = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(nats)), [cvxpy.sum(share) <= 1]).solve()
    rate = first_rate(on_beams(snr[:, None], [0]), name, tk.Link(rate="shannon"))
    assert rate == pytest.approx(best * curve.scale / np.log(2), rel=1e-4)


@pytest.mark.parametrize("rate", ["mcs", "shannon"])
@pytest.mark.parametrize("beams", [[0, 1, 2, 3, 3], [3, 0, 3, 2, 1], [1, 1, 1, 1, 1]])
@pytest.mark.parametrize("name", NAMES)
def test_equal_users_get_equal_shares(name, beams, rate):
    """Users are equal if as many others share their beam."""
    trace, link = on_beams(np.full((3, 5), 40), beams), tk.Link(rf_chains=2, rate=rate)
    mean = tk.replay(trace, name, link=link, n_tti=60)["rate_bps"].mean("tti").values
    company = np.bincount(beams)[beams]
    for count in set(company):
        assert mean[company == count].min() > 0.92 * mean[company == count].max() > 0


@pytest.mark.parametrize("name", ["hbf-offline", "hbf-online", "hbf-b2"])
def test_nobody_starves_where_zero_forcing_cannot_tell_the_users_apart(name):
    """Each user has a beam of its own, on which it is hardly stronger than on the others."""
    g = np.ones((4, 4)) + 0.01 * np.eye(4)
    trace = trace_of(np.broadcast_to(10 * g @ codebook(4, 4), (2, 4, 4)), tx_power_w=1, noise_w=1)
    mean = tk.replay(trace, name, n_tti=40)["rate_bps"].mean("tti")
    in_turns = 2 * CQI.efficiency[CQI.thresholds <= 50].max() / 4
    np.testing.assert_allclose(mean, in_turns, rtol=0.15)


@pytest.mark.parametrize("name", ["kuleuven", "techtile"])
def test_eight_chains_starve_nobody_on_measured_channels(name, real_trace):
    trace = real_trace(name).isel(ue=slice(11), rb=slice(12))
    two, eight = (
        tk.replay(trace, "hbf-online", link=tk.Link(rf_chains=count), n_tti=60) for count in (2, 8)
    )
    assert eight["rate_bps"][30:].any("tti").all()
    assert tk.analysis.geometric_mean_rate(eight) > 0.8 * tk.analysis.geometric_mean_rate(two)


@pytest.mark.parametrize("link", [{}, {"rate": "shannon"}, {"csi_nmse_db": -30}])
@pytest.mark.parametrize("name", NAMES)
def test_light_traffic_is_delivered(name, link):
    trace = trace_of(gaussian((40, 4, 4, 4)), rb_bandwidth_hz=1e6)
    traffic = tk.Traffic("poisson", 2e5, packet_bits=400)
    result = tk.replay(trace, name, link=tk.Link(rf_chains=2, **link), traffic=traffic)
    assert (result["delivered_bits"].sum("tti") >= result["arrived_bits"][:-5].sum("tti")).all()
