"""``open_trace``: find a file's format, and hand it to its loader."""

from pathlib import Path
from typing import Any

import xarray as xr

from tracekit.errors import TracekitError, unknown_name
from tracekit.files import PathLike, existing_path, reading
from tracekit.loaders.base import Loader
from tracekit.loaders.native import Native
from tracekit.loaders.resample import RbMethod, with_n_rb
from tracekit.loaders.techtile import Techtile
from tracekit.trace import Radio, amended, checked_trace

# In the order in which they are tried.
BUILT_IN: dict[str, type[Loader]] = {one.name: one for one in (Native, Techtile)}


def open_trace(
    path: PathLike,
    *,
    format: str | None = None,
    n_rb: int | None = None,
    rb_method: RbMethod = "pick",
    **options: Any,
) -> xr.Dataset:
    """Open a file or folder as a trace. Channel data is read only when it is used.

    Parameters
    ----------
    format
        A name from ``tracekit list``. By default it is found from the content.
    n_rb, rb_method
        Cut the band into ``n_rb`` equal parts, and ``"pick"`` the middle subcarrier of each or
        ``"average"`` them. A narrowband channel is repeated instead.
    options
        The format's own options, and ``tti_duration_s``, ``rb_bandwidth_hz``, ``carrier_hz``,
        ``tx_power_w`` or ``noise_w`` to set what the file lacks or has wrong.
    """
    found = existing_path(path)
    radio = Radio(**{key: options.pop(key) for key in Radio.model_fields if key in options})
    with reading(found):
        opened = _loader_for(found, format)(**options).open(found)
    trace = checked_trace(opened)
    if n_rb is not None:
        trace = with_n_rb(trace, n_rb, rb_method)
    trace = amended(trace, source=str(found), **radio.known())
    trace.set_close(opened.close)
    return trace


def _loader_for(path: Path, format: str | None) -> type[Loader]:
    if format is not None:
        if format not in BUILT_IN:
            raise TracekitError(unknown_name("format", format, BUILT_IN))
        return BUILT_IN[format]
    for loader in BUILT_IN.values():
        if loader.recognises(path):
            return loader
    raise TracekitError(
        f"{path} is in none of the known formats ({', '.join(BUILT_IN)}). Load it yourself and "
        "pass the array to tk.from_array."
    )
