"""``open_trace``: find a file's format, and hand it to its loader."""

import contextlib
import difflib
import re
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from tracekit.base.errors import TracekitError, unknown_name
from tracekit.base.files import PathLike, existing_path, reading
from tracekit.base.plugins import plugged_in
from tracekit.loaders.array import AnyArray
from tracekit.loaders.base import Loader
from tracekit.loaders.containers import arrays_in, octave
from tracekit.loaders.data_sets import DATA_SETS
from tracekit.loaders.downloads import fetched, names_data_set
from tracekit.loaders.logs.log import Log
from tracekit.loaders.logs.radiosaber import RadioSaber
from tracekit.loaders.measured.argos import Argos
from tracekit.loaders.measured.dichasus import Dichasus
from tracekit.loaders.measured.kuleuven import KuLeuven
from tracekit.loaders.measured.renew_correlation import RenewCorrelation
from tracekit.loaders.measured.rice import Rice
from tracekit.loaders.measured.sounder import Sounder
from tracekit.loaders.measured.techtile import Techtile
from tracekit.loaders.native import Native
from tracekit.loaders.simulated.deepmimo import DeepMimoChannels
from tracekit.loaders.simulated.deepmimo_rays import DeepMimoRays
from tracekit.loaders.simulated.quadriga import Quadriga
from tracekit.loaders.simulated.sionna import Sionna
from tracekit.trace.dataset import Radio, amended, checked_trace
from tracekit.trace.resample import RbMethod, with_n_rb

# In the order in which they are tried. Plug-ins come between the two groups.
_SPECIFIC: tuple[type[Loader], ...] = (
    Native,
    RenewCorrelation,
    Sounder,
    Argos,
    Rice,
    Techtile,
    KuLeuven,
    Dichasus,
    DeepMimoRays,
    RadioSaber,
)
_GENERAL: tuple[type[Loader], ...] = (DeepMimoChannels, Sionna, Quadriga, AnyArray, Log)
_FOR_ALL_FORMATS = ("format", "n_rb", "rb_method", *Radio.model_fields)


