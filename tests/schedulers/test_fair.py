import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference import fair as reference
from tracekit.base.arrays import frozen
from tracekit.engine.setup import set_up
from tracekit.schedulers.fair.base import Problem
from tracekit.trace.dataset import checked_trace

CHOOSERS = ["gpf", "pf-ascent", "pf-alg1", "pf-unified", "pf-greedy"]
ALL = [*CHOOSERS, "pf-optimal", "pf", "max-rate", "round-robin", "sus"]


def problems(max_rb, max_ue, top=28):
    def drawn(n_rb, n_ue, seed, equal_weights):
        rng = np.random.default_rng(seed)
        tops = rng.integers(-1, top + 1, n_ue)
        supported = rng.integers(np.maximum(tops - 12, -1), tops + 1, (n_rb, n_ue))
        weights = rng.uniform(0.7, 1.3, n_ue) / reference.EFFICIENCY[tops]
        return frozen(supported, np.int8), np.ones(n_ue) if equal_weights else weights

    sizes = st.integers(1, max_rb), st.integers(1, max_ue)
    return st.builds(drawn, *sizes, st.integers(0, 9999), st.sampled_from([False, False, True]))


def solved(name, problem, **options):
    scheduler = tk.scheduler(name, **options)
    scheduler.start(set_up(checked_trace(trace_of(problem[0])), tk.Link(), (), seed=5).cell)
    return scheduler._solve(Problem(*problem, 7))


@given(problems(12, 3))
def test_the_optimum_equals_brute_force(problem):
    decision = solved("pf-optimal", problem)
    assert reference.objective(*problem, decision) == pytest.approx(reference.brute_force(*problem))
    assert decision.report["optimality_gap"] < 1e-6


@functools.cache
def hard_problems():
    """Those that the ascent does not solve, each with its optimum."""
    hard = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        problem = frozen(rng.integers(0, 7, (20, 4)), np.int8), rng.uniform(0.8, 1.2, 4)
        best = reference.brute_force(*problem)
        if reference.objective(*problem, solved("pf-ascent", problem)) < best * (1 - 1e-6):
            hard.append((problem, best))
    return hard


def test_the_optimum_equals_brute_force_where_the_ascent_does_not():
    assert len(hard_problems()) >= 5
    for problem, best in hard_problems():
        assert reference.objective(*problem, solved("pf-optimal", problem)) == pytest.approx(best)


def test_further_starts_never_harm_the_ascent_and_sometimes_help():
    rises = [
        np.diff([reference.objective(*one, solved("pf-ascent", one, starts=n)) for n in (1, 4)])
        for one, _ in hard_problems()
    ]
    assert min(rises) > -1e-5
    assert max(rises) > 0.01


@given(problems(40, 12))
def test_nobody_beats_the_optimum(problem):
    best = reference.objective(*problem, solved("pf-optimal", problem))
    for name in CHOOSERS:
        assert reference.objective(*problem, solved(name, problem)) <= best * (1 + 1e-6)


def test_a_time_limit_leaves_an_honest_gap():
    problem = hard_problems()[0][0]
    rushed = solved("pf-optimal", problem, time_limit_s=1e-9)
    found, best = (
        reference.objective(*problem, one) for one in (rushed, solved("pf-optimal", problem))
    )
    assert 0 < 1 - found / best <= rushed.report["optimality_gap"] < 0.1


@given(problems(70, 40), st.integers(1, 9), st.sampled_from([1, 7, 300, 700]))
def test_gpf_equals_a_plain_numpy_version(problem, depth, samples):
    plain = reference.objective_of_mcs(*problem, reference.gpf(*problem, depth, samples, 5, 7))
    ours = solved("gpf", problem, depth=depth, samples=samples)
    assert reference.objective(*problem, ours) == pytest.approx(plain, rel=1e-5)


@given(problems(70, 30))
def test_no_single_change_improves_on_the_ascent(problem):
    decision = solved("pf-ascent", problem)
    n_ue = len(decision.mcs)
    changed = np.where(np.eye(n_ue, dtype=bool), np.arange(29)[:, None, None], decision.mcs)
    found = reference.objective(*problem, decision)
    assert reference.objective_of_mcs(*problem, changed).max() == pytest.approx(found, rel=2e-5)


@pytest.mark.parametrize("seed", range(8))
def test_greedy_and_unified_equal_a_plain_version(seed):
    rng = np.random.default_rng(seed)
    problem = frozen(rng.integers(-1, 29, (35, 6)), np.int8), rng.uniform(0.5, 1.5, 6)
    for decision, limit in [
        (solved("pf-greedy", problem), 6),
        (solved("pf-unified", problem, max_users=2), 2),
    ]:
        np.testing.assert_array_equal(decision.mcs, reference.greedy(*problem, limit))


