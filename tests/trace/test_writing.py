"""Writing on a full disk, from threads, on Windows, and beside other programs."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tests.processes import run_python

H = gaussian((5, 2, 3, 4))

FULL_DISK = """
import os, resource, sys
import tracekit as tk, tracekit.engine.result
tracekit.engine.result._STREAMED_BYTES = 20_000
trace = tk.synthesize("mcs", n_tti=100, n_rb=20, n_ue=30)
result = tk.replay(trace, "round-robin", detail=True)
for write in (
    lambda: tk.save(trace, "a.nc"),
    lambda: tk.save(result, "a.nc"),
    lambda: tk.replay(trace, "round-robin", detail=True, out="a.nc"),
):
    write()
    before = open("a.nc", "rb").read()
    for room in (0, 100, len(before) // 5, len(before) // 2, len(before) - 1000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
        try:
            write()
        except tk.TracekitError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        assert os.listdir() == ["a.nc"] and open("a.nc", "rb").read() == before
assert "netCDF4" not in sys.modules
"""


def test_a_full_disk_is_an_error_that_leaves_the_earlier_file(tmp_path):
    pytest.importorskip("resource")
    done = run_python(FULL_DISK, tmp_path)
    assert done.stdout.count("a.nc cannot be written (File too large). Free some space") == 15
    assert "Traceback" not in done.stderr


def test_threads_save_and_read_at_once(tmp_path):
    together = threading.Barrier(4)

    def round_trip(number):
        together.wait(60)
        tk.save(trace_of(H * number).assign_coords(ue=list("abc")), tmp_path / f"{number}.nc")
        return tk.open_trace(tmp_path / f"{number}.nc")["h"].values

    with ThreadPoolExecutor(4) as pool:
        for number, h in enumerate(pool.map(round_trip, range(12))):
            np.testing.assert_array_equal(h, H * number)


def test_a_lazy_result_is_saved_whole(tmp_path):
    result = tk.replay(tk.synthesize("mcs", n_tti=7), "round-robin", detail=True)
    tk.save(result.chunk(tti=3, ue=2), tmp_path / "a.nc")
    xr.testing.assert_identical(tk.open_result(tmp_path / "a.nc"), result)


@pytest.fixture
def path_on_windows(tmp_path, monkeypatch):
    """A saved trace, on a system that renames no file which is open, nor onto one."""
    replace = Path.replace

    def strict(source, target):
        if {str(source), str(target)} & {one.path for one in psutil.Process().open_files()}:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", strict)
    monkeypatch.setattr("tracekit.base.drafts._REPLACE_WAITS_S", (0, 0))
    tk.save(trace_of(H), tmp_path / "t.nc")
    return tmp_path / "t.nc"


def test_on_windows_a_trace_is_saved_over_its_own_file(path_on_windows):
    old = tk.open_trace(path_on_windows)
    tk.save(old.isel(tti=[4, 1]), path_on_windows)
    np.testing.assert_array_equal(tk.open_trace(path_on_windows)["h"], H[[4, 1]])
    with pytest.raises(tk.TracekitError, match="changed since it was opened"):
        old.compute()


def test_on_windows_a_file_open_elsewhere_costs_neither_version(path_on_windows):
    with path_on_windows.open(), pytest.raises(tk.TracekitError, match=r"kept as t\.new\.nc"):
        tk.save(trace_of(2 * H), path_on_windows)
    np.testing.assert_array_equal(tk.open_trace(path_on_windows)["h"], H)
    np.testing.assert_array_equal(tk.open_trace(path_on_windows.with_name("t.new.nc"))["h"], 2 * H)


@pytest.mark.parametrize("opener", [tk.open_trace, tk.open_result])
def test_a_locked_file_is_not_called_damaged(tmp_path, opener):
    fcntl = pytest.importorskip("fcntl")
    if os.environ.get("HDF5_USE_FILE_LOCKING") == "FALSE":
        pytest.skip("HDF5 ignores locks here")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["h"] = H
    with (tmp_path / "a.h5").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # as HDF5 does in a program that is writing it
        with pytest.raises(tk.TracekitError, match="locked by another program"):
            opener(tmp_path / "a.h5")
