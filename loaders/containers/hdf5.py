"""Plain HDF5 files."""

import functools
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tracekit.base.files import HeldFile
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window, as_complex

# h5py itself turns the fields r and i into complex numbers only where they are floats.
_COMPLEX_FIELDS = [("real", "imag"), ("re", "im"), ("r", "i")]


def held(path: Path) -> HeldFile:
    return HeldFile(path, functools.partial(h5py.File, mode="r"))


def arrays(path: Path) -> dict[str, Stored]:
    source = held(path)
    found = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and (dtype := numeric_type(node)):
            labels = tuple(axis.label for axis in node.dims)
            read = functools.partial(read_window, source, name)
            attrs = dict(node.file.attrs) | dict(node.attrs)
            found[name] = Stored(node.shape, dtype, read, labels if all(labels) else None, attrs)

    with source.opened() as file:
        file.visititems(visit)
    return found


def numeric_type(dataset: h5py.Dataset) -> np.dtype[Any] | None:
    if dataset.shape is None:
        return None
    if _complex_fields(dataset.dtype):
        return np.dtype(complex)
    return dataset.dtype if dataset.dtype.kind in NUMERIC_KINDS else None


def read_window(source: HeldFile, name: str, window: Window) -> NDArray[Any]:
    with source.opened() as file:
        return window_of(file[name], window)


def window_of(dataset: h5py.Dataset, window: Window) -> NDArray[Any]:
    values = np.asarray(dataset[window])
    fields = _complex_fields(values.dtype)
    return as_complex(values[fields[0]], values[fields[1]]) if fields else values


def in_column_order(source: HeldFile, dataset: h5py.Dataset) -> Stored | None:
    """An array of MATLAB or Octave, whose axes h5py sees reversed."""
    dtype = numeric_type(dataset)
    if dtype is None:
        return None
    read = functools.partial(_read_reversed, source, dataset.name)
    return Stored(dataset.shape[::-1], dtype, read, from_matlab=True)


def _read_reversed(source: HeldFile, name: str, window: Window) -> NDArray[Any]:
    return read_window(source, name, window[::-1]).T


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _COMPLEX_FIELDS:
        if names.keys() == {real, imag}:
            return names[real], names[imag]
    return None


def scalar_attr(node: Any, *names: str, default: Any = None) -> Any:
    """The first of ``names`` that exists, whether stored bare or as an array of one element."""
    for name in names:
        if name in node.attrs:
            value = np.ravel(node.attrs[name]).tolist()[0]
            return value.decode() if isinstance(value, bytes) else value
    return default
