"""What to tell a user whose array does not say what its axes are."""

import itertools
from collections.abc import Sequence

from tracekit.loaders.containers.stored import Stored

_BY_COUNT = {
    1: "ue",
    2: "ue antenna",
    3: "rb ue antenna",
    4: "tti rb ue antenna",
    5: "tti rb ue antenna ue_antenna",
    6: "tti ru rb ue antenna ue_antenna",
}
_REPORTS_BY_COUNT = {1: "ue", 2: "tti ue", 3: "tti rb ue"}
_USUAL_RB_COUNTS = {6, 11, 15, 24, 25, 50, 51, 52, 56, 64, 66, 100, 106, 133, 273, 512, 1024}


def guessed_dims(stored: Stored, is_channel: bool) -> dict[str, int] | None:
    """The likeliest name for each axis longer than 1, with its length; None if none can fit.

    CQI and MCS reports have no antennas.
    """
    sizes = [size for size in stored.shape if size > 1]
    names = (_BY_COUNT if is_channel else _REPORTS_BY_COUNT).get(len(sizes), "").split()
    if is_channel and stored.dtype.kind != "c" and 2 in sizes:
        names = [*_BY_COUNT.get(len(sizes) - 1, "").split(), "re_im"]
    if not sizes or len(names) != len(sizes):
        return None
    best = min(itertools.permutations(names), key=lambda one: _oddness(one, sizes, stored))
    return dict(zip(best, sizes, strict=True))


def _oddness(names: Sequence[str], sizes: Sequence[int], stored: Stored) -> float:
    total = float(stored.n_cell_axis > 0 and names[0] != "ue")
    for name, size in zip(names, sizes, strict=True):
        total += {
            "re_im": 100 * (size != 2),
            "antenna": (size.bit_count() > 1) + 2 * (size > 256) + (size < 4) / 2,
            "ue_antenna": 2 * (size > 4) + (size != 2) / 4,
            "ru": 2 * (size > 57),
            "rb": (size < 6) + (size < 12) / 4 + (size not in _USUAL_RB_COUNTS) / 2,
            "ue": (size > 256) / 2,
            "tti": 0,
        }[name]
    return total
