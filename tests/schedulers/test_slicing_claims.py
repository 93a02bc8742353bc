"""What the slicing page's figures rest on: the bound, the tuning of rivals, and our saving."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize

import tracekit as tk
from benchmarks.slicing_trials import (
    THRESHOLDS,
    bound_of,
    fewest_rbs_without_interference,
    figures_of,
    tuned,
)
from tests.helpers import trace_of

LINK = tk.Link(tx_power_w=10, noise_w=1, power_mode="per_layer", rate="shannon")


def case_of(seed, policy="max-rate", n_tti=40):
    trace = tk.synthesize("clustered", n_tti=n_tti, n_rb=16, n_ue=48, n_antenna=32, seed=seed)
    slices = [tk.Slice(f"s{n}", range(12 * n, 12 * n + 12), 25e6, policy=policy) for n in range(4)]
    return {"trace": trace.compute(), "link": LINK, "slices": slices}


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_the_bound_is_just_below_the_lp_over_all_sets_of_users(seed):
    efficiency = np.random.default_rng(seed).uniform(1, 8, (6, 8, 5))
    slice_of_ue, owed = np.array([0, 0, 0, 1, 1]), np.array([25.0, 14.0])
    sets = np.array([np.isin(range(5), one) for one in itertools.combinations(range(5), 2)])
    carried = np.einsum("trk,nk,sk->strn", efficiency, sets, slice_of_ue == [[0], [1]])
    rows = np.vstack([-carried.reshape(2, -1) / 6, np.kron(np.eye(48), np.ones(len(sets)))])
    fewest = optimize.linprog(np.ones(rows.shape[1]) / 6, rows, [*-owed, *[1] * 48]).fun
    bound = fewest_rbs_without_interference(efficiency, slice_of_ue, owed, 2)
    assert 0.99 * fewest < bound < fewest + 1e-6


def test_orthogonal_users_reach_the_bound():
    h = np.tile(np.eye(4) * 1.5**0.5, (9, 1, 1))  # 4 bit/s/Hz for each layer
    case = {"trace": trace_of(h), "link": LINK, "slices": [tk.Slice("a", range(4), 40)]}
    assert bound_of(case, 2) == pytest.approx(5, rel=1e-3)
    assert figures_of(case, "drs", {"max_layers": 2})["rbs"] == 5


def test_tuning_finds_the_best_of_the_whole_grid():
    case, keys = case_of(100, n_tti=6), ("companions", "correlation_threshold", "max_layers")
    grid = itertools.product(("groups", "greedy"), THRESHOLDS, (2, 8))
    runs = [figures_of(case, "drs", dict(zip(keys, one, strict=True))) for one in grid]
    fewest = min(one["rbs"] for one in runs if one["attained"] > 0.999)
    assert figures_of(case, "drs", tuned([case], "drs", (2, 8)))["rbs"] == fewest


def test_under_pf_projection_serves_all_as_evenly_as_tuned_drs_on_fewer_rbs():
    options = tuned([case_of(100, "pf", 10)], "drs", (16, 8))
    case = case_of(0, "pf")
    rival, ours = figures_of(case, "drs", options), figures_of(case, "slice-projection", {})
    assert bound_of(case, 16) < ours["rbs"] < rival["rbs"]
    assert ours["jain"] >= rival["jain"]
    assert ours["unserved"] == 0
    assert ours["attained"] > 0.999