def formats() -> dict[str, type[Loader]]:
    specific, general = ({one.name: one for one in group} for group in (_SPECIFIC, _GENERAL))
    # The second `specific` keeps a plug-in from taking a built-in name.
    return specific | plugged_in("tracekit.loaders", Loader) | specific | general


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
    path
        Or the name of a data set, as for ``tk.fetch``, unless a file or folder has that name.
    format
        A name from ``tracekit list``. By default it is found from the content.
    n_rb, rb_method
        Cut the band into ``n_rb`` equal parts, and ``"pick"`` the middle subcarrier of each or
        ``"average"`` them. A narrowband channel is repeated instead. From paths or rays, ``n_rb``
        RBs of ``rb_bandwidth_hz`` are computed.
    options
        The format's own options, such as ``variable`` and ``dims`` for a plain array; and
        ``tti_duration_s``, ``rb_bandwidth_hz``, ``numerology``, ``carrier_hz``, ``tx_power_w`` or
        ``noise_w`` to set what the file lacks or has wrong.
    """
    if names_data_set(path):
        options |= {"format": format, "n_rb": n_rb, "rb_method": rb_method}
        return _opened_data_set(str(path), fetched(str(path)), options)
    found = _existing_trace(path)
    radio = Radio(**{key: options.pop(key) for key in Radio.model_fields if key in options})
    known = radio.known()
    with reading(found), contextlib.ExitStack() as afterwards:
        afterwards.callback(arrays_in.cache_clear)
        loader = _loader_for(found, format, options)
        # A loader that lays out its own RBs or TTIs needs to know them.
        grid = {"n_rb": n_rb, "rb_bandwidth_hz": known.get("rb_bandwidth_hz")}
        if issubclass(loader, Log):
            grid |= {"tti_duration_s": radio.tti_duration_s, "numerology": radio.numerology}
            known.pop("tti_duration_s", None)  # a step of a log may be many slots
        for name, value in grid.items():
            if value is not None and name in loader.model_fields:
                options[name] = value
        opened = _set_up(loader, options, found if format is None else None).open(found)
    trace = checked_trace(opened)
    if rb_method == "average" and n_rb in (None, trace.sizes["rb"]):
        warnings.warn(
            f"rb_method='average' has no effect: {found} gives {trace.sizes['rb']} RBs, each at "
            "one frequency, and no fewer are asked for.",
            stacklevel=2,
        )
    if n_rb is not None:
        trace = with_n_rb(trace, n_rb, rb_method)
    trace = amended(trace, source=str(found), **known)
    trace.set_close(opened.close)
    return trace


def fetch(name: str, *, progress: bool | None = None, **options: Any) -> xr.Dataset:
    """A public data set as a trace. It is downloaded from its owner once, checked, and cached.

    Its licence and citation are printed, and kept in the attributes of those names. The variable
    ``TRACEKIT_DATA_DIR`` moves the cache, and ``TRACEKIT_DOWNLOADS`` is ``off`` or a mirror.

    Parameters
    ----------
    name
        One that ``tracekit list`` shows, such as ``"techtile"``.
    progress
        Whether to show a progress bar; by default, in a terminal or a notebook. If False, nothing
        is printed unless there is a download.
    options
        Those of ``tk.open_trace``, such as ``n_rb``.
    """
    return _opened_data_set(name, fetched(name, progress, always_credit=True), options)


def _opened_data_set(name: str, path: Path, options: dict[str, Any]) -> xr.Dataset:
    trace = open_trace(path, **options)
    if "reachable" in trace.coords:  # or the first users, and most of any draw, would be all zero
        kept = trace.isel(ue=trace["reachable"].values)
        trace = amended(kept, f"kept the {kept.sizes['ue']} reachable users")
    trace.attrs |= {"licence": DATA_SETS[name].licence, "citation": DATA_SETS[name].citation}
    return trace


def _existing_trace(path: PathLike) -> Path:
    if isinstance(path, str) and re.fullmatch(r"[\w-]+", path) and not Path(path).exists():
        for name in difflib.get_close_matches(path.lower(), DATA_SETS, n=1, cutoff=0.8):
            raise TracekitError(f"{path} does not exist. Did you mean the data set {name!r}?")
    return existing_path(path)


def _refuse_misspelt_common_options(loader: type[Loader], options: dict[str, Any]) -> None:
    """The loader's own error can offer only the loader's options."""
    known = [*loader.model_fields, *_FOR_ALL_FORMATS]
    # An option of another format is no slip, but a sign that the format is the wrong one.
    real = {key for one in (loader, *_SPECIFIC, *_GENERAL) for key in one.model_fields}
    for key in (one for one in options if one not in real):
        for meant in difflib.get_close_matches(key, known, n=1, cutoff=0.8):
            if meant not in loader.model_fields:
                raise TracekitError(f"Unknown option {key!r}. Did you mean {meant!r}?")


def _set_up(loader: type[Loader], options: dict[str, Any], detected_in: Path | None) -> Loader:
    _refuse_misspelt_common_options(loader, options)
    try:
        return loader(**options)
    except TracekitError as error:
        if detected_in is None or options.keys() <= loader.model_fields.keys():
            raise
        raise TracekitError(
            f"{error} By its content, {detected_in} has the format {loader.owner()!r}; if it has "
            "another, name that with format=."
        ) from None


def _loader_for(path: Path, format: str | None, options: dict[str, Any]) -> type[Loader]:
    known = formats()
    if format is not None:
        if format not in known:
            raise TracekitError(unknown_name("format", format, known))
        return known[format]
    if octave.is_zipped(path):  # which would pass for a log
        raise TracekitError(f"{path} was saved with Octave's -zip. Unpack it, or save it with -v7.")
    # A user who names the variable or the axes knows better than a format's fixed layout.
    steering = options.keys() & {"variable", "dims", "holds", "columns"}
    for loader in sorted(known.values(), key=lambda one: not steering <= one.model_fields.keys()):
        if loader.recognises(path) or (loader is Log and "columns" in steering):
            return loader
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(2**16)
        if not any(head):
            raise TracekitError(f"{path} starts with nothing but zero bytes. Copy it again.")
        if head.startswith(b"Octave-1-"):
            raise TracekitError(f"{path} is in Octave's -binary format. Save it with -v7 or -hdf5.")
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise TracekitError(f"{path} is an old or encrypted workbook. Save it as plain .xlsx.")
        if head[0] == 0x80 and head[1:2] in b"\x02\x03\x04\x05":
            raise TracekitError(
                f"{path} is a pickle, which tracekit never loads, as that can run any code. If you "
                "trust it, load it yourself and pass the array to tk.from_array."
            )
    raise TracekitError(
        f"{path} is in none of the known formats ({', '.join(known)}). Name one with format=, or "
        "load it yourself and pass the array to tk.from_array."
    )