def test_worked_example():
    """User 0 leads on all RBs. One RB at MCS 28 carries less than two at 20."""
    trace = trace_of([[28, 10], [20, 10], [11, 10]])
    expected = {
        "pf-alg1": [2 * 3.3223, 0],
        "pf": [2 * 3.3223, 0],
        "max-rate": [2 * 3.3223, 0],
        "pf-optimal": [5.5547, 2 * 1.3281],
        "round-robin": [5.5547, 1.3281],
    }
    for name, rates in expected.items():
        np.testing.assert_allclose(tk.replay(trace, name)["rate_bps"][0], rates, err_msg=name)


@pytest.mark.parametrize("name", sorted(set(ALL) - {"max-rate"}))
def test_static_users_get_equal_time(name):
    rate_bps = tk.replay(trace_of([[0, 9, 28]]), name, n_tti=900)["rate_bps"][300:].mean("tti")
    np.testing.assert_allclose(rate_bps, np.array([0.2344, 1.3262, 5.5547]) / 3, rtol=0.03)


@pytest.mark.parametrize("name", ALL)
def test_users_out_of_coverage_are_skipped_and_served_on_their_return(name):
    mcs = np.full((60, 2, 3), 5)
    mcs[:, :, 0] = mcs[:50, :, 1] = mcs[20] = -1
    options = {} if name in ("max-rate", "round-robin") else {"window": 1}
    result = tk.replay(trace_of(mcs), tk.scheduler(name, **options))
    served = result["rate_bps"].values > 0
    assert served.any(axis=1).tolist() == [tti != 20 for tti in range(60)]
    assert served.any(axis=0).tolist() == [False, True, True]
    assert tk.replay(trace_of([[3]]), name)["rate_bps"].item() == pytest.approx(0.4902)


@given(
    st.integers(0, 999),
    st.integers(2, 8),
    st.floats(0.2, 1),
    st.sampled_from([0.01, 30, 1e5]),
    st.booleans(),
)
def test_sus_equals_a_plain_numpy_version(seed, max_layers, threshold, power_w, shared):
    n_ue = [21, 64, 150][seed % 3]  # the kernel looks through them in runs of 64
    h = gaussian((3, n_ue, 6), seed)
    scheduler = tk.scheduler(
        "sus", max_layers=max_layers, correlation_threshold=threshold, window=2
    )
    mode = "shared" if shared else "per_layer"
    link = tk.Link(tx_power_w=power_w, noise_w=1, rate="shannon", power_mode=mode)
    result = tk.replay(trace_of(h), scheduler, link=link, n_tti=2, detail=True)
    weights = 2 / (3 / n_ue + result["rate_bps"].values[0])
    for rb, row in enumerate(result["scheduled"].values[1]):
        snr = power_w * np.linalg.norm(h[rb], axis=1) ** 2
        limits = min(max_layers, 6), threshold, shared
        expected = reference.sus(h[rb].astype(complex), snr, weights, *limits)
        assert np.flatnonzero(row).tolist() == sorted(expected)


def test_sus_keeps_private_slices_apart():
    slices = [tk.Slice("a", [0, 1], private=True), tk.Slice("b", [2])]
    result = tk.replay(trace_of(np.eye(4)[None]), "sus", slices=slices, n_tti=2, detail=True)
    assert result["scheduled"].values[:, 0].tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]


def test_calibration_finds_the_depth_that_a_worked_example_needs():
    """Two RBs at MCS 25 beat one at 28, which lies three rungs higher."""
    trace = trace_of(np.array([[[28], [25]]] * 5 + [[[28], [28]]] * 4))
    assert [tk.calibrate_gpf_depth(trace, share) for share in (0.6, 0.9)] == [1, 4]


def test_an_mcs_outside_the_table_is_an_error():
    with pytest.raises(tk.TracekitError, match="MCS 29 in TTI 0, but mcs_table1 ends at 28"):
        tk.replay(trace_of([[29]]), "gpf")


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("source", ["kuleuven", "deepmimo"])
def test_runs_on_real_data(real_trace, name, source):
    trace = real_trace(source).isel(ue=slice(0, None, 40 if source == "deepmimo" else 1))
    served = tk.replay(trace, name, n_tti=12)["rate_bps"].sum("tti") > 0
    assert served.any()
    assert not (served & ~trace.get("reachable", np.True_)).any()
