"""Quick looks at a file's content."""

from pathlib import Path

import h5py

NETCDF3_MAGIC = (b"CDF\x01", b"CDF\x02")


def starts_with(path: Path, magic: bytes | tuple[bytes, ...]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(64).startswith(magic)


def is_hdf5(path: Path, holding: str = "/") -> bool:
    """Whether ``path`` is an HDF5 file with an object named ``holding``."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return holding in file
