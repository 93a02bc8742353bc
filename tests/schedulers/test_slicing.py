import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference import phy as reference
from tests.reference.slicing import NumpyDelta

LINK = tk.Link(tx_power_w=4, noise_w=1, rate="shannon")
ORTHOGONAL = ["dro", "dro-parallel", "slice-greedy", "slice-greedy-plus", "slice-optimal"]
SHARING = ["drs", "drs-parallel", "rs-es", "slice-projection"]
every = pytest.mark.parametrize("name", ORTHOGONAL + SHARING)


def rates(h, ues):
    return np.log2(1 + reference.pinv_sinr(h[list(ues)], h[list(ues)], 4 / len(ues), 1))


def best_set(h, pool, max_layers, first=(), weights=None):
    sets = [
        (*first, *one)
        for n in range(max_layers + 1 - len(first))
        for one in itertools.combinations(pool, n)
    ]
    weights = np.ones(len(h)) if weights is None else weights
    return max(filter(None, sets), key=lambda one: rates(h, one) @ weights[list(one)])


def run(h, name, slices, n_tti=1, link=LINK, **options):
    scheduler = tk.scheduler(name, **options)
    return tk.replay(trace_of(h), scheduler, link=link, slices=slices, n_tti=n_tti, detail=True)


@settings(max_examples=25)
@given(st.integers(0, 999))
def test_querying_schedulers_equal_brute_force(seed):
    h, members = gaussian((6, 7, 3), seed), [[0, 1, 2, 3], [4, 5], [6]]
    sla = np.random.default_rng(seed).uniform(1, 9, 3)
    slices = [tk.Slice(str(n), ues, sla[n]) for n, ues in enumerate(members)]
    rate = np.array([[rates(one, best_set(one, ues, 3)).sum() for one in h] for ues in members])

    owners = np.array(list(itertools.product(range(-1, 3), repeat=6)))
    carried = ((owners[:, None] == np.arange(3)[:, None]) * rate).sum(axis=2)
    counts = (owners >= 0).sum(axis=1)[(carried >= sla).all(axis=1)]
    result = run(h, "slice-optimal", slices)
    assert result["proven_optimal"].item() == bool(len(counts))
    assert result["rbs_used"].item() == counts.min(initial=6)

    for name in ("slice-greedy", "slice-greedy-plus"):
        owed, free = sla.copy(), rate.copy()
        while owed.max() > 0 and free.any():
            asking = owed == owed.max() if name.endswith("plus") else owed > 0
            number, rb = np.unravel_index((free * asking[:, None]).argmax(), free.shape)
            owed[number] -= rate[number, rb]
            free[:, rb] = 0
        delivered = tk.analysis.slice_rate(run(h, name, slices))[0]
        np.testing.assert_allclose(delivered, sla - owed, rtol=1e-4, atol=1e-9)


@given(st.integers(0, 999), st.integers(1, 4))
def test_rs_es_equals_brute_force(seed, max_layers):
    h = gaussian((1, 8, 4), seed)
    slices = [tk.Slice("a", range(3), 99), tk.Slice("b", range(3, 7), 50)]
    first = np.linalg.norm(h[0, :3], axis=1).argmax()
    expected = best_set(h[0], np.delete(np.arange(7), first), max_layers, [first])
    scheduled = run(h, "rs-es", slices, max_layers=max_layers)["scheduled"]
    assert np.flatnonzero(scheduled).tolist() == sorted(expected)


def test_projection_comes_close_to_brute_force_and_swaps_bring_it_closer():
    slices = [tk.Slice("a", range(4), 99), tk.Slice("b", range(4, 9), 66)]
    weights, shares = np.repeat([99, 66], [4, 5]), []
    for seed in range(30):
        h = gaussian((1, 9, 4), seed)
        best = list(best_set(h[0], range(9), 4, weights=weights))
        found = [
            run(h, "slice-projection", slices, swap_passes=n)["rate_bps"].values[0] for n in (0, 2)
        ]
        shares.append(np.array(found) @ weights / (rates(h[0], best) @ weights[best]))
    plain, swapped = np.array(shares).T
    assert 0.96 < plain.mean() < swapped.mean() <= swapped.max() < 1 + 1e-5


def test_projection_tries_rbs_beyond_the_strongest():
    h = np.array([[[3, 0], [3, 0.1]], [[2.9, 0], [0, 2.9]]])
    for trials, rb in [(1, 0), (2, 1)]:
        result = run(h, "slice-projection", [tk.Slice("a", [0, 1], 1)], rb_trials=trials)
        assert np.flatnonzero(result["scheduled"].any("ue")).tolist() == [rb]


