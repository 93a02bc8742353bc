"""Time and frequency on every trace, through selections, changed attributes and files."""

import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import H_DIMS, gaussian, nothing_computed, trace_of
from tracekit.trace.dataset import checked_trace

H = gaussian((12, 4, 3, 2))
TRACE = trace_of(H, tti_duration_s=2e-3, rb_bandwidth_hz=10.0)
STRIDED = TRACE.isel(tti=slice(None, None, 4))


def times_ms(trace):
    return (checked_trace(trace)["time_s"].values * 1e3).round(9).tolist()


@pytest.mark.parametrize("model", ["clustered", "rayleigh", "mcs", "mmwave", "multi-ru"])
def test_every_model_has_both(model):
    trace = tk.synthesize(model, n_tti=3)
    np.testing.assert_allclose(trace["time_s"], np.arange(3) * trace.attrs["tti_duration_s"])
    offsets_hz = trace["frequency_offset_hz"].values
    np.testing.assert_allclose(np.diff(offsets_hz), trace.attrs["rb_bandwidth_hz"])
    assert offsets_hz[0] == -offsets_hz[-1]


def test_a_trace_stored_without_them_gets_them():
    with tk.open_trace(Path(__file__).parents[1] / "formats" / "trace-v1.nc") as trace:
        assert trace["time_s"].values.tolist() == [0, 1e-3]
        assert trace["frequency_offset_hz"].values.tolist() == [-90e3, 90e3]


def test_selecting_stays_by_position_and_arithmetic_aligns_nothing():
    np.testing.assert_array_equal(STRIDED.sel(tti=[1])["h"], H[[4]])
    np.testing.assert_array_equal(TRACE.sel(tti=slice(2, 4), rb=[3])["h"], H[2:4, [3]])
    change = TRACE.isel(tti=slice(1, None)) - TRACE.isel(tti=slice(-1))
    np.testing.assert_array_equal(change["h"], np.diff(H, axis=0))
    assert tk.replay(change.assign_attrs(TRACE.attrs), "round-robin").sizes["tti"] == 11


@pytest.mark.parametrize(
    ("trace", "expected_ms"),
    [
        (STRIDED, [0, 8, 16]),
        (TRACE.isel(tti=5), [10]),
        (xr.concat([TRACE.isel(tti=[7]), STRIDED], "tti"), [14, 0, 8, 16]),
        (xr.concat([STRIDED.sel(ue=[2]), STRIDED.sel(ue=[0])], "ue"), [0, 8, 16]),
        (STRIDED.swap_dims(tti="time_s").sel(time_s=slice(1e-3, 1)), [8, 16]),
        (TRACE.coarsen(tti=6).mean(keep_attrs=True), [5, 17]),
        (TRACE.isel(tti=0).expand_dims(tti=3), [0, 2, 4]),
        (STRIDED.drop_vars("time_s"), [0, 2, 4]),
        (TRACE.isel(tti=slice(3)).assign_attrs(tti_duration_s=5e-3), [0, 5, 10]),
        (TRACE.isel(tti=slice(3)).assign_attrs(tti_duration_s=2.01e-3), [0, 2.01, 4.02]),
        (STRIDED.assign_attrs(tti_duration_s=8e-3), [0, 8, 16]),
        (STRIDED.assign_attrs(tti_duration_s=1e-3), [0, 4, 8]),
        (STRIDED.assign_coords(time_s=("tti", [1, 2, 4])), [1e3, 2e3, 4e3]),
    ],
)
def test_times_survive_selections_and_files(trace, expected_ms, tmp_path):
    assert times_ms(trace) == expected_ms
    tk.save(trace, tmp_path / "t.nc")
    assert times_ms(tk.open_trace(tmp_path / "t.nc")) == expected_ms


def test_placed_users_and_radio_units_keep_the_pace():
    survey = STRIDED.assign_coords(cluster=("ue", [0, 0, 1]))
    assert times_ms(tk.place_users(survey, "fast", [2], n_tti=4)) == [0, 8, 16, 24]
    assert times_ms(tk.place_users(survey, "low-correlation", [2])) == [0, 8, 16]
    assert times_ms(tk.split_antennas(survey, 2)) == [0, 8, 16]


