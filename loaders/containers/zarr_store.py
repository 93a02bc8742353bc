"""Zarr stores, versions 2 and 3."""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.base.files import reading
from tracekit.loaders.containers.sniff import head
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA_FILES)


def arrays(path: Path) -> dict[str, Stored]:
    try:
        import zarr
    except ImportError:
        raise TracekitError(f"{path} is a Zarr store; to open it, pip install zarr.") from None
    _check_codecs(path)
    # Not from consolidated metadata, which could differ from what has just been checked.
    is_array = (path / ".zarray").is_file() or _node_type(path) == "array"
    root = (
        zarr.open_array(path, mode="r")
        if is_array
        else zarr.open_group(path, mode="r", use_consolidated=False)
    )
    members = [("array", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
    found = {}
    for name, array in sorted(members, key=lambda member: member[0]):
        if not isinstance(array, zarr.Array) or array.dtype.kind not in NUMERIC_KINDS:
            continue
        metadata: dict[str, Any] = array.metadata.to_dict()
        attrs: dict[str, Any] = dict(root.attrs) | dict(array.attrs)
        dims = metadata.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS")
        if dims and tuple(dims) == (name.rpartition("/")[2],):
            continue  # a coordinate
        packing = array.attrs.get("scale_factor"), array.attrs.get("add_offset")
        dtype = array.dtype if packing == (None, None) else np.dtype(float)
        read = functools.partial(_read_window, path, array, *packing)
        found[name] = Stored(array.shape, dtype, read, tuple(dims) if dims else None, attrs)
    return found


def _node_type(path: Path) -> str | None:
    file = path / "zarr.json"
    return json.loads(file.read_bytes()).get("node_type") if file.is_file() else None


def _check_codecs(path: Path) -> None:
    for folder, subfolders, names in os.walk(path, followlinks=True):
        for name in {"zarr.json", ".zarray"}.intersection(names):
            metadata = json.loads(Path(folder, name).read_bytes())
            codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
            if "pickle" in repr(codecs).lower():
                raise TracekitError(
                    f"{folder} is stored as a pickle, which can run any code. Save it without that "
                    "codec."
                )
            last_codec = metadata.get("compressor") or (metadata.get("codecs") or [{}])[-1]
            if "blosc" in (last_codec.get("id"), last_codec.get("name")):
                _check_blosc_lengths(Path(folder))
            if "shape" in metadata:
                subfolders.clear()  # only chunks lie below an array


def _check_blosc_lengths(array: Path) -> None:
    """Blosc trusts the length in a chunk's header, and would read past the end of a cut one."""
    for chunk in array.rglob("[0-9]*"):
        if (
            chunk.is_file()
            and int.from_bytes(head(chunk, 16)[12:], "little") != chunk.stat().st_size
        ):
            raise TracekitError(f"{chunk} is truncated. Copy it again.")


def _read_window(path: Path, array: Any, scale: Any, offset: Any, window: Window) -> NDArray[Any]:
    with reading(path):
        values = np.asarray(array[window])
    if scale is None and offset is None:
        return values
    unpacked = values * float(scale or 1) + float(offset or 0)
    return np.where(values == array.attrs.get("_FillValue", np.nan), np.nan, unpacked)
