import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference import phy, phy as reference
from tests.reference.slicing import NumpyDelta

UNIT_LINK = tk.Link(tx_power_w=1, noise_w=1, power_mode="per_layer", rate="shannon")
both = pytest.mark.parametrize("name", ["dro", "drs"])


def users_by_rb(result):
    return [np.flatnonzero(row).tolist() for row in result["scheduled"][0].values]


@both
@given(
    rate=st.sampled_from(["mcs", "shannon"]),
    power_mode=st.sampled_from(["shared", "per_layer"]),
    max_layers=st.integers(2, 10),
    seed=st.integers(0, 999),
)
def test_decisions_equal_a_plain_numpy_version(name, rate, power_mode, max_layers, seed):
    rng = np.random.default_rng(seed)
    h = tk.synthesize(
        "clustered", n_tti=6, n_rb=9, n_ue=26, n_antenna=8, seed=seed, speed_m_per_s=20
    )["h"].values
    h[:, :, 3] = 0
    h[:, :, 5] = 0.5 * h[:, :, 4]
    assume(np.abs(phy.correlation(h) - 0.4).min() > 1e-6)  # or rounding decides a conflict
    slices = [
        tk.Slice(f"s{n}", ues, rng.uniform(0, 25), private=rng.random() < 0.3)
        for n, ues in enumerate(np.split(rng.permutation(26)[:24], [2, 9, 17]))
    ]
    options = {"max_layers": max_layers, "regroup_period_tti": 3, "correlation_threshold": 0.4}
    run = {"link": tk.Link(rate=rate, power_mode=power_mode), "slices": slices, "detail": True}
    ours = tk.replay(trace_of(h), tk.scheduler(name, **options), **run)
    plain = tk.replay(trace_of(h), NumpyDelta(orthogonal=name == "dro", **options), **run)
    np.testing.assert_array_equal(ours["scheduled"], plain["scheduled"])


@pytest.mark.parametrize(
    ("name", "expected"), [("dro", [[2], [0, 1], []]), ("drs", [[], [0, 1, 2], []])]
)
def test_worked_example(name, expected):
    """Orthogonal users. Slice a is owed most, and is strongest on RB 1; b is strongest on RB 0."""
    h = np.eye(3) * np.array([[1, 1, 9], [2, 2, 2], [1, 1, 1]])[..., None]
    slices = [tk.Slice("a", [0, 1], 4), tk.Slice("b", [2], 2)]
    assert (
        users_by_rb(tk.replay(trace_of(h), name, link=UNIT_LINK, slices=slices, detail=True))
        == expected
    )


def test_an_uncorrelated_user_goes_before_a_stronger_correlated_one():
    trace = trace_of([[[3.0, 0], [2, 0.5], [0, 1]]])
    for threshold, expected in [(0.5, [0, 2]), (1.0, [0, 1])]:
        scheduler = tk.scheduler("drs", correlation_threshold=threshold)
        assert users_by_rb(tk.replay(trace, scheduler, detail=True)) == [expected]


@both
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
def test_feasible_slas_are_met_in_every_tti_with_rbs_to_spare(name, rate):
    trace = tk.synthesize("clustered", n_tti=40, n_rb=30, n_ue=40, n_antenna=32)
    slices = [tk.Slice(f"s{n}", range(n, 40, 4), 5e6 * (n + 1)) for n in range(4)]
    result = tk.replay(
        trace, tk.scheduler(name, max_layers=8), slices=slices, link=tk.Link(rate=rate), detail=True
    )
    delivered = (
        result["rate_bps"].groupby("slice").sum().cumsum("tti").transpose("tti", "slice").values
    )
    owed = np.arange(1, 41)[:, None] * result["sla_bps"].values
    assert (delivered >= owed * (1 - 1e-5)).all()
    assert (delivered[-1] < owed[-1] * 1.1).all()
    assert result["rbs_used"].max() < 30
    slices_per_rb = result["scheduled"].groupby("slice").any().sum("slice")
    assert slices_per_rb.max() == (1 if name == "dro" else 4)


