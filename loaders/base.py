"""What a file format must provide."""

from pathlib import Path
from typing import ClassVar

import xarray as xr

from tracekit.settings import Settings


class Loader(Settings):
    """One file format. Its fields are the options that ``open_trace`` passes on to it."""

    name: ClassVar[str]  #: for ``open_trace(format=...)``

    @classmethod
    def owner(cls) -> str:
        return cls.name

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether a file or folder is in this format, judged by a quick look at its content."""
        raise NotImplementedError

    def open(self, path: Path) -> xr.Dataset:
        """The trace, lazy if the format allows."""
        raise NotImplementedError
