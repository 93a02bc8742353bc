"""An array inside a file, whatever the container."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Window = tuple[slice, ...]  # one slice per axis

NUMERIC_KINDS = "iufc"


class Level(NamedTuple):
    """A cell, struct array or list whose elements were joined into one array."""

    member: str  # what follows the element in a name, such as ".user.channel"
    shape: tuple[int, ...]  # without the axes of length 1


@dataclass(frozen=True, eq=False)
class Stored:
    """Axes are in the order that the user saw in the tool that wrote the file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Window], NDArray[Any]]  # picklable, so that other processes can read too
    dims: tuple[str, ...] | None = None  # as the file names them
    attrs: Mapping[str, Any] = field(default_factory=dict)  # the file's and the array's own
    from_matlab: bool = False  # which drops trailing axes of length 1
    levels: tuple[Level, ...] = ()  # the outermost first

    @property
    def n_cell_axis(self) -> int:
        """The number of leading axes that come from ``levels``."""
        return sum(len(level.shape) for level in self.levels)

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))


def in_memory(values: NDArray[Any], **facts: Any) -> Stored:
    return Stored(values.shape, values.dtype, values.__getitem__, **facts)


def as_complex(real: NDArray[Any], imag: NDArray[Any]) -> NDArray[Any]:
    joined = np.empty(real.shape, np.result_type(real.dtype, imag.dtype, np.complex64))
    joined.real, joined.imag = real, imag
    return joined


def paired(real: Stored, imag: Stored) -> Stored:
    read = functools.partial(_read_pair, real, imag)
    return replace(real, dtype=np.dtype(complex), read=read)


def _read_pair(real: Stored, imag: Stored, window: Window) -> NDArray[Any]:
    return as_complex(real.read(window), imag.read(window))


def stacked(parts: Sequence[Stored], outer: tuple[int, ...]) -> Stored:
    """Arrays of one shape behind leading axes ``outer``, which ``parts`` fill in C order."""
    dtype = np.result_type(*{part.dtype for part in parts})
    read = functools.partial(_read_stack, parts, outer, dtype)
    return replace(parts[0], shape=(*outer, *parts[0].shape), dtype=dtype, read=read)


def _read_stack(
    parts: Sequence[Stored], outer: tuple[int, ...], dtype: np.dtype[Any], window: Window
) -> NDArray[Any]:
    wanted = np.arange(math.prod(outer)).reshape(outer)[window[: len(outer)]]
    blocks = np.array(
        [parts[int(index)].read(window[len(outer) :]) for index in wanted.flat], dtype
    )
    return blocks.reshape(*wanted.shape, *blocks.shape[1:])


def entry(stored: Stored, index: tuple[int, ...]) -> Stored:
    """``stored[index]``, still unread."""
    if not index:
        return stored
    read = functools.partial(_read_entry, stored, index)
    return replace(stored, shape=stored.shape[len(index) :], read=read, dims=None, levels=())


def _read_entry(stored: Stored, index: tuple[int, ...], window: Window) -> NDArray[Any]:
    return stored.read((*(slice(at, at + 1) for at in index), *window))[(0,) * len(index)]