@both
@pytest.mark.parametrize("spread", [0, 1e-5, 1e-2])
def test_parallel_and_silent_users_and_too_few_antennas_give_right_rates(name, spread):
    h = gaussian((4, 12, 3))
    h[:, 1:8] = h[:, :1] + spread * h[:, 1:8]
    h[:, 8] = 0
    link = tk.Link(snr_db=60, rate="shannon")
    result = tk.replay(
        trace_of(h), tk.scheduler(name, correlation_threshold=1), link=link, detail=True
    )
    scheduled = result["scheduled"][0].values
    assert scheduled.sum(axis=1).tolist() == [3] * 4
    assert not scheduled[:, 8].any()
    expected = reference.rates_of_allocation(h, scheduled, result, "shannon")
    np.testing.assert_allclose(result["rate_bps"][0], expected, rtol=1e-4)


@both
@pytest.mark.parametrize("scale", [1e-7, 1e-20])
def test_the_scale_of_the_channel_changes_nothing(name, scale):
    h = tk.synthesize("clustered", n_tti=8, n_rb=12, n_ue=30, n_antenna=16)["h"].values
    slices = [tk.Slice("a", range(12), 60), tk.Slice("b", range(12, 30), 40)]
    plain, scaled = (
        tk.replay(
            trace_of(h * np.float32(factor)),
            tk.scheduler(name, max_layers=6),
            link=tk.Link(tx_power_w=10, noise_w=factor**2, rate="shannon"),
            slices=slices,
            detail=True,
        )
        for factor in (1, scale)
    )
    np.testing.assert_array_equal(scaled["scheduled"], plain["scheduled"])
    np.testing.assert_allclose(scaled["rate_bps"], plain["rate_bps"], rtol=1e-4)


@both
@pytest.mark.filterwarnings("ignore:Slice 'empty' has no users")
def test_hopeless_slices_are_a_result_and_starve_nobody_of_unusable_rbs(name):
    h = gaussian((5, 4, 4))
    h[:, 0] = 0
    slices = [
        tk.Slice("dark", [0], 1e9),
        tk.Slice("empty", [], 1e9),
        tk.Slice("free", [1]),
        tk.Slice("small", [2], 0.1),
    ]
    result = tk.replay(trace_of(h), name, slices=slices)
    assert (result["rate_bps"][0] > 0).values.tolist() == [False, False, True, False]
    assert result["rbs_used"].item() == 1
    assert tk.replay(trace_of(h), name, slices=[tk.Slice("greedy", [1, 2], 1e9)])["rbs_used"] == 5


@given(st.integers(0, 999), st.integers(2, 6), st.sampled_from([0.2, 0.4, 0.6]))
def test_greedy_companions_come_in_order_of_gain_in_passes_without_clashes(seed, n_layer, limit):
    h = gaussian((1, 12, 6), seed)
    clash = phy.correlation(h[0]) > limit
    assume(np.abs(phy.correlation(h) - limit).min() > 1e-6)
    gain = np.linalg.norm(h[0], axis=1)
    waiting, line = sorted(range(12), key=lambda ue: (ue >= 8, -gain[ue])), []
    while waiting and waiting[0] < 8:  # a pass starts with a user of the slice furthest behind
        taken = []
        for ue in waiting:
            taken += [] if clash[ue, taken].any() else [ue]
        waiting, line = [ue for ue in waiting if ue not in taken], line + taken
    slices = [tk.Slice("behind", range(8), 99), tk.Slice("other", range(8, 12), 50)]
    options = {"max_layers": n_layer, "correlation_threshold": limit, "companions": "greedy"}
    scheduler = tk.scheduler("drs", **options)
    result = tk.replay(trace_of(h), scheduler, link=UNIT_LINK, slices=slices, detail=True)
    assert users_by_rb(result) == [sorted(line[:n_layer])]


def test_the_groups_are_those_of_the_toolkit():
    class BestUsersGroup(tk.Scheduler):
        def decide(self, observation):
            groups, gain = observation.groups(0.5)[0], observation.gain[0]
            line = np.argsort(-gain)
            return tk.Decision([line[groups[line] == groups[line[0]]][:3]])

    trace, run = trace_of(gaussian((1, 30, 10))), {"link": UNIT_LINK, "detail": True}
    ours = tk.replay(trace, tk.scheduler("drs", max_layers=3), **run)
    assert users_by_rb(ours) == users_by_rb(tk.replay(trace, BestUsersGroup(), **run))