@every
@pytest.mark.parametrize("rate", ["mcs", "shannon"])
def test_slas_are_met_and_private_slices_share_nothing(name, rate):
    h = tk.synthesize("clustered", n_tti=12, n_rb=20, n_ue=12, n_antenna=16)["h"].values
    slices = [tk.Slice(f"s{n}", range(n, 12, 3), 10 + 5 * n, private=n == 1) for n in range(3)]
    result = run(h, name, slices, 12, tk.Link(rate=rate), max_layers=4)
    assert tk.analysis.sla_violation_rate(result).max() == 0
    assert result["rbs_used"].mean() < 8
    present = result["scheduled"].groupby("slice").any()
    assert present.sum("slice").max() == (1 if name in ORTHOGONAL else 2)
    assert present.sum("slice").where(present.sel(slice="s1")).max() == 1


@every
@pytest.mark.filterwarnings("ignore:Slice 'empty' has no users")
def test_empty_tiny_free_and_hopeless_slices(name):
    h = gaussian((5, 6, 4))
    h[:, 0] = 0
    slices = [
        tk.Slice("dark", [0], 1e9),
        tk.Slice("empty", [], 1e9),
        tk.Slice("free", [1]),
        tk.Slice("tiny", [2], 0.1),
    ]
    result = run(h, name, slices, 2)
    assert result["rbs_used"].values.tolist() == [1, 0]
    assert np.flatnonzero(result["rate_bps"][0]).tolist() == [2]
    for wanting_all in ([tk.Slice("impossible", [3, 4], 1e9)], []):
        assert run(h, name, wanting_all, 2)["rbs_used"].values.tolist() == [5, 5]


@every
def test_the_pf_policy_evens_out_its_own_slice_only(name):
    h = gaussian((6, 8, 2)) * np.tile([4, 3, 2, 1], 2)[:, None].astype(np.float32)
    slices = [tk.Slice("fair", range(4), 5, policy="pf"), tk.Slice("fast", range(4, 8), 5)]
    result = run(h, name, slices, 150, max_layers=1)
    fair, fast = tk.analysis.jain_index(result, per_slice=True).values
    assert fast < 0.55 < fair


def test_pf_merit_is_the_papers():
    class NumpyPf(NumpyDelta):
        def merit(self, gain, observation):
            merit = gain.astype(float)
            for members in self.member:
                received = observation.delivered_bits[members]
                share = np.maximum(received / received.max(), 1e-3) if received.any() else 1
                merit[:, members] = gain[:, members] / gain[:, members].max() / share
            return merit

    trace = trace_of(gaussian((8, 5, 12, 6)))
    slices = [tk.Slice("a", range(5), 4, policy="pf"), tk.Slice("b", range(5, 12), 7, policy="pf")]
    ours, plain = (
        tk.replay(trace, one, link=LINK, slices=slices, detail=True)["scheduled"]
        for one in (tk.scheduler("dro", max_layers=3), NumpyPf(orthogonal=True, max_layers=3))
    )
    np.testing.assert_array_equal(ours[1:], plain[1:])


@pytest.mark.parametrize("name", ["dro", "drs"])
def test_parallel_rounds_adapt_and_do_not_depend_on_threads(name):
    h = tk.synthesize("clustered", n_tti=30, n_rb=30, n_ue=40, n_antenna=16)["h"].values
    slices = [tk.Slice(f"s{n}", range(n, 40, 4), 50) for n in range(4)]
    serial = run(h, name, slices, 30, max_layers=4)
    one, two = (run(h, f"{name}-parallel", slices, 30, max_layers=4, threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one["scheduled"], two["scheduled"])
    np.testing.assert_array_equal(two["scheduled"][0], serial["scheduled"][0])
    assert two["rounds"][1:].mean() < two["rbs_used"].mean() / 2


@pytest.mark.parametrize(
    ("name", "message"), [("slice-optimal", r"1.85e\+8 sets.*Use dro"), ("rs-es", "Use drs")]
)
def test_a_hopeless_search_is_refused_with_its_size(name, message):
    with pytest.raises(tk.TracekitError, match=message):
        run(gaussian((44, 22, 22)), name, [], max_layers=22)


@pytest.mark.parametrize(("carry_over", "expected"), [(True, [2, 1, 2, 1]), (False, [2, 2, 2, 2])])
def test_greedy_keeps_or_forgets_a_surplus(carry_over, expected):
    h = np.full((3, 1, 1), 0.5)  # 1 bit/s/Hz on each RB
    result = run(h, "slice-greedy", [tk.Slice("a", [0], 1.45)], 4, carry_over=carry_over)
    assert result["rbs_used"].values.tolist() == expected


@pytest.mark.parametrize("exponent", [0.4, 0.7, 1])
def test_projection_gives_a_pf_slice_its_alpha_fair_rates(exponent):
    """Users who take turns at rates r get shares in proportion to r^(1/α) (Mo and Walrand)."""
    efficiency = np.array([2.0, 3.0, 4.0])
    h = np.sqrt((2**efficiency - 1) / 4).reshape(1, 3, 1)
    slices = [tk.Slice("a", range(3), 99, policy="pf")]
    result = run(h, "slice-projection", slices, 400, fairness_exponent=exponent)
    got, expected = result["rate_bps"].values.mean(axis=0), efficiency ** (1 / exponent)
    np.testing.assert_allclose(got / got.sum(), expected / expected.sum(), atol=0.01)
