"""NumPy's .npy and .npz files. Pickled content is never loaded."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.base.files import HeldFile
from tracekit.base.limits import check_claimed_size
from tracekit.loaders.containers.stored import NUMERIC_KINDS, Stored, Window
from tracekit.loaders.containers.zip_entries import ZipEntry, held_raw


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    offset: int  # of the data


def read_header(file: IO[bytes], owner: object, n_byte: int) -> Header:
    """The header of a .npy stream of ``n_byte`` bytes, once it is known to hold what it claims."""
    major, _ = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    header = Header(*read(file), offset=file.tell())
    if header.dtype.kind in NUMERIC_KINDS and 0 not in header.shape:
        check_claimed_size(owner, header.shape)
        needed = header.offset + math.prod(header.shape) * header.dtype.itemsize
        if needed > n_byte:
            raise TracekitError(
                f"{owner} is truncated: its shape {header.shape} needs {needed} bytes, but it has "
                f"{n_byte}. Copy it again."
            )
    return header


def load_npy(path: Path) -> NDArray[Any]:
    return npy_arrays(path)["array"].whole()


def npy_arrays(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        header = read_header(file, path, path.stat().st_size)
    if header.dtype.kind not in NUMERIC_KINDS:
        raise _not_numbers(path, header)
    read = functools.partial(_read_mapped, held_raw(path), header)
    return {"array": Stored(header.shape, header.dtype, read)}


def npz_arrays(path: Path) -> dict[str, Stored]:
    found, refusal = {}, None
    source = held_raw(path)
    with source.opened() as raw, zipfile.ZipFile(raw) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith(".npy"):
                continue
            with archive.open(entry) as file:
                header = read_header(file, f"{path} ({entry.filename})", entry.file_size)
            name = entry.filename.removesuffix(".npy")
            if header.dtype.kind not in NUMERIC_KINDS:
                refusal = _not_numbers(path, header)
            else:
                read = functools.partial(_read_entry, ZipEntry(source, entry), header)
                found[name] = Stored(header.shape, header.dtype, read)
    if refusal and not found:
        raise refusal
    return found


def _not_numbers(path: Path, header: Header) -> TracekitError:
    cause = "pickled objects, which can run any code" if header.dtype.hasobject else header.dtype
    return TracekitError(f"{path} holds {cause}. Save the channel as a plain array of numbers.")


def _read_mapped(source: HeldFile, header: Header, window: Window) -> NDArray[Any]:
    if 0 in header.shape:
        return np.empty(header.shape, header.dtype)
    # Mapped anew for each read, so that pages already used do not count as this process's memory.
    with source.opened() as file:
        order: Any = "F" if header.fortran_order else "C"
        mapped = np.memmap(file, header.dtype, "r", header.offset, header.shape, order)
        return np.array(mapped[window])


def _read_entry(entry: ZipEntry, header: Header, window: Window) -> NDArray[Any]:
    order: Any = "F" if header.fortran_order else "C"
    whole = np.ndarray(header.shape, header.dtype, entry.content().data, header.offset, None, order)
    return np.array(whole[window])
