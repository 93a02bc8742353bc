"""The files of QuaDRiGa's ``qd_channel.mat_save``: ``channel_00001_Coeffs`` and so on per link."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tracekit.base.errors import TracekitError, abridged
from tracekit.loaders.containers.matlab import texts
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.simulated.impulse import Impulse

Grid = dict[tuple[int, int], str]  # (receiver, transmitter): the start of the link's variables


def is_saved(arrays: Mapping[str, Stored]) -> bool:
    return {"ChannelDims", "Order"} <= arrays.keys()


def links(
    path: Path, arrays: Mapping[str, Stored], downlink: bool
) -> tuple[Impulse, dict[str, Any]]:
    """The links by (user, station), and what else the file says of the trace."""
    shape = [int(size) for size in arrays["ChannelDims"].whole().ravel()]
    numbers = arrays["Order"].whole().ravel()[: math.prod(shape)]
    prefixes = [f"channel_{int(number):05}_" for number in numbers]
    needed = (prefix + name for prefix in prefixes for name in ("Coeffs", "Delays"))
    if missing := [name for name in needed if name not in arrays]:
        raise TracekitError(f"{path} lacks {abridged(missing)}. Save every link again.")
    carriers = (arrays.get(prefix + "CenterFrequency") for prefix in prefixes)
    carriers_hz = sorted({float(one.whole().item()) for one in carriers if one})
    if len(carriers_hz) > 1 or math.prod(shape[2:]) > 1:
        raise TracekitError(
            f"{path} holds links in an array of shape {tuple(shape)}, with the carriers "
            f"{abridged(f'{one:g}' for one in carriers_hz)} Hz. Save the (receiver, transmitter) "
            "array of one carrier, as in mat_save(c(:, :, 1), ...)."
        )
    grid = _by_name(path, prefixes) or _by_place(prefixes, shape, downlink)
    grid = {at if downlink else at[::-1]: prefix for at, prefix in grid.items()}
    impulse = Impulse(
        "Coeffs",
        {at: arrays[prefix + "Coeffs"] for at, prefix in grid.items()},
        {at: arrays[prefix + "Delays"] for at, prefix in grid.items()},
    )
    end = "rx_position" if downlink else "tx_position"
    tracks = [arrays.get(prefix + end) for (_, ru), prefix in sorted(grid.items()) if ru == 0]
    return impulse, {"carrier_hz": max(carriers_hz, default=0) or None, "coords": _starts(tracks)}


def _by_name(path: Path, prefixes: list[str]) -> Grid | None:
    """Names are like Tx0002_Rx0001. They hold even where the links were saved as a flat list."""
    names = texts(path, [prefix + "Name" for prefix in prefixes])
    if any("_seg" in name for name in names):
        raise TracekitError(
            f"{path} holds segments of tracks ({abridged(names, 2)}). Call merge before mat_save."
        )
    pairs = [tuple(name.split("_")[:-3:-1]) for name in names]
    if any(len(pair) != 2 for pair in pairs) or len(set(pairs)) < len(pairs):
        return None
    receivers, transmitters = (list(dict.fromkeys(end)) for end in zip(*pairs, strict=True))
    if len(receivers) * len(transmitters) != len(pairs):
        raise TracekitError(
            f"{path} holds {len(pairs)} links between {len(receivers)} receivers and "
            f"{len(transmitters)} transmitters. Generate all pairs, or save one station's links."
        )
    return {
        (receivers.index(rx), transmitters.index(tx)): prefix
        for (rx, tx), prefix in zip(pairs, prefixes, strict=True)
    }


def _by_place(prefixes: list[str], shape: list[int], downlink: bool) -> Grid:
    """Receivers count fastest. A flat list is of users."""
    n_receiver = shape[0] if min(shape[:2]) > 1 else len(prefixes) if downlink else 1
    return {divmod(index, n_receiver)[::-1]: prefix for index, prefix in enumerate(prefixes)}


def _starts(tracks: list[Stored | None]) -> dict[str, Any]:
    """Where each user is at the first snapshot."""
    places_m = [one.whole()[:, 0] for one in tracks if one and one.shape[0] == 3]
    if len(places_m) < len(tracks):
        return {}
    columns = np.array(places_m, float).T
    return {f"{axis}_m": ("ue", column) for axis, column in zip("xyz", columns, strict=True)}
