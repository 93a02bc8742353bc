import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit import analysis


@given(seed=st.integers(0, 999), threshold=st.floats(0.2, 0.9))
def test_the_lower_bound_never_exceeds_the_fewest_groups(seed, threshold):
    pairs = analysis.correlation(trace_of(gaussian((5, 3), seed)))
    ue, other = np.nonzero(np.triu(pairs.values > threshold, 1))
    every = np.array(list(itertools.product(range(5), repeat=5)))
    fewest = every[(every[:, ue] != every[:, other]).all(axis=1)].max(axis=1).min() + 1
    bound = analysis.group_lower_bound(pairs, threshold)
    assert fewest - 1 <= bound <= fewest <= analysis.group_users(pairs, threshold).max() + 1


@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_recovered_from_the_channels_alone(seed):
    trace = tk.synthesize("clustered", n_tti=4, seed=seed)
    order = np.random.default_rng(0).permutation(200)
    found = analysis.cluster_users(trace_of(trace["h"].values[:, :, order]))
    known = trace["cluster"].values[order]
    np.testing.assert_array_equal(found.values[:, None] == found.values, known[:, None] == known)
    assert analysis.cluster_score(found, known) == 1


def test_the_score_is_the_adjusted_rand_index():
    trace = trace_of(np.eye(2)[[0, 0, 1, 1]]).assign_coords(cluster=("ue", [0, 0, 1, 2]))
    found = analysis.cluster_users(trace, 2)
    assert analysis.cluster_score(found) == pytest.approx((1 - 1 / 3) / (1.5 - 1 / 3))
    with pytest.raises(tk.TracekitError, match="no cluster coordinate"):
        analysis.cluster_score(found.drop_vars("cluster"))


def test_groups_last_until_a_turning_user_crosses_the_threshold():
    angle = np.radians(np.arange(20) * 4)
    h = np.zeros((20, 1, 3, 3))
    h[:, 0, 0, 0], h[:, 0, 2, 2] = 1, 1
    h[:, 0, 1, 0], h[:, 0, 1, 1] = np.sin(angle), np.cos(angle)
    np.testing.assert_allclose(analysis.group_validity(trace_of(h)), [1] * 8 + [1 / 3] * 12)
    assert analysis.group_lifetime(trace_of(h), level=2 / 3) == pytest.approx(7.5e-3)


def test_the_thresholds_effect_on_two_users():
    """They correlate by 0.6, so zero forcing leaves each 0.64 of its gain, at half the power."""
    link = tk.Link(tx_power_w=100, noise_w=1)
    effect = analysis.threshold_effect(trace_of([[1, 0], [0.6, 0.8]]), [0.5, 0.7], link)
    assert effect["n_group"].values.tolist() == effect["lower_bound"].values.tolist() == [2, 1]
    np.testing.assert_allclose(effect["zf_efficiency"], [np.log2(101), 2 * np.log2(33)], rtol=1e-6)
