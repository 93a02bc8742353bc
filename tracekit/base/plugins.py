"""Classes that other packages offer through entry points."""

import warnings
from importlib import metadata
from typing import TypeVar

T = TypeVar("T")


def plugged_in(group: str, base: type[T]) -> dict[str, type[T]]:
    """The subclasses of ``base`` in an entry-point group.

    A broken one is skipped, with a warning.
    """
    found = {}
    for point in metadata.entry_points(group=group):
        try:
            offered = point.load()
            if not (isinstance(offered, type) and issubclass(offered, base)):
                raise TypeError(f"it is not a subclass of tk.{base.__name__}")
        except Exception as error:
            warnings.warn(
                f"The plug-in {point.name!r} ({point.value}) is skipped: {error}.", stacklevel=2
            )
        else:
            found[point.name] = offered
    return found
