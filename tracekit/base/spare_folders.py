"""Where compiled code goes when the home folder cannot be written, as in many containers."""

import getpass
import importlib.util
import os
import sys
import tempfile
from pathlib import Path


def private_temporary_folder() -> Path | None:
    """None if others may write to it, as its files are run."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir(), f"tracekit-kernels-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, KeyError):
        return None
    is_ours = isinstance(user, str) or (status.st_uid == user and not status.st_mode & 0o022)
    return folder if is_ours and folder.is_dir() else None


def give_cupy_a_cache() -> None:
    """Dask imports CuPy wherever it is installed, and that fails if it cannot make its cache."""
    if "CUPY_CACHE_DIR" in os.environ or "cupy" in sys.modules:
        return
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111, as it never raises
    nearest = next((one for one in (usual, *usual.parents) if os.access(one, os.F_OK)), usual)
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return
    if importlib.util.find_spec("cupy") and (spare := private_temporary_folder()):
        os.environ["CUPY_CACHE_DIR"] = str(spare / "cupy")
