"""From CQI reports to the MCS indices that a trace holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.phy.mcs import mcs_table


def mcs_of_cqi(cqi: NDArray[Any], owner: object) -> NDArray[np.int8]:
    """The entry of ``mcs_table1`` with each CQI's efficiency.

    CQI 0 and 1 have none, and give −1.
    """
    efficiency = mcs_table("mcs_table1").efficiency
    same = np.isclose(mcs_table("cqi_table1").efficiency[:, None], efficiency)
    look_up = np.r_[-1, np.where(same.any(axis=1), same.argmax(axis=1), -1)].astype(np.int8)
    return look_up[whole_numbers(cqi, 0, len(look_up) - 1, "CQI", owner)]


def whole_numbers(
    values: NDArray[Any], low: int, high: int, kind: str, owner: object
) -> NDArray[np.int8]:
    valid = (values >= low) & (values <= high) & (values == np.floor(values))
    if not valid.all():
        raise TracekitError(
            f"{owner} holds the {kind} {values[~valid].flat[0]:g}, but that is a whole number from "
            f"{low} to {high}. Check what the values are."
        )
    return values.astype(np.int8)
