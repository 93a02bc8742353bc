import numpy as np
from hypothesis import given, strategies as st

from tests.helpers import gaussian
from tracekit.phy.combining import Air
from tracekit.phy.interference import interference


@given(st.integers(0, 999), st.integers(1, 19), st.integers(1, 13), st.sampled_from([1, 1, 2]))
def test_the_covariance_is_the_sum_over_other_cells_layers(seed, n_ue, n_antenna, n_rx):
    rng = np.random.default_rng(seed)
    h = gaussian((3, 4, n_ue, n_antenna, n_rx), seed).astype(np.complex64)
    weights = gaussian((3, 4, 3, n_antenna), seed + 1).astype(complex)
    is_on, cell_of_ue = rng.random((3, 4, 3)) < 0.4, rng.integers(0, 3, n_ue)
    arriving = np.einsum("cbuar,cbla,cbl->cbulr", h, weights, is_on)
    is_foreign = cell_of_ue != np.arange(3)[:, None]
    expected = np.einsum("cbulr,cbuls,cu->burs", arriving, arriving.conj(), is_foreign)
    found = interference(h, Air(np.where(is_on, 0, -1), weights), cell_of_ue)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)
