"""Telling a user's own code from tracekit and from installed libraries."""

import functools
import site
import sys
import sysconfig
import traceback
from pathlib import Path

_FOLDERS = ("stdlib", "platstdlib", "purelib", "platlib")


def is_users(module: str, file: str | None = None) -> bool:
    """Of a script, a notebook, or a file outside the libraries' folders."""
    if module == "__main__":
        return True
    if module.partition(".")[0] == "tracekit":
        return False
    if file is None:
        loaded = sys.modules.get(module) or sys.modules.get(module.partition(".")[0])
        if loaded is None:  # run from a file without being imported, or replaced since
            return module.partition(".")[0] not in sys.stdlib_module_names
        names = getattr(loaded, "__dict__", {})  # any other attribute makes a lazy module load
        file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    return isinstance(file, str) and not file.startswith("<") and not _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    folders = [*map(sysconfig.get_path, _FOLDERS), *site.getsitepackages()]
    path = Path(file)
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        # Windows lists the environment's root too, which may be the user's project.
        path.is_relative_to(one)
        for one in folders
        if one != sys.prefix
    )


def users_line(error: BaseException) -> str | None:
    """Where the user's code last ran on the way to ``error``, below the frame that caught it."""
    places = [
        f"{frame.f_code.co_filename}, line {line}, in {frame.f_code.co_name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users(frame.f_globals.get("__name__", ""), frame.f_code.co_filename)
        and not frame.f_code.co_filename.endswith(".pyx")  # a library's, under a relative name
    ]
    return places[-1] if places else None
