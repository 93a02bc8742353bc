import numpy as np
from hypothesis import given, strategies as st

from tests.helpers import gaussian
from tracekit.base.arrays import frozen
from tracekit.phy.basis import catch_up, empty, extend, new_basis


@given(st.integers(0, 999), st.integers(5, 21), st.sampled_from([1e-25, 1.0, 1e15]))
def test_users_who_catch_up_at_any_time_equal_least_squares(seed, n_antenna, scale):
    rng, h = np.random.default_rng(seed), gaussian((9, n_antenna), seed)
    parts, basis = frozen(h * scale, np.complex64).view(np.float32), new_basis(9, n_antenna, 4)
    empty(basis, parts)
    for count in range(4):
        for ue in [*rng.integers(4, 9, 2), count]:
            assert catch_up(basis, parts, ue, count, 2.0)
        extend(basis, parts, count, count)
    for ue in range(4, 9):
        catch_up(basis, parts, ue, 4, 2.0)
    unit = (h / np.linalg.norm(h, axis=1, keepdims=True)).T.astype(complex)
    chosen = unit[:, :4]
    np.testing.assert_allclose(basis.outside[4:], np.linalg.lstsq(chosen, unit)[1][4:], atol=1e-4)
    inverse_gram = np.linalg.inv(chosen.conj().T @ chosen)
    np.testing.assert_allclose(basis.amplification, inverse_gram.diagonal().real, rtol=1e-3)
