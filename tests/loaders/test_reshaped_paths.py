"""Path gains under other names, or squeezed, must not pass for a frequency response."""

import numpy as np
import pytest
import scipy.io

import tracekit as tk

BAND = {"direction": "downlink", "n_rb": 2, "rb_bandwidth_hz": 1e6}
# Three paths that add up on the carrier, and leave one of them 1 MHz below it.
DELAYS_S = np.array([0, 0.5e-6, 1e-6])
A, TAU = np.ones((1, 5, 1, 1, 4, 3, 6), complex), np.zeros((1, 5, 1, 3)) + DELAYS_S


def assert_summed(trace):
    np.testing.assert_allclose(trace["h"][0, :, 0, 0], [1, 3], atol=1e-5)


@pytest.mark.parametrize(("gains", "delays"), [("h", "tau"), ("run_gains", "run_delays")])
def test_delays_in_a_file_beside(tmp_path, gains, delays):
    np.save(tmp_path / gains, A)
    np.save(tmp_path / delays, TAU)
    assert_summed(tk.open_trace(tmp_path / f"{gains}.npy", **BAND))


def test_delays_under_an_unusual_name(tmp_path):
    np.savez(tmp_path / "x.npz", h=A, t=TAU)
    with pytest.warns(UserWarning, match="delays='t'"):
        tk.open_trace(tmp_path / "x.npz", **BAND)
    assert_summed(tk.open_trace(tmp_path / "x.npz", delays="t", **BAND))


def test_squeezed_gains_of_sionna(tmp_path):
    dims = "ue antenna rb tti"
    np.savez(tmp_path / "x.npz", a=A.squeeze(), tau=TAU.squeeze())
    with pytest.raises(tk.TracekitError, match="are not RBs"):
        tk.open_trace(tmp_path / "x.npz", dims=dims)
    assert tk.open_trace(tmp_path / "x.npz", dims=dims, holds="h").sizes["rb"] == 3
    np.savez(tmp_path / "y.npz", path_gains=A.squeeze())
    with pytest.warns(UserWarning, match="are not RBs"):
        tk.open_trace(tmp_path / "y.npz", dims=dims)


def test_squeezed_gains_of_quadriga(tmp_path):
    delay = np.zeros((1, 4, 3, 6)) + DELAYS_S[:, None]
    coeff = np.ones(delay.shape, complex)
    scipy.io.savemat(tmp_path / "one.mat", {"coeff": coeff[..., 0], "delay": delay[..., 0]})
    assert_summed(tk.open_trace(tmp_path / "one.mat", centred=True, **BAND))
    scipy.io.savemat(tmp_path / "x.mat", {"coeff": coeff[0], "delay": delay[0]})
    with pytest.raises(tk.TracekitError, match="without squeeze"):
        tk.open_trace(tmp_path / "x.mat", **BAND)
