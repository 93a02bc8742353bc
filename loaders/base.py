"""What a file format must provide."""

from pathlib import Path
from typing import ClassVar

import xarray as xr

from tracekit.base.settings import Settings


class Loader(Settings):
    """One file format. Its annotated attributes are the options that ``open_trace`` passes to it.

    A package offers its own through the entry-point group ``tracekit.loaders``.
    """

    name: ClassVar[str] = ""  #: for ``open_trace(format=...)``

    @classmethod
    def owner(cls) -> str:
        return cls.name or cls.__name__

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether a file or folder is in this format, judged by a quick look at its content."""
        return False

    def open(self, path: Path) -> xr.Dataset:
        """The trace, lazy if the format allows."""
        raise NotImplementedError
