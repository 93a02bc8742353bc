import numpy as np
from hypothesis import given, strategies as st

from tests.helpers import gaussian
from tracekit.base.arrays import frozen
from tracekit.phy.span import add_user, new_span, remove_layer


@given(st.integers(0, 999), st.integers(6, 30))
def test_any_sequence_of_steps_equals_least_squares(seed, n_ue):
    rng, h = np.random.default_rng(seed), gaussian((1, n_ue, 11), seed)
    span, count = new_span(frozen(h), 0, 5), 0
    for _ in range(15):
        if count == 5 or (count > 1 and rng.random() < 0.4):
            remove_layer(span, count, rng.integers(count))
            count -= 1
        else:
            add_user(span, count, rng.choice(np.setdiff1d(np.arange(n_ue), span.ues)))
            count += 1
    unit = (h[0] / np.linalg.norm(h[0], axis=1, keepdims=True)).T.astype(complex)
    chosen = unit[:, span.ues[:count]]
    weights, outside, *_ = np.linalg.lstsq(chosen, unit)
    np.testing.assert_allclose((span.real + 1j * span.imag)[:count, :n_ue], weights, atol=1e-4)
    np.testing.assert_allclose(span.outside[:n_ue], outside, atol=1e-4)
    gram = chosen.conj().T @ chosen
    np.testing.assert_allclose(span.inverse[:count, :count], np.linalg.inv(gram), atol=1e-3)
