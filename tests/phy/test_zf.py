import numpy as np
import pytest
from hypothesis import given, strategies as st

from tests.helpers import gaussian
from tests.reference import phy as reference
from tracekit.base.arrays import frozen
from tracekit.phy.gains import channel_gains
from tracekit.phy.zf import zf_gains


@given(
    n_rb=st.integers(1, 19),
    n_antenna=st.integers(1, 21),
    n_layer=st.integers(1, 9),
    scale=st.sampled_from([1e-22, 1e-7, 1.0, 1e17]),
    seed=st.integers(0, 999),
)
def test_gains_match_float64_with_any_sizes_holes_and_scale(n_rb, n_antenna, n_layer, scale, seed):
    rng = np.random.default_rng(seed)
    n_layer = min(n_layer, n_antenna)
    h = frozen(gaussian((n_rb, 11, n_antenna), seed) * np.float32(scale))
    ues = np.array([rng.permutation(11)[:n_layer] for _ in range(n_rb)])
    ues[rng.random(ues.shape) < 0.3] = -1
    expected = np.zeros(ues.shape)
    for rb, row in enumerate(ues):
        expected[rb, row >= 0] = reference.zf_gains(h[rb, row[row >= 0]].astype(complex))

    gains, singular = zf_gains(h, ues)

    assert not singular.any()
    np.testing.assert_allclose(gains, expected, rtol=5e-5)
    np.testing.assert_allclose(channel_gains(h), (abs(h.astype(complex)) ** 2).sum(-1), rtol=1e-6)


@pytest.mark.parametrize("angle", [1.0, 1e-1, 1e-2, 1e-3, 1e-4])
def test_two_users_at_an_angle_keep_sine_squared_of_their_gain(angle):
    h = frozen([[[2, 0], [3 * np.cos(angle), 3j * np.sin(angle)]]], np.complex64)
    gains, _ = zf_gains(h, np.array([[0, 1]]))
    np.testing.assert_allclose(gains[0], np.array([4, 9]) * np.sin(angle) ** 2, rtol=2e-5)


def test_a_singular_rb_is_flagged_and_spares_its_neighbours():
    h = gaussian((3, 3, 4))
    h[1, 2] = 2 * h[1, 0]
    gains, singular = zf_gains(frozen(h), np.tile(np.arange(3), (3, 1)))
    assert singular.tolist() == [False, True, False]
    np.testing.assert_allclose(gains[::2], reference.zf_gains(h[::2].astype(complex)), rtol=5e-5)
