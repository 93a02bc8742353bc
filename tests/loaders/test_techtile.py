import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import gaussian


def write_survey(path, engine="scipy"):
    """Two experiments of three cycles: one position lacks an antenna, and one is padding."""
    h = gaussian((2, 3, 4))
    h[0, 1, 2] = h[1, 2] = complex(np.nan, np.nan)
    dims = ("experiment_id", "cycle_id", "hostname")
    xr.Dataset(
        {
            "csi_real": (dims, h.real),
            "csi_imag": (dims, h.imag),
            "rover_x": (dims[:2], np.arange(6.0).reshape(2, 3)),
        },
        {"experiment_id": ["E1", "E2"], "cycle_id": [1, 2, 3], "hostname": list("ABCD")},
    ).to_netcdf(path, engine=engine)
    return h.reshape(6, 4)[[0, 2, 3, 4]]


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_incomplete_positions_are_left_out_and_counted(tmp_path, engine):
    expected = write_survey(tmp_path / "survey.bin", engine)
    trace = tk.open_trace(tmp_path / "survey.bin", n_rb=3)
    np.testing.assert_array_equal(trace["h"], np.broadcast_to(expected, (1, 3, 4, 4)))
    assert trace["x_m"].values.tolist() == [0, 2, 3, 4]
    assert trace.attrs["n_incomplete_positions"] == 1
    assert "repeated flat over 3 RBs" in trace.attrs["history"]


def test_the_survey_cannot_be_saved_over(tmp_path):
    write_survey(tmp_path / "survey.nc")
    with pytest.raises(tk.TracekitError, match="would destroy it"):
        tk.save(tk.open_trace(tmp_path / "survey.nc"), tmp_path / "survey.nc")


def test_the_real_file(real_data, tmp_path):
    trace = tk.open_trace(real_data / "techtile" / "techtile.nc")
    assert dict(trace["h"].sizes) == {"tti": 1, "rb": 1, "ue": 2258, "antenna": 42}
    assert trace.attrs["n_incomplete_positions"] == 12
    pairs = tk.analysis.correlation(trace).values[np.triu_indices(2258, 1)]
    assert np.median(pairs) == pytest.approx(0.21, abs=0.02)

    (tmp_path / "cut.nc").write_bytes((real_data / "techtile" / "techtile.nc").read_bytes()[:-999])
    with pytest.raises(tk.TracekitError, match="truncated"):
        tk.open_trace(tmp_path / "cut.nc")
