import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import Fixed, without_times

TRACE = tk.synthesize("rayleigh", n_tti=11, n_rb=2, n_ue=3)
RUN = {
    "detail": True,
    "traffic": tk.Traffic("poisson", 1e7),
    "slices": [tk.Slice("a", [0], delay_s=1)],
}


class Stopping(Fixed):
    error = KeyboardInterrupt

    def decide(self, observation):
        if observation.tti == 7:
            raise self.error
        return self.decision


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    monkeypatch.setattr("tracekit.engine.result._STREAMED_BYTES", 800)
    monkeypatch.setattr("tracekit.trace.stored_results._MAX_LOADED_RESULT_BYTES", 50)


def test_a_streamed_result_equals_one_kept_in_memory(tmp_path):
    streamed = tk.replay(TRACE, "sus", out=tmp_path / "a.nc", **RUN)
    assert streamed["scheduled"].chunks
    xr.testing.assert_identical(
        without_times(streamed), without_times(tk.replay(TRACE, "sus", **RUN))
    )
    with xr.open_dataset(tmp_path / "a.nc", engine="netcdf4") as plain:
        xr.testing.assert_equal(plain, streamed)


def test_ctrl_c_keeps_the_ttis_played_and_never_replaces_an_earlier_file(tmp_path):
    whole = without_times(tk.replay(TRACE, Fixed([0, 1]), **RUN))
    for name in ("a.nc", "a.partial.nc"):
        with (
            pytest.warns(UserWarning, match=f"7 TTIs are kept in .*{name}"),
            pytest.raises(KeyboardInterrupt),
        ):
            tk.replay(TRACE, Stopping([0, 1]), out=tmp_path / "a.nc", **RUN)
        kept = tk.open_result(tmp_path / name)
        assert kept.attrs["partial"] == 1
        xr.testing.assert_equal(without_times(kept), whole.isel(tti=slice(7)))


def test_a_failure_leaves_nothing_behind(tmp_path):
    failing = Stopping([0, 1])
    failing.error = ZeroDivisionError
    with pytest.raises(ZeroDivisionError):
        tk.replay(TRACE, failing, out=tmp_path / "a.nc", **RUN)
    assert not list(tmp_path.iterdir())
