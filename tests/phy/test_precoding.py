import numpy as np
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import gaussian


def unit_columns(w):
    return (w / np.linalg.norm(w, axis=-2, keepdims=True)).mT


@given(n_layer=st.integers(1, 7), n_antenna=st.integers(1, 7), seed=st.integers(0, 999))
def test_beams_follow_their_formulas_even_with_more_users_than_antennas(n_layer, n_antenna, seed):
    h = gaussian((3, n_layer, n_antenna), seed) * np.logspace(-1, 1, n_layer)[:, None]
    hermitian = h.conj().mT
    rzf = hermitian @ np.linalg.inv(h @ hermitian + 0.3 * np.eye(n_layer))
    np.testing.assert_allclose(tk.phy.beams(h, "mrt"), unit_columns(hermitian), atol=1e-9)
    np.testing.assert_allclose(tk.phy.beams(h, "zf"), unit_columns(np.linalg.pinv(h)), atol=1e-6)
    np.testing.assert_allclose(tk.phy.beams(h, "rzf", 0.3), unit_columns(rzf), atol=1e-8)


def test_identical_users_share_a_beam_and_a_third_is_undisturbed():
    h = np.array([[2, 0, 0], [2, 0, 0], [0, 3e-9, 0], [0, 0, 0]])
    sinr = tk.phy.sinr(h, tk.phy.beams(h), noise_w=1e-18)
    np.testing.assert_allclose(sinr, [1, 1, 9, 0], rtol=1e-6)


def test_sinr_counts_every_other_layer_as_interference():
    h, w = [[1, 1j], [0, 2]], [[1, -1j], [0, 3]]
    np.testing.assert_allclose(tk.phy.sinr(h, w, 0.5), [4 / 9.5, 36 / 4.5])


def test_mistakes():
    with pytest.raises(tk.TracekitError, match="Did you mean 'rzf'"):
        tk.phy.beams(np.eye(2), "rzff")
    with pytest.raises(tk.TracekitError, match="layer, antenna"):
        tk.phy.sinr(np.eye(2), np.eye(3), 1.0)