def test_options_of_open_trace_move_counted_coordinates_but_no_measured_ones(tmp_path):
    tk.save(STRIDED, tmp_path / "t.nc")
    trace = tk.open_trace(tmp_path / "t.nc", tti_duration_s=1e-3, rb_bandwidth_hz=2)
    assert trace["time_s"].values.tolist() == [0, 4e-3, 8e-3]
    assert trace["frequency_offset_hz"].values.tolist() == [-3, -1, 1, 3]
    tk.save(STRIDED.assign_coords(time_s=("tti", [7, 8, 9])), tmp_path / "t.nc")
    assert tk.open_trace(tmp_path / "t.nc", numerology=1)["time_s"].values.tolist() == [7, 8, 9]


@pytest.mark.parametrize(("method", "offsets_hz"), [("pick", [-5, 15]), ("average", [-10, 10])])
def test_resampled_rbs_lie_where_their_subcarriers_did(method, offsets_hz, tmp_path):
    tk.save(TRACE, tmp_path / "t.nc")
    trace = tk.open_trace(tmp_path / "t.nc", n_rb=2, rb_method=method)
    assert trace["frequency_offset_hz"].values.tolist() == offsets_hz


def test_dates_as_labels_give_the_times():
    dates = np.datetime64("2024-05-01T12:00:00") + np.array([0, 20, 60]).astype("m8[ms]")
    assert times_ms(tk.from_array(H[:3], H_DIMS, coords={"tti": dates})) == [0, 20, 60]


def test_the_times_of_the_longest_trace_take_no_memory():
    tracemalloc.start()
    with nothing_computed():
        trace = tk.from_array(da.ones((10**8, 1, 1, 1), dtype=np.complex64), H_DIMS)
        late = checked_trace(trace.isel(tti=slice(-6, None, 3)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10e6
    assert trace.chunks["tti"] == trace["h"].chunks[0]
    np.testing.assert_allclose(late["time_s"], [99999.994, 99999.997], rtol=1e-12)


def test_many_times_are_stored_and_read_lazily(monkeypatch, tmp_path):
    for module in ("coordinates", "store"):
        monkeypatch.setattr(f"tracekit.trace.{module}.MAX_LOADED_TTIS", 2)
    tk.save(trace_of(H).isel(tti=slice(None, None, 3)), tmp_path / "t.nc")
    with nothing_computed():
        trace = tk.open_trace(tmp_path / "t.nc")
    assert trace["time_s"].chunks
    assert times_ms(trace) == [0, 3, 6, 9]
    with pytest.warns(UserWarning, match="sped up 3 times"):
        tk.replay(trace, "round-robin")


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (STRIDED, r"8 ms apart.* 2 ms each.* sped up 4 times.*tti_duration_s=0\.008"),
        (TRACE.assign_coords(time_s=("tti", np.arange(12) * 1e-3)), "slowed 2 times"),
        (TRACE.isel(tti=[0, 1, 2, 9]), "unevenly spaced, 2 ms to 14 ms"),
        (xr.concat([TRACE, TRACE], "tti"), "repeat or run backwards"),
        (TRACE.isel(tti=slice(None, None, -1)), "repeat or run backwards"),
        (TRACE.pad(tti=(0, 1)), "no time_s"),
    ],
)
def test_a_replay_says_how_it_distorts_time_and_plays_on(trace, message):
    with pytest.warns(UserWarning, match=message) as caught:
        result = tk.replay(trace, "round-robin")
    assert caught[0].filename == __file__
    assert "a replay plays them in turn" in result.attrs["trace_history"]
    plain = tk.replay(trace.drop_vars("time_s"), "round-robin")
    xr.testing.assert_equal(result["rate_bps"], plain["rate_bps"])


def test_a_replay_at_the_traces_own_pace_says_nothing():
    jitter_s = np.random.default_rng(0).uniform(-1e-4, 1e-4, 12)
    for trace, n_tti in [
        (STRIDED.assign_attrs(tti_duration_s=8e-3), None),
        (TRACE.isel(tti=slice(5, 9), rb=slice(None, None, 2)), None),
        (TRACE.isel(tti=[0, 1, 2, 9]), 3),
        (TRACE.assign_coords(time_s=("tti", 1e9 + np.arange(12) * 2e-3 + jitter_s)), None),
    ]:
        result = tk.replay(trace, "round-robin", n_tti=n_tti)
        assert result.attrs["trace_history"] == "from an array"
        assert set(result.coords) == {"tti", "ue", "slice"}


def test_a_stride_shows_in_a_saved_trace_opened_with_plain_xarray(tmp_path):
    tk.save(trace_of(H), tmp_path / "t.nc")
    with (
        xr.open_dataset(tmp_path / "t.nc", auto_complex=True) as opened,
        pytest.warns(UserWarning, match="sped up 3 times"),
    ):
        tk.replay(opened.isel(tti=slice(None, None, 3)), "round-robin")
