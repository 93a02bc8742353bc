"""Opening a stored result."""

import functools

import h5py
import xarray as xr

from tracekit.base.files import HeldFile, PathLike, existing_path, reading
from tracekit.trace.chunks import lazy_runs
from tracekit.trace.store import open_marked, read_rows

_MAX_LOADED_RESULT_BYTES = 16 * 2**20  # per variable


def open_result(path: PathLike) -> xr.Dataset:
    """Read a result that was written by ``tk.save``, ``replay(out=...)`` or the command line.

    Large variables are left in the file until they are used.
    """
    found = existing_path(path)
    with reading(found), open_marked(found, "result") as stored:
        large = {
            str(name): one.variable
            for name, one in stored.data_vars.items()
            if one.nbytes > _MAX_LOADED_RESULT_BYTES
            and one.dims[0] == "tti"
            and one.dtype.kind in "biuf"
        }
        result = stored.drop_vars(large).load()
    result.encoding["source"] = str(found)
    if not large:
        return result
    source = HeldFile(found, functools.partial(h5py.File, mode="r"))
    result.set_close(source.close)
    for name, one in large.items():
        rows = lazy_runs(
            functools.partial(read_rows, source, name, dtype=one.dtype), one.shape, one.dtype
        )
        result[name] = (one.dims, rows, one.attrs)
    return result
