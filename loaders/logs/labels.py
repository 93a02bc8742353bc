"""The users, RBs and antennas that a log's rows belong to."""

import decimal
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tracekit.base.arrays import Ints
from tracekit.loaders.axes import plain_name
from tracekit.loaders.logs import names as usual
from tracekit.loaders.logs.columns import Names, Plan
from tracekit.loaders.logs.header import NO_VALUE
from tracekit.loaders.logs.options import Name
from tracekit.loaders.logs.rows import Rows, ungrouped
from tracekit.loaders.logs.sources import bare_name

# Without a point or a sign, 4e21 is a hexadecimal RNTI.
_NUMBER = re.compile(r"[-+]?\d{1,18}(([.,]\d*)([eE][-+]?\d\d?)?|[eE][-+]\d\d?)?")
_SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|-?inf")
_EXACT_UP_TO = 10**6


class Axis(NamedTuple):
    labels: NDArray[Any]
    codes: Ints  #: each row's position among them


def row_axes(rows: Rows, plan: Plan) -> dict[str, Axis]:
    axes = {dim: _axis(rows, names, dim) for dim, names in plan.axes.items()}
    if rows.path.is_dir() and plan.wide != "ue" and _files_are_the_users(rows, plan, axes):
        texts = [bare_name(table.path) for table in rows.tables]
        if len(set(texts)) < len(texts):
            texts = [table.path.name for table in rows.tables]
        axes["ue"] = _labelled(rows.files(), texts)
        rows.notes.append("users named after their files")
    return axes


def wide_labels(names: Names, axis: str) -> NDArray[Any]:
    """The numbers in the columns' names, or else the names. Without a header, they count from 0."""
    if isinstance(names[0], int):
        return np.arange(len(names))
    texts = [usual.numbered(name, axis) or "" for name in names]
    if not all(texts) or len(set(texts)) < len(texts):
        return np.array(names, str) if axis == "ue" else np.arange(len(names))
    labels, codes = _labelled(np.arange(len(texts)), texts)
    return labels[codes]


def last_of_each_user(rows: Rows, name: Name, users: Axis) -> tuple[NDArray[Any], bool]:
    """Another name of each user, and whether any user has several."""
    other = _labelled(*rows.distinct(name))
    last = np.zeros(len(users.labels), int)
    last[users.codes] = other.codes
    return other.labels[last], bool((last[users.codes] != other.codes).any())


def is_lasting(name: Name) -> bool:
    return bool(re.search("imsi|supi|imei", plain_name(name)))


def _axis(rows: Rows, names: Names, dim: str) -> Axis:
    if dim == "rb":
        codes, labels = pd.factorize(rows.whole_numbers(names[0]), sort=True)
        return Axis(labels, codes)
    parts = [_checked(rows, name) for name in names]
    if len(parts) == 1:
        return parts[0]
    codes, labels = pd.MultiIndex.from_arrays([one.labels[one.codes] for one in parts]).factorize()
    return Axis(np.array(["/".join(map(str, one)) for one in labels]), codes)


def _checked(rows: Rows, name: Name) -> Axis:
    codes, texts = rows.distinct(name)
    texts = ungrouped(texts, 4)  # as an IMSI has; three may be an IP address's
    if all(re.fullmatch(r"\d+(\s\d{3})*", one) for one in texts):
        texts = ["".join(one.split()) for one in texts]
    if "" in texts:
        rows.refuse(name, codes == texts.index(""), "is empty. Fill it in, or delete the row")
    stand_ins = [one for one in texts if one in NO_VALUE or _SPREADSHEET_ERROR.fullmatch(one)]
    if stand_ins and any(re.search(r"\d", one) for one in texts if one not in stand_ins):
        rows.refuse(
            name, codes == texts.index(stand_ins[0]), "names nobody. Mend or delete the row"
        )
    numbers = _numbers(texts) or []
    for code, number in enumerate(numbers):
        if int(number.as_tuple().exponent) > 0 and number >= _EXACT_UP_TO:
            complaint = "has lost its last digits, as in a spreadsheet. Export the column as text"
            rows.refuse(name, codes == code, complaint)
    is_mixed = len(set(map(str.isdigit, texts))) > 1
    if numbers and (is_mixed or any(one != int(one) for one in numbers)):
        rows.refuse_thousands(name)
    return _labelled(codes, texts)


def _labelled(codes: Ints, texts: Sequence[str]) -> Axis:
    """Whole numbers are sorted, however they are written. Others stay text, in their order."""
    numbers = _numbers(texts)
    if numbers is None or any(one != int(one) or abs(one) >= 2**63 for one in numbers):
        return Axis(np.array(texts, str), codes)
    labels, position = np.unique([int(one) for one in numbers], return_inverse=True)
    return Axis(labels, codes if (np.diff(position) == 1).all() else position.take(codes))


def _numbers(texts: Sequence[str]) -> list[decimal.Decimal] | None:
    if not all(map(_NUMBER.fullmatch, texts)):
        return None
    return [decimal.Decimal(text.replace(",", ".")) for text in texts]


def _files_are_the_users(rows: Rows, plan: Plan, axes: dict[str, Axis]) -> bool:
    """Also where each holds one user, and some call it the same, as every phone's own log may."""
    if "ue" not in axes:
        return True
    users, n_file = axes["ue"], len(rows.tables)
    if is_lasting(plan.axes["ue"][0]) or len(users.labels) >= n_file:
        return False
    return len(pd.unique(users.codes * n_file + rows.files())) == n_file
