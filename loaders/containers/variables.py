"""Choosing the channel among a file's arrays, and reading it lazily under named axes."""

import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError, abridged, did_you_mean
from tracekit.base.files import reading
from tracekit.base.limits import check_claimed_size
from tracekit.loaders.containers.stored import Stored, paired
from tracekit.trace.chunks import lazy_runs, lazy_users, tti_chunk_length

Variable = str | tuple[str, str]  # one array, or its real and imaginary parts

_PART_NAMES = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",), "i": ("q",)}


def contents(arrays: Mapping[str, Stored]) -> str:
    described = (
        f"{name} ({' × '.join(map(str, stored.shape)) or 'scalar'}, {stored.dtype.name})"
        for name, stored in arrays.items()
    )
    return abridged(described, 12) or "no numeric array"


def candidates(arrays: Mapping[str, Stored]) -> list[Variable]:
    """What could be the channel: complex arrays and pairs, or else any array of several values."""
    several = {name: stored for name, stored in arrays.items() if max(stored.shape, default=0) > 1}
    found: list[Variable] = [name for name, stored in several.items() if stored.dtype.kind == "c"]
    return found + _pairs(several) or list(several or arrays)


def _pairs(arrays: Mapping[str, Stored]) -> list[Variable]:
    """Arrays named like H_r and H_i, or csi_real and csi_imag."""
    by_words = {words_of(name): name for name, one in arrays.items() if one.dtype.kind != "c"}
    return [
        (name, other)
        for words, name in by_words.items()
        for place, word in enumerate(words)
        for partner in _PART_NAMES.get(word, ())
        if (other := by_words.get((*words[:place], partner, *words[place + 1 :])))
        and arrays[other].shape == arrays[name].shape
    ]


def words_of(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name))


def name_words(path: Path, variable: Variable) -> tuple[str, ...]:
    """The words of a variable's own name, or of the file's name where the array has none."""
    name = variable if isinstance(variable, str) else variable[0]
    return words_of(path.stem if name == "array" else re.split(r"[./]", name)[-1])


def choose(
    path: Path, arrays: Mapping[str, Stored], variable: Variable | None
) -> tuple[Variable, Stored]:
    """The array that the user named, or else the only one that can be a channel."""
    if variable is None:
        found = candidates(arrays)
        if len(found) != 1:
            choices = abridged(f"variable={one!r}" for one in found)
            mend = f"Say which is the channel: {choices}." if found else ""
            raise TracekitError(f"{path} holds {contents(arrays)}. {mend or 'Check the path.'}")
        variable = found[0]
    names = [name.lstrip("/") for name in ([variable] if isinstance(variable, str) else variable)]
    for name in names:
        if name not in arrays:
            raise TracekitError(
                f"{path} has no numeric variable {name!r}.{did_you_mean(name, arrays)} It holds "
                f"{contents(arrays)}."
            )
    parts = [arrays[name] for name in names]
    if len(parts) == 2 and (
        len({(part.shape, part.dims) for part in parts}) > 1
        or any(part.dtype.kind == "c" for part in parts)
    ):
        raise TracekitError(
            f"{path}: a real and an imaginary part must be real arrays with the same axes, but it "
            f"holds {contents(dict(zip(names, parts, strict=True)))}. Check variable=."
        )
    check_claimed_size(path, parts[0].shape)
    return variable, paired(*parts) if len(parts) == 2 else parts[0]


def labelled(path: Path, stored: Stored, dims: Sequence[str]) -> xr.DataArray:
    """The array, lazy and in native byte order. MATLAB's dropped trailing axes are restored."""
    n_missing = len(dims) - len(stored.shape)
    if n_missing < 0 or (n_missing > 0 and not stored.from_matlab):
        raise TracekitError(
            f"{path} holds an array of shape {stored.shape}, where the axes {tuple(dims)} are "
            "expected. Name its axes yourself with format='array' and dims=(...)."
        )
    own = list(dims[: len(stored.shape)])
    sizes = dict(zip(own, stored.shape, strict=True))
    dtype = stored.dtype.newbyteorder("=")
    if sizes.get("tti", 1) == 1 and "ue" in sizes and dtype.kind == "c":
        axis = own.index("ue")
        read = functools.partial(_read_run, path, stored, axis, np.dtype(np.complex64))
        values = lazy_users(read, stored.shape, axis)
    else:
        axis = own.index("tti") if "tti" in sizes else 0
        dtype = np.dtype(np.complex64) if dtype.kind == "c" else dtype
        read = functools.partial(_read_run, path, stored, axis, dtype)
        values = lazy_runs(read, stored.shape, dtype, axis=axis)
    return xr.DataArray(values[(..., *[None] * n_missing)], dims=dims)


def _read_run(
    path: Path, stored: Stored, axis: int, dtype: np.dtype[Any], start: int, stop: int
) -> NDArray[Any]:
    window = [slice(None)] * len(stored.shape)
    window[axis] = slice(start, stop)
    with reading(path), np.errstate(over="ignore"):
        return stored.read(tuple(window)).astype(dtype, copy=False)


def check_not_silent(path: Path, stored: Stored) -> None:
    if is_silent(path, stored):
        raise all_zero(path)


def is_silent(path: Path, stored: Stored) -> bool:
    """Whether an array is all zeros. A look at one corner nearly always settles it."""
    if stored.read((slice(0, 4),) * len(stored.shape)).any():
        return False
    length = tti_chunk_length(stored.shape, stored.dtype)
    return not any(
        _read_run(path, stored, 0, stored.dtype, start, start + length).any()
        for start in range(0, stored.shape[0], length)
    )


def all_zero(path: Path) -> TracekitError:
    return TracekitError(f"{path} holds only zeros, so no channel. Record or export it again.")


def without_single(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """Leave out those of the optional axes ``dims`` that have length 1."""
    return array.squeeze([dim for dim in dims if array.sizes.get(dim) == 1], drop=True)
