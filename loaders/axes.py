"""The names that files give to a trace's axes."""

import re

from tracekit.trace.dataset import DIMS

_SYNONYMS = {
    "tti": "time slot frame subframe snapshot",
    "rb": "prb rbg resourceblock subband subcarrier sc frequency",
    "ue": "user rnti",
    "antenna": "ant bsantenna",
    "ue_antenna": "ueant userantenna",
    "ru": "radiounit",
}
_AXIS_OF = {
    word: axis for axis in DIMS for word in [axis.replace("_", ""), *_SYNONYMS[axis].split()]
}


def plain_name(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def axis_named(name: object) -> str | None:
    """The trace's axis that a name such as "User ID" or "subcarriers" stands for."""
    plain = plain_name(name)
    return _AXIS_OF.get(plain) or _AXIS_OF.get(re.sub(r"(s|id|idx|index)$", "", plain))
