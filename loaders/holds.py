"""What real numbers can stand for, and how each kind becomes a trace's ``mcs`` or ``h``."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.phy.mcs import TableName
from tracekit.trace.mcs_indices import same_entries

Holds = Literal["h", "mcs", "cqi", "sinr_db", "sinr"]
CqiTable = Literal["cqi_table1", "cqi_table2"]

LAST_CQI = 15
MAX_SINR_DB = 200

_MCS_TABLE_OF: dict[CqiTable, TableName] = {"cqi_table1": "mcs_table1", "cqi_table2": "mcs_table2"}


@dataclasses.dataclass(frozen=True)
class Content:
    """The kind of values that ``owner``, a file or an array, holds.

    A CQI becomes the MCS index with its efficiency. An SINR becomes the channel of one antenna,
    under a budget of 1 W over 1 W, so that every kind of rate can score it.
    """

    owner: object
    holds: str | None
    cqi_table: CqiTable | None = None

    def __post_init__(self) -> None:
        if self.cqi_table and self.holds != "cqi":
            raise TracekitError(
                f"{self.owner} is not read as CQIs, so cqi_table cannot act. Leave it out, or give "
                "holds='cqi'."
            )

    @property
    def is_sinr(self) -> bool:
        return self.holds in ("sinr", "sinr_db")

    def attrs(self) -> dict[str, Any]:
        if self.holds == "cqi":
            return {"made_from": "cqi", "mcs_table": self._tables[1]}
        return {"made_from": "sinr", "tx_power_w": 1.0, "noise_w": 1.0} if self.is_sinr else {}

    def note(self) -> str:
        """For the history; empty where the values stay as they are."""
        if self.holds == "cqi":
            return "CQIs of {}, as indices of {}".format(*self._tables)
        unit = "in dB" if self.holds == "sinr_db" else "as a ratio"
        return f"SINR {unit}, as |h|² of one antenna" if self.is_sinr else ""

    def check_axes(self, dims: Sequence[Any]) -> None:
        if self.is_sinr and {"antenna", "ue_antenna"} & set(dims):
            raise TracekitError(
                f"{self.owner} has an antenna axis, but an SINR has none. Combine the antennas, or "
                "pick one."
            )

    def converted(self, values: Any) -> Any:
        """NumPy or Dask values, as the trace holds them. A NaN report is out of coverage."""
        if self.holds in ("h", None):
            return values
        if values.dtype.kind not in "iuf":
            raise TracekitError(
                f"{self.owner} holds {values.dtype}, not real numbers. Leave "
                f"holds={self.holds!r} out."
            )
        if isinstance(values, da.Array):
            meta = np.empty((0,) * values.ndim, np.complex64 if self.is_sinr else np.int8)
            return values.map_blocks(self.converted, meta=meta)
        if self.is_sinr:
            return self._amplitudes(values)
        if self.holds == "mcs":
            return self._whole(values, -1, 127, "MCS")
        return _mcs_of_cqi(*self._tables).take(self._whole(values, 0, LAST_CQI, "CQI"))

    @property
    def _tables(self) -> tuple[CqiTable, TableName]:
        table = self.cqi_table or "cqi_table1"
        return table, _MCS_TABLE_OF[table]

    def _amplitudes(self, sinr: NDArray[Any]) -> NDArray[np.complex64]:
        in_db = self.holds == "sinr_db"
        wrong = sinr > MAX_SINR_DB if in_db else sinr < 0
        if wrong.any():
            mend = "a ratio, give holds='sinr'" if in_db else "in dB, give holds='sinr_db'"
            raise TracekitError(
                f"{self.owner} holds the SINR {sinr[wrong].flat[0]:g}{' dB' * in_db}, which cannot "
                f"be. If it is {mend}."
            )
        amplitude = np.exp(sinr * (np.log(10) / 20)) if in_db else np.sqrt(sinr, dtype=float)
        h = np.zeros(sinr.shape, np.complex64)
        np.fmax(amplitude, 0, out=h.real, casting="same_kind")  # which makes 0 of NaN
        return h

    def _whole(self, values: NDArray[Any], none: int, top: int, kind: str) -> NDArray[np.int8]:
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), none, values)
        valid = (values >= none) & (values <= top)
        if values.dtype.kind == "f":
            valid &= values == np.floor(values)
        if not valid.all():
            raise TracekitError(
                f"{self.owner} holds the {kind} {values[~valid].flat[0]:g}, but that is a whole "
                f"number from {none} to {top}. Check what the values are."
            )
        return values.astype(np.int8)


@functools.cache
def _mcs_of_cqi(cqi_table: CqiTable, mcs_table: TableName) -> NDArray[np.int8]:
    """CQI 0 and 1 have no MCS, and give −1."""
    return np.append(np.int8(-1), same_entries(cqi_table, mcs_table))
