"""Channels that DeepMIMO has generated, in Python or in MATLAB."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, Positive
from tracekit.loaders.containers import arrays_in, lister_for
from tracekit.loaders.containers.stored import Stored
from tracekit.loaders.containers.variables import labelled
from tracekit.loaders.simulated.base import SimulatorOutput
from tracekit.loaders.simulated.impulse import named_as_impulse

_USER_CHANNEL = re.compile(r"(.*user)(\{\d+\})?[./]channel(_?[VH]{2})?")
_LINK_DIMS = ("ue_antenna", "antenna", "rb", "tti")


class DeepMimoChannels(SimulatorOutput):
    """DeepMIMO's (user, rx antenna, tx antenna, subcarrier[, time]) arrays, or its MATLAB cells."""

    name = "deepmimo"

    fft_size: Count | None = None
    bandwidth_hz: Positive | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return lister_for(path) is not None and bool(_user_channels(arrays_in(path)))

    def open(self, path: Path) -> xr.Dataset:
        arrays = arrays_in(path)
        _check_not_in_time(path, arrays)
        own = _user_channels(arrays)
        variable, stored = self._channel(path, self.variable or (own[0] if len(own) == 1 else None))
        if named_as_impulse(path, variable, from_simulator=False):
            raise TracekitError(
                f"{path}: by its name, {variable!r} is an impulse response, whose paths are not "
                "RBs. Check format=, or name its axes with dims= if it is a frequency response."
            )
        h = labelled(path, stored, _dims(path, arrays, stored))
        if (
            h.sizes.get("tti", 1) > 1
            and not stored.levels
            and h.sizes["ue_antenna"] > h.sizes["antenna"]
        ):
            warnings.warn(
                f"{path} is read as {dict(h.sizes)}. If its first axis is base stations, give "
                "dims='ru ue ue_antenna antenna rb' in place of format=.",
                stacklevel=2,
            )
        if self.fft_size is None:
            scale = "with DeepMIMO's factor 1/√fft_size left in"
        else:
            h = h * np.float32(np.sqrt(self.fft_size))
            scale = f"times √{self.fft_size}, so that |h|² is the path gain"
        reachable = (h != 0).any([dim for dim in h.dims if dim != "ue"])
        coords = {"reachable": reachable.variable} | _places(arrays, str(variable), h.sizes["ue"])
        spacing_hz, offsets_hz = self._band(path, arrays, h.sizes["rb"])
        if offsets_hz is not None:
            coords["frequency_offset_hz"] = ("rb", offsets_hz)
        carrier_hz = _parameter(arrays, "carrier_freq")
        return self._trace(
            h,
            origin="ray-traced",
            history=f"DeepMIMO channels, {scale}",
            coords=coords,
            rb_bandwidth_hz=spacing_hz,
            carrier_hz=None if carrier_hz is None else float(carrier_hz[0]),
        )

    def _band(
        self, path: Path, arrays: Mapping[str, Stored], n_rb: int
    ) -> tuple[float | None, NDArray[Any] | None]:
        """The width that each subcarrier stands for, and their offsets if the file has them."""
        size, bandwidth_ghz = (_parameter(arrays, name) for name in ("num_OFDM", "bandwidth"))
        if size is None or bandwidth_ghz is None:
            return self.bandwidth_hz and self.bandwidth_hz / (self.fft_size or n_rb), None
        if self.fft_size not in (None, size[0]):
            raise TracekitError(
                f"{path} was made with an FFT of {size[0]:g}, but fft_size is {self.fft_size}. "
                "Give that size, or leave it out."
            )
        spacing_hz = float((self.bandwidth_hz or bandwidth_ghz[0] * 1e9) / size[0])
        chosen, step = (_parameter(arrays, f"OFDM_sampling{end}") for end in ("", "_factor"))
        if chosen is None or len(chosen) != n_rb:
            chosen = 1 + np.arange(n_rb) * (1 if step is None else step[0])
        stride = float(np.median(np.diff(chosen))) if n_rb > 1 else 1.0
        return spacing_hz * stride, (chosen - 1) * spacing_hz


