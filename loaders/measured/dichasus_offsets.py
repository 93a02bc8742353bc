"""Finding the antennas' phase and timing offsets that belong to a DICHASUS file."""

import re
import warnings
from pathlib import Path

from tracekit.base.errors import TracekitError, abridged

_PREFIX = "reftx-offsets-"
_CODE = re.compile(r"dichasus-(\w{4})")
_OTHER_PARTS = {"0c5x": "0c[56]."}  # data sets with parts that their name does not cover


def offsets_beside(file: Path) -> Path | None:
    """The part's own file, or else its data set's: dichasus-015x serves dichasus-0152."""
    beside = {
        one.stem.removeprefix(_PREFIX): one for one in sorted(file.parent.glob(f"{_PREFIX}*.json"))
    }
    for name in (file.stem, file.stem.removesuffix("-rev2")):
        if name in beside:
            return beside[name]
    shared = [one for name, one in beside.items() if _serves(name, file.stem)]
    if len(shared) > 1:
        raise TracekitError(
            f"{file} may belong to {abridged(one.name for one in shared)}. Choose with "
            "offsets=path."
        )
    if not shared:
        names = abridged(one.name for one in beside.values())
        warnings.warn(
            f"Neither {_PREFIX}{file.stem}.json nor its data set's offsets are beside {file}"
            + f" (only {names})" * bool(beside)
            + ", so the antennas' phases are uncalibrated. Give offsets=path, or offsets=False to "
            "go without.",
            stacklevel=2,
        )
    return shared[0] if shared else None


def _serves(data_set: str, part: str) -> bool:
    shared, own = _CODE.match(data_set), _CODE.match(part)
    if not shared or not own or "x" not in shared[1]:
        return False
    return bool(re.fullmatch(_OTHER_PARTS.get(shared[1], shared[1].replace("x", ".")), own[1]))
