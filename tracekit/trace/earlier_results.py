"""Results side by side: a new one takes the plain name, and one that differs moves aside."""

from pathlib import Path
from typing import Any

import xarray as xr

from tracekit.base.digests import Digest
from tracekit.base.drafts import Keeping, free_name
from tracekit.base.errors import TracekitError
from tracekit.trace.chunks import iter_blocks
from tracekit.trace.stored_results import open_result


def keeping_earlier(path: Path) -> Keeping:
    return Keeping(path, _name_for_earlier)


def identity(result: xr.Dataset) -> str:
    """Equal for results with the same settings and numbers, whatever time they took.

    Settings alone would not tell two versions of a user's scheduler apart.
    """
    digest = Digest(lambda module: False)
    found = digest.of(_settings(result), result.attrs.get("partial"))
    for name, one in sorted(result.data_vars.items()):
        if one.dtype.kind in "biuf" and "time" not in str(name).split("_"):
            for block in iter_blocks(one.data) if one.chunks else [one.values]:
                found = digest.of(name, block.tobytes())
    return found[:8]


def is_beginning_of(part: xr.Dataset, whole: xr.Dataset) -> bool:
    """Whether ``part`` was stopped early on the way to ``whole``."""
    if not part.attrs.get("partial") or whole.attrs.get("partial"):
        return False
    if _settings(part) != _settings(whole):
        return False
    return bool(part["rate_bps"].equals(whole["rate_bps"][: part.sizes["tti"]]))


def _settings(result: xr.Dataset) -> list[Any]:
    return sorted((key, str(one)) for key, one in result.attrs.items() if key != "partial")


def _name_for_earlier(draft: Path, target: Path) -> Path | None:
    try:
        earlier = open_result(target)
    except TracekitError:  # no result, or none that we can read
        return free_name(target, "earlier") if target.stat().st_size else None
    with earlier, open_result(draft) as new:
        if is_beginning_of(earlier, new) or (mark := identity(earlier)) == identity(new):
            return None
    seed = f"seed{earlier.attrs['seed']}-" if "seed" in earlier.attrs else ""
    return target.with_suffix(f".{seed}{mark}{target.suffix}")
