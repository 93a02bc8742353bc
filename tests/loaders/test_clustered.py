import numpy as np
import pytest
from scipy.special import j0

import tracekit as tk
from tests.helpers import nothing_computed
from tests.reference import phy as reference


@pytest.mark.parametrize(("seed", "n_antenna"), [(0, 64), (1, 64), (2, 32), (3, 16)])
def test_line_of_sight_users_correlate_within_clusters_only(seed, n_antenna):
    trace = tk.synthesize("clustered", n_tti=1, n_ue=80, n_antenna=n_antenna, seed=seed)
    trace = trace.sel(ue=trace["los"])
    pairs = reference.correlation(trace["h"].values).mean(axis=(0, 1))
    same = trace["cluster"].values[:, None] == trace["cluster"].values
    assert pairs[same].min() > 0.8
    assert pairs[~same].max() < 0.2


def test_scattered_channels_decorrelate_as_theory_says():
    """Jakes's J₀ over time; over frequency, the transform of an exponential delay profile."""
    trace = tk.synthesize(
        "clustered",
        n_tti=30,
        n_rb=12,
        n_ue=600,
        n_antenna=8,
        n_los_cluster=0,
        speed_m_per_s=3,
        shadowing_db=0,
    )
    h = trace["h"].values
    power = np.vdot(h[0, 0], h[0, 0]).real
    over_time = [np.vdot(h[0, 0], later).real / power for later in h[:, 0]]
    over_rbs = [np.vdot(h[0, 0], other) / power for other in h[0]]
    doppler_hz = 3 * 2.4e9 / 3e8
    np.testing.assert_allclose(
        over_time, j0(2 * np.pi * doppler_hz * 1e-3 * np.arange(30)), atol=0.05
    )
    np.testing.assert_allclose(
        over_rbs, 1 / (1 + 2j * np.pi * 200e-9 * 20e6 / 52 * np.arange(12)), atol=0.05
    )
    assert power / h[0, 0].size == pytest.approx(10**-0.6, rel=0.05)


def test_it_is_lazy_and_the_same_however_it_is_chunked(monkeypatch):
    with nothing_computed():
        assert tk.synthesize("clustered", n_tti=10**4)["h"].nbytes > 5e10
    options = {"n_tti": 7, "n_rb": 3, "n_ue": 9, "n_antenna": 4}
    whole = tk.synthesize("clustered", **options)["h"].values
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", 2000)
    np.testing.assert_array_equal(tk.synthesize("clustered", **options)["h"][3:], whole[3:])
    assert not np.allclose(tk.synthesize("clustered", seed=1, **options)["h"], whole)


def test_mistakes():
    with pytest.raises(tk.TracekitError, match="Did you mean 'clustered'"):
        tk.synthesize("cluster")
    with pytest.raises(tk.TracekitError, match="clustered option 'n_antennas'"):
        tk.synthesize("clustered", n_antennas=4)
