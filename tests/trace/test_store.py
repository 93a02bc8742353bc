import os
import pickle

import h5py
import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import H_DIMS, gaussian, nothing_computed, trace_of
from tracekit.trace.chunks import lazy_runs

H = gaussian((5, 2, 3, 4))


@pytest.fixture
def path(tmp_path):
    tk.save(trace_of(H), tmp_path / "trace.nc")
    return tmp_path / "trace.nc"


@pytest.mark.parametrize(
    ("values", "dims"),
    [
        (gaussian((2, 3, 4, 5, 6, 7)), ("tti", "ru", "rb", "ue", "antenna", "ue_antenna")),
        (np.arange(-1, 29).reshape(2, 3, 5), ("tti", "rb", "ue")),
    ],
)
def test_round_trip_is_lazy_and_whole(values, dims, tmp_path):
    coords = {"ue": list("vwxyü"), "x_m": ("ue", np.arange(5.0)), "los": ("ue", np.arange(5) < 2)}
    trace = tk.from_array(values, dims, coords=coords, origin="measured", carrier_hz=3.5e9)
    tk.save(trace.chunk(tti=1), tmp_path / "any name")
    with nothing_computed():
        opened = tk.open_trace(tmp_path / "any name")
    xr.testing.assert_identical(opened, trace.assign_attrs(source=str(tmp_path / "any name")))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(opened)), opened)


def test_other_tools_can_read_our_files(path):
    with xr.open_dataset(path, engine="netcdf4", auto_complex=True) as plain:
        np.testing.assert_array_equal(plain["h"], H)
        assert plain.attrs["format_version"] == 1


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError, OSError])
def test_a_failed_save_leaves_the_earlier_file_and_no_litter(path, failure):
    def read(start, stop):
        if start == 3:
            raise failure
        return H[start:stop] * 2

    before = path.read_bytes()
    with pytest.raises(tk.TracekitError if failure is OSError else failure):
        tk.save(tk.from_array(lazy_runs(read, H.shape, H.dtype, 1), H_DIMS), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_saving_over_the_file_being_read_keeps_both_traces_right(path):
    old = tk.open_trace(path)
    tk.save(old.isel(tti=[4, 1]), path)
    np.testing.assert_array_equal(tk.open_trace(path)["h"], H[[4, 1]])
    np.testing.assert_array_equal(old["h"], H)
    with pytest.raises(tk.TracekitError, match="changed since it was opened"):
        pickle.loads(pickle.dumps(old)).compute()


def test_a_result_may_not_replace_its_trace(path):
    trace = tk.open_trace(path)
    with pytest.raises(tk.TracekitError, match="would destroy it"):
        tk.replay(trace, "drs", out=path)
    with pytest.raises(tk.TracekitError, match="would destroy it"):
        tk.save(tk.replay(trace, "drs"), path)
    np.testing.assert_array_equal(tk.open_trace(path)["h"], H)


def test_a_file_cut_short_after_opening_is_not_read_as_zeros(path):
    trace = tk.open_trace(path)
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(tk.TracekitError, match="changed since it was opened"):
        tk.replay(trace, "drs")


def test_bad_files(path):
    with pytest.raises(tk.TracekitError, match=r"does not exist\. Did you mean 'trace\.nc'"):
        tk.open_trace(path.with_name("trac.nc"))
    with pytest.raises(tk.TracekitError, match=r"holds a trace: use tk\.open_trace"):
        tk.open_result(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(tk.TracekitError, match=r"format version 2.*Upgrade"):
        tk.open_trace(path)
    for size, message in [(path.stat().st_size - 9, "truncated"), (3, "none of the"), (0, "empty")]:
        os.truncate(path, size)
        with pytest.raises(tk.TracekitError, match=rf"trace\.nc.*{message}"):
            tk.open_trace(path)


def test_an_attribute_that_netcdf_cannot_hold_is_named(tmp_path):
    with pytest.raises(tk.TracekitError, match="'notes'"):
        tk.save(trace_of(H).assign_attrs(notes={"a": 1}), tmp_path / "t.nc")
