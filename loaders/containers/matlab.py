"""MATLAB files. Arrays inside cells and structs are named as MATLAB would: ``s.H``, ``c{2}``.

Where all elements of a cell or struct array have one shape, they are offered as one array, with
the cell's axes first.
"""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from tracekit.base.files import HeldFile
from tracekit.base.limits import check_loadable
from tracekit.loaders.containers import hdf5
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window, in_memory, stacked

Found = dict[str, Stored]  # by what follows a variable's name: "" for a plain array


def load_v5(path: Path) -> dict[str, Any]:
    """This version cannot be read in parts."""
    check_loadable(path, sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
    return {name: value for name, value in scipy.io.loadmat(path).items() if name[:2] != "__"}


def v5_arrays(path: Path) -> Found:
    return _named({name: _in_v5(value) for name, value in load_v5(path).items()}, "")


def _in_v5(value: Any) -> Found:
    if not isinstance(value, np.ndarray):
        return {}
    if names := value.dtype.names:
        elements = [_named({key: _in_v5(one[key]) for key in names}, ".") for one in value.flat]
        return _gathered(elements, value.shape, "()")
    if value.dtype == object:
        return _gathered([_in_v5(one) for one in value.flat], value.shape, "{}")
    numeric = value.dtype.kind in NUMERIC_KINDS and value.size
    return {"": in_memory(value, from_matlab=True)} if numeric else {}


def v73_arrays(path: Path) -> Found:
    source = hdf5.held(path)
    with source.opened() as file:
        return _named({name: _in_v73(source, file[name]) for name in file if name[0] != "#"}, "")


def _in_v73(source: HeldFile, node: Any) -> Found:
    kind = hdf5.scalar_attr(node, "MATLAB_class")
    if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs or kind == "char":
        return {}
    if isinstance(node, h5py.Group):
        return _named({name: _in_v73(source, node[name]) for name in node}, ".")
    if h5py.check_dtype(ref=node.dtype):  # a cell, or one field of a struct array
        references = node[()].T
        elements = [_in_v73(source, node.file[one]) for one in references.flat]
        return _gathered(elements, references.shape, "{}")
    dtype = hdf5.numeric_type(node)
    if dtype is None:
        return {}
    read = functools.partial(_read_reversed, source, node.name)
    return {"": Stored(node.shape[::-1], dtype, read, from_matlab=True)}


def _read_reversed(source: HeldFile, name: str, window: Window) -> NDArray[Any]:
    return hdf5.read_window(source, name, window[::-1]).T


def _named(parts: dict[str, Found], prefix: str) -> Found:
    return {
        prefix + name + rest: stored
        for name, part in parts.items()
        for rest, stored in part.items()
    }


def _gathered(elements: Sequence[Found], shape: tuple[int, ...], brackets: str) -> Found:
    """The arrays of a cell or struct array whose ``elements`` are in C order."""
    outer = tuple(size for size in shape if size > 1)
    found = {}
    for rest in dict.fromkeys(rest for element in elements for rest in element):
        parts = [element[rest] for element in elements if rest in element]
        if len(parts) == len(elements) and len({part.shape for part in parts}) == 1:
            found[rest] = stacked(parts, outer)
            continue
        for index, element in zip(np.ndindex(outer), elements, strict=True):
            if rest in element:
                place = ",".join(str(position + 1) for position in index)
                found[f"{brackets[0]}{place}{brackets[1]}{rest}"] = element[rest]
    return found
