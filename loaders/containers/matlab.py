"""MATLAB files, versions 5 to 7.3."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from tracekit.base.files import HeldFile
from tracekit.base.limits import check_loadable
from tracekit.loaders.containers import hdf5
from tracekit.loaders.containers.matlab_check import check_structure
from tracekit.loaders.containers.nesting import Found, gathered, named
from tracekit.loaders.containers.sniff import matlab_version
from tracekit.loaders.containers.stored import NUMERIC_KINDS, in_memory


def load_v5(path: Path) -> dict[str, Any]:
    """This version cannot be read in parts."""
    check_structure(path)
    check_loadable(path, sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
    return {name: value for name, value in scipy.io.loadmat(path).items() if name[:2] != "__"}


def v5_arrays(path: Path) -> Found:
    return named({name: _in_v5(value) for name, value in load_v5(path).items()}, "")


def _in_v5(value: Any) -> Found:
    if not isinstance(value, np.ndarray):
        return {}
    if names := value.dtype.names:
        elements = [named({key: _in_v5(one[key]) for key in names}, ".") for one in value.flat]
        return gathered(elements, value.shape, "()")
    if value.dtype == object:
        return gathered([_in_v5(one) for one in value.flat], value.shape, "{}")
    numeric = value.dtype.kind in NUMERIC_KINDS and value.size
    return {"": in_memory(value, from_matlab=True)} if numeric else {}


def v73_arrays(path: Path) -> Found:
    source = hdf5.held(path)
    with source.opened() as file:
        return named({name: _in_v73(source, file[name]) for name in file if name[0] != "#"}, "")


def _in_v73(source: HeldFile, node: Any) -> Found:
    kind = hdf5.scalar_attr(node, "MATLAB_class")
    if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs or kind == "char":
        return {}
    if isinstance(node, h5py.Group):
        return named({name: _in_v73(source, node[name]) for name in node}, ".")
    if h5py.check_dtype(ref=node.dtype):  # a cell, or one field of a struct array
        check_loadable(source.path, 64 * node.size)  # each reference becomes an object
        references = node[()].T
        elements = [_in_v73(source, node.file[one]) for one in references.flat]
        return gathered(elements, references.shape, "{}")
    stored = hdf5.in_column_order(source, node)
    return {"": stored} if stored else {}


def texts(path: Path, names: Sequence[str]) -> list[str]:
    """The variables ``names`` as text; empty where one is missing."""
    if matlab_version(path) == "5":
        content = scipy.io.loadmat(path, variable_names=names)
        return ["".join(map(str, np.ravel(content.get(name, "")))) for name in names]
    if matlab_version(path) is None:
        return [""] * len(names)
    with h5py.File(path, "r") as file:
        return ["".join(map(chr, np.ravel(file.get(name, [])))) for name in names]
