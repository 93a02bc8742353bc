import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import H_DIMS, Fixed, gaussian, nothing_computed, trace_of


def test_axes_are_put_in_order_and_missing_ones_added():
    h = gaussian((4, 3, 2)).astype(">c16")
    trace = tk.from_array(h, ("antenna", "ue", "tti"), rb_bandwidth_hz=360e3)
    assert (trace["h"].dims, trace["h"].dtype) == (H_DIMS, np.complex64)
    np.testing.assert_array_equal(trace["h"], h.T[:, None])
    assert trace["ue"].values.tolist() == [0, 1, 2]
    assert (trace.attrs["rb_bandwidth_hz"], trace.attrs["assumed"]) == (360e3, "tti_duration_s")


def test_integers_give_mcs():
    trace = tk.from_array([[28, -1]], ("rb", "ue"))
    assert (trace["mcs"].dtype, trace["mcs"].values.tolist()) == (np.int8, [[[28, -1]]])


def test_a_dask_array_stays_lazy():
    with nothing_computed():
        trace = tk.from_array(da.ones((10**4, 50, 200, 64), dtype=complex), H_DIMS)
    assert trace.sizes["tti"] == 10**4


def test_xarray_selections_replay_as_they_are():
    h = gaussian((4, 2, 3, 2))
    trace = trace_of(h)
    for selection, expected in [
        (trace.isel(tti=2).sel(ue=1), h[2:3, :, 1:2]),
        (trace.transpose("antenna", ...), h),
        (xr.concat([trace.isel(tti=[3]), trace], "tti"), h[[3, 0, 1, 2, 3]]),
        (trace.isel(tti=slice(None, None, -2), ue=[2, 0]), h[::-2][:, :, [2, 0]]),
    ]:
        spy = Fixed([0, 0])
        tk.replay(selection.drop_vars("time_s"), spy)
        np.testing.assert_array_equal([seen.h for seen in spy.seen], expected)


@pytest.mark.parametrize(
    ("values", "dims", "options", "message"),
    [
        (np.ones((2, 2)), ("ue",), {}, "Give 2 different names"),
        (np.ones((2, 2)), ("ue", "ue"), {}, "Give 2 different names"),
        (np.ones((2, 2)), ("ue", "antennas"), {}, "Did you mean 'antenna'"),
        (np.ones((0, 2)), ("ue", "antenna"), {}, "ue axis is empty"),
        (np.ones((2, 2), int), ("ue", "antenna"), {}, "convert them to complex"),
        ([300], ("ue",), {}, "run from 300"),
        (np.int8([-2]), ("ue",), {}, "holds -2 at tti 0"),
        (["a"], ("ue",), {}, "must hold complex"),
        ([1.0, np.inf], ("ue",), {}, "inf.* ue 1"),
        ([1.0, 1e60], ("ue",), {}, "inf.* ue 1"),
        (np.ma.masked_equal([1.0, 2.0], 2), ("ue",), {}, "masked"),
        ([1.0, 2.0], ("ue",), {"coords": {"ue": [5, 5]}}, "more than once"),
        ([1.0, 2.0], ("ue",), {"coords": {"ue": [5]}}, "do not fit"),
        ([1.0], ("ue",), {"tti_duration_s": 0}, "tti_duration_s is 0"),
        ([1.0], ("ue",), {"bandwidth_hz": 1}, "Did you mean 'rb_bandwidth_hz'"),
        ([1.0], ("ue",), {"origin": "mesured"}, "Did you mean 'measured'"),
    ],
)
def test_mistakes(values, dims, options, message):
    with pytest.raises(tk.TracekitError, match=message):
        tk.from_array(values, dims, **options)


def test_nan_in_a_lazy_trace_is_located_when_it_is_read():
    h = gaussian((12, 2, 3, 4))
    h[10, 1, 2, 3] = complex(1, np.nan)
    trace = tk.from_array(da.from_array(h, 3), H_DIMS, coords={"ue": [7, 8, 9]})
    with pytest.raises(tk.TracekitError, match=r"nan.* at tti 10, rb 1, ue 9, antenna 3.*fillna"):
        tk.replay(trace, "drs")
    assert np.isfinite(tk.replay(trace.fillna(0), "drs")["rate_bps"]).all()
