"""What holds for every format."""

import pickle

import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import nothing_computed
from tests.loaders import tool_writers, writers
from tracekit.trace.dataset import DIMS


@pytest.fixture(params=writers.ALL + tool_writers.ALL, ids=lambda writer: writer.__name__)
def case(request, tmp_path):
    (tmp_path / "in").mkdir()
    return request.param(tmp_path / "in")


def channel(trace):
    return trace["h" if "h" in trace else "mcs"]


@pytest.mark.parametrize("chunk_bytes", [1, 2**20])
def test_opens_lazily_with_the_right_axes_and_values(case, chunk_bytes, monkeypatch):
    monkeypatch.setattr("tracekit.trace.chunks.CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr("tracekit.trace.chunks._SURVEY_CHUNK_BYTES", chunk_bytes)
    with nothing_computed():
        trace = tk.open_trace(case.path, **case.options)
    values = channel(trace)
    assert values.dtype in (np.complex64, np.int8)
    assert list(values.dims) == [dim for dim in DIMS if dim in values.dims]
    assert values.shape == case.expected.shape
    np.testing.assert_allclose(values, case.expected, atol=case.atol, rtol=1e-6)
    assert trace.attrs["history"]


def test_survives_saving_pickling_and_xarray_and_replays(case, tmp_path):
    trace = tk.open_trace(case.path, **case.options)
    tk.save(trace, tmp_path / "saved.nc")
    xr.testing.assert_equal(tk.open_trace(tmp_path / "saved.nc"), trace)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(trace)), trace)
    for chunks in (None, {}):
        with xr.open_dataset(case.path, engine="tracekit", chunks=chunks, **case.options) as other:
            users = [-1, 0][: trace.sizes["ue"]]
            xr.testing.assert_identical(other.isel(ue=users), trace.isel(ue=users))
    one_cell = trace.isel(ru=0, ue_antenna=0, missing_dims="ignore")
    assert tk.replay(one_cell, "round-robin")["rate_bps"].sum() > 0


@pytest.mark.parametrize("kept", [0, 0.55])
def test_a_cut_file_is_an_error_that_names_it(case, kept):
    files = [case.path] if case.path.is_file() else sorted(case.path.rglob("*"))
    data = [one for one in files if one.is_file() and one.suffix != ".json" and one.name[0] != "."]
    victim = max(data, key=lambda file: file.stat().st_size)
    victim.write_bytes(victim.read_bytes()[: int(kept * victim.stat().st_size)])
    with pytest.raises(tk.TracekitError, match=str(case.path)):
        tk.open_trace(case.path, **case.options).compute()