def _user_channels(arrays: Mapping[str, Stored]) -> list[str]:
    return [name for name in arrays if _USER_CHANNEL.fullmatch(name)]


def _parameter(arrays: Mapping[str, Stored], name: str) -> NDArray[Any] | None:
    """A field of the MATLAB generator's parameters; of the first scene, if there are several."""
    for key, stored in arrays.items():
        if key.endswith(f".{name}") and stored.from_matlab and ".user." not in key:
            return stored.whole()[(0,) * stored.n_cell_axis].ravel().astype(float)
    return None


def _check_not_in_time(path: Path, arrays: Mapping[str, Stored]) -> None:
    flag = _parameter(arrays, "generate_OFDM_channels")
    has_arrivals = any(re.search(r"user(\{\d+\})?\.ToA$", name) for name in arrays)
    if has_arrivals or (flag is not None and not flag[0]):
        raise TracekitError(
            f"{path} holds DeepMIMO's time-domain channels, whose paths are not RBs. Generate them "
            "with generate_OFDM_channels = 1, or open the scenario's folder of rays."
        )


def _dims(path: Path, arrays: Mapping[str, Stored], stored: Stored) -> tuple[str, ...]:
    """The MATLAB generator nests {scene}{station}.user{user}.channel; Python has [station]."""
    link_shape, outer = stored.shape[stored.n_cell_axis :], list(stored.levels)
    # A user's cell holds one link. Python's array has the users as its first axis.
    in_user_cells = bool(outer) and "user" not in outer[-1].member and len(link_shape) < 4
    names = ["tti", "ru", "ue"] if in_user_cells else ["tti", "ru"]
    if len(outer) > len(names) or any(len(level.shape) > 1 for level in outer):
        raise TracekitError(
            f"{path} holds cells of shape {stored.shape[: stored.n_cell_axis]}, which is not how "
            "DeepMIMO nests them. Name the axes yourself with format='array' and dims=(...)."
        )
    cells = [name for name, level in zip(names[::-1], outer[::-1], strict=False) if level.shape]
    if not in_user_cells:
        return (*cells[::-1], *("ue", *_LINK_DIMS)[: max(4, len(link_shape))])
    link = _LINK_DIMS[:3] if len(link_shape) > 2 else _matrix_dims(path, arrays, link_shape)
    return (*cells[::-1], *link, *["ue"] * ("ue" not in cells))


def _matrix_dims(
    path: Path, arrays: Mapping[str, Stored], shape: tuple[int, ...]
) -> tuple[str, ...]:
    """Version 1 has no axis for the user's antennas. Later ones lose that of a lone subcarrier."""
    if _parameter(arrays, "num_ant_x") is not None:
        return ("antenna", "rb", "ue_antenna")
    if shape[0] == 1 or any(name.endswith((".num_ant_BS", "user.rotation")) for name in arrays):
        return _LINK_DIMS[:3]
    raise TracekitError(
        f"{path} holds a matrix of shape {shape} for each user: (antenna, subcarrier) if DeepMIMO "
        "1 made it, and otherwise (rx antenna, tx antenna). Save the generator's parameters with "
        "it, or name the axes yourself with format='array' and dims=(...)."
    )


def _places(arrays: Mapping[str, Stored], variable: str, n_ue: int) -> dict[str, Any]:
    match = _USER_CHANNEL.fullmatch(variable)
    for field in (".loc", ".location", "/location") if match else ():
        stored = arrays.get(f"{match[1]}{field}") if match else None
        if stored and stored.whole().size % (3 * n_ue) == 0 and 3 in stored.shape[-2:]:
            columns = stored.whole().reshape(-1, n_ue, 3)[0].T.astype(float)
            return {f"{axis}_m": ("ue", one) for axis, one in zip("xyz", columns, strict=True)}
    return {}
