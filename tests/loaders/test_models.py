import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import tracekit as tk
from tests.helpers import nothing_computed

INDEPENDENT = {"doppler_hz": None, "delay_spread_s": None}
VARIANTS = [{}, {"doppler_hz": None}, {"delay_spread_s": None}, INDEPENDENT]


@pytest.mark.parametrize(
    ("model", "options"), [("mcs", {"coherence_tti": 2}), *(("rician", one) for one in VARIANTS)]
)
def test_the_seed_decides_the_channel_and_the_chunking_does_not(model, options, monkeypatch):
    def drawn(n_tti, seed):
        with nothing_computed():
            trace = tk.synthesize(model, n_tti=n_tti, n_rb=5, n_ue=7, seed=seed, **options)
        return trace["mcs" if model == "mcs" else "h"].values

    whole = drawn(9, 1)
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 1)
    np.testing.assert_array_equal(drawn(6, 1), whole[:6])
    assert (drawn(9, 2) != whole).mean() > 0.8


@pytest.mark.parametrize("options", VARIANTS)
def test_fading_follows_jakes_in_time_and_an_exponential_profile_in_frequency(options):
    options = {"doppler_hz": 100.0, "delay_spread_s": 1e-6} | options
    h = tk.synthesize("rayleigh", n_tti=12, n_rb=6, n_ue=300, numerology=1, **options)["h"].values
    lags = np.arange(12)
    in_time = j0(2 * np.pi * 100 * lags * 5e-4) if options["doppler_hz"] else lags == 0
    in_band = 1 / (1 + 2j * np.pi * 1e-6 * 360e3 * lags) if options["delay_spread_s"] else lags == 0
    np.testing.assert_allclose((h * h[0].conj()).mean(axis=(1, 2, 3)), in_time, atol=0.04)
    np.testing.assert_allclose((h * h[:, :1].conj()).mean(axis=(0, 2, 3)), in_band[:6], atol=0.04)
    assert abs((h[..., 0] * h[..., 1].conj()).mean()) < 0.05
    assert stats.kstest(abs(h[0, 0].ravel()) ** 2, "expon").pvalue > 0.001


def test_rician_factor_and_path_loss():
    loss = {"path_loss_exponent": 3, "path_loss_at_1m_db": 38}
    trace = tk.synthesize("rician", n_tti=200, rician_k_db=6, **loss, **INDEPENDENT)
    h = trace["h"].values.astype(complex)
    power, direct = (abs(h) ** 2).mean(axis=(0, 1, 3)), (abs(h.mean(axis=(0, 1))) ** 2).mean(axis=1)
    distance_m = np.hypot(trace["x_m"], trace["y_m"])
    np.testing.assert_allclose(power, 10**-3.8 * distance_m**-3, rtol=0.02)
    np.testing.assert_allclose(direct / (power - direct), 10**0.6, rtol=0.04)


def test_mcs_is_uniform_below_each_top_and_constant_within_coherence():
    trace = tk.synthesize("mcs", n_tti=400, n_ue=203, coherence_bandwidth_hz=540e3, coherence_tti=2)
    mcs, top = trace["mcs"].values, trace["top_mcs"].values
    assert (top.min(), top.max()) == (7, 28)
    free = mcs[::2, ::3]
    np.testing.assert_array_equal(mcs, free.repeat(2, 0).repeat(3, 1)[:, :100])
    assert stats.chisquare(np.bincount(free[..., 5].ravel())).pvalue > 0.001
    np.testing.assert_array_equal(free.max(axis=(0, 1)), top)
    assert abs(np.corrcoef(free.reshape(-1, 203).T) - np.eye(203)).max() < 0.07
