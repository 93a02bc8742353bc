import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.reference import phy as reference


@given(
    n_ue=st.integers(1, 27),
    n_antenna=st.integers(1, 13),
    scale=st.sampled_from([1e-22, 1.0, 1e17]),
    seed=st.integers(0, 999),
)
def test_correlation_matches_numpy(n_ue, n_antenna, scale, seed):
    h = gaussian((3, 23, n_ue, n_antenna), seed)
    found = tk.analysis.correlation(trace_of(h * np.float32(scale)).chunk(tti=2))
    assert found.dims == ("ue", "ue_other")
    np.testing.assert_allclose(found, reference.correlation(h).mean(axis=(0, 1)), atol=1e-5)


def test_entries_out_of_coverage_do_not_count():
    h = np.array([[[1, 0], [1, 1j], [0, 0]], [[1, 0], [0, 0], [0, 0]]])
    expected = [[1, 0.5**0.5, 0], [0.5**0.5, 1, 0], [0, 0, 0]]
    np.testing.assert_allclose(tk.analysis.correlation(trace_of(h)), expected, atol=1e-6)


def test_radio_units_count_as_more_antennas():
    h = gaussian((2, 3, 4, 5))
    found = tk.analysis.correlation(tk.from_array(h, ("ru", "rb", "ue", "antenna")))
    expected = reference.correlation(np.concatenate(list(h), axis=-1)).mean(axis=0)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(n_ue=st.integers(1, 40), threshold=st.floats(0.05, 0.95), seed=st.integers(0, 999))
def test_groups_hold_no_correlated_pair_and_none_is_needless(n_ue, threshold, seed):
    h = gaussian((1, n_ue, 4), seed)
    conflict = (reference.correlation(h[0]) > threshold) & ~np.eye(n_ue, dtype=bool)
    groups = tk.analysis.group_users(trace_of(h), threshold).values
    assert not (conflict & (groups[:, None] == groups)).any()
    assert all(set(range(groups[ue])) <= set(groups[conflict[ue]]) for ue in range(n_ue))


def test_mistakes():
    with pytest.raises(tk.TracekitError, match="MCS indices"):
        tk.analysis.correlation(trace_of([[1, 2]]))
    with pytest.raises(tk.TracekitError, match="threshold is 50"):
        tk.analysis.group_users(trace_of([[[1.0]]]), 50)
