"""Names for the arrays inside cells, structs, lists and dicts: ``s.H``, ``c{2}``, ``runs[0]``.

Where all elements of a cell or list have one shape, they are offered as one array, with the cell's
axes first.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tracekit.loaders.containers.stored import Level, Stored, entry, stacked

Found = dict[str, Stored]  # by what follows a variable's name: "" for a plain array
Elements = dict[tuple[int, ...], Stored]  # by place in a cell, from 0

_PLACE = re.compile(r"[{(\[]([\d,]+)([})\]])")


def named(parts: Mapping[str, Found], prefix: str) -> Found:
    return {
        prefix + name + rest: stored
        for name, part in parts.items()
        for rest, stored in part.items()
    }


def gathered(elements: Sequence[Found], shape: tuple[int, ...], brackets: str) -> Found:
    """The arrays of a cell, struct array or list whose ``elements`` are in C order."""
    outer = tuple(size for size in shape if size > 1)
    if brackets == "()" and len(elements) == 1:
        return elements[0]
    found = {}
    for rest in dict.fromkeys(rest for element in elements for rest in element):
        parts = [element[rest] for element in elements if rest in element]
        if len(parts) == len(elements) and len({(part.shape, part.levels) for part in parts}) == 1:
            levels = (Level(rest, outer), *parts[0].levels)
            found[rest] = replace(stacked(parts, outer), levels=levels)
            continue
        for index, element in zip(np.ndindex(outer), elements, strict=True):
            if rest in element:
                place = ",".join(str(position + (brackets != "[]")) for position in index)
                found[f"{brackets[0]}{place}{brackets[1]}{rest}"] = element[rest]
    return found


def cell_in_column_order(elements: Sequence[Found], shape: tuple[int, ...]) -> Found:
    order = np.arange(len(elements)).reshape(shape, order="F")
    return gathered([elements[index] for index in order.ravel().tolist()], shape, "{}")


def by_element(arrays: Mapping[str, Stored]) -> dict[str, Elements]:
    """Each variable's elements, whether or not they have one shape. A plain array has one."""
    found: dict[str, Elements] = {}
    for name, stored in arrays.items():
        place = tuple(
            int(number) - (bracket != "]")
            for numbers, bracket in _PLACE.findall(name)
            for number in re.findall(r"\d+", numbers)
        )
        elements = found.setdefault(_PLACE.sub("", name), {})
        for index in np.ndindex(stored.shape[: stored.n_cell_axis]):
            elements[(*place, *index)] = entry(stored, index)
    return found
