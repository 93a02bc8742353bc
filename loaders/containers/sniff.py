"""Quick looks at a file's content."""

import zipfile
from pathlib import Path

import h5py

NETCDF3_MAGIC = (b"CDF\x01", b"CDF\x02")

_MATLAB_MARKS = {b"\x00\x01IM": "5", b"\x01\x00MI": "5", b"\x00\x02IM": "7.3"}


def head(path: Path, n_byte: int) -> bytes:
    """The first bytes of a file; none for a folder."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(n_byte)


def starts_with(path: Path, magic: bytes | tuple[bytes, ...]) -> bool:
    return head(path, 64).startswith(magic)


def matlab_version(path: Path) -> str | None:
    """``"5"`` or ``"7.3"``. The header's text is no guide: a 7.3 file may say 7.0."""
    return _MATLAB_MARKS.get(head(path, 128)[124:])


def is_workbook(path: Path) -> bool:
    if not starts_with(path, b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def is_hdf5(path: Path, holding: str = "/") -> bool:
    """Whether ``path`` is an HDF5 file with an object named ``holding``."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return holding in file
