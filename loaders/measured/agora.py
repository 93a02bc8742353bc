"""What Agora's recorder does otherwise than the Sounder. The attribute CONFIG has its settings."""

import json
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from tracekit.base.errors import TracekitError
from tracekit.loaders.containers.hdf5 import scalar_attr
from tracekit.loaders.measured.recording import Recording

_GROUP_SIZE = 8  # the default of pilot_sc_group_size


def config_of(data: h5py.Group) -> dict[str, Any]:
    """Only what the user set; empty for the Sounder."""
    return dict(json.loads(scalar_attr(data, "CONFIG", default="{}")))


def check_spectra(recording: Recording) -> None:
    """Under fft_in_rru, some versions send centred integers, others half floats with DC first."""
    power, occupied = recording.bin_power(recording.read_pilots), recording.sounding.occupied
    unused = np.delete(power, occupied)
    if not unused.size or unused.mean() > power[occupied].mean() / 4:
        raise TracekitError(
            f"{recording.path} was recorded with fft_in_rru, and its samples are not a centred "
            "spectrum of integers. Record it again without that setting."
        )


def with_comb(recording: Recording, config: dict[str, Any], n_ue: int) -> tuple[Recording, str]:
    """Under freq_orthogonal_pilot, user u sends on every G-th subcarrier, from the u-th on.

    As in Agora, a user's one estimate in a group of G stands for the whole group.
    """
    occupied = recording.sounding.occupied
    place = occupied - occupied[0]
    size = int(config.get("pilot_sc_group_size", _GROUP_SIZE))
    if "pilot_sc_group_size" not in config and (n_ue > size or _is_packed(recording, n_ue)):
        size = n_ue
    if not 0 < n_ue <= size <= len(occupied) // 2:
        raise TracekitError(
            f"{recording.path} has {n_ue} users (CL_NUM) on a comb of pilots in groups of {size}, "
            "which cannot be. Mend its attributes."
        )
    comb = []
    for ue in range(n_ue):
        own = np.flatnonzero(place % size == ue)
        latest = np.searchsorted(place[own] // size, place // size, side="right") - 1
        comb.append(own[np.maximum(latest, 0)])
    sounding = replace(recording.sounding, comb=np.array(comb))
    note = f"users share one slot, and each estimate is held over {size} subcarriers"
    return replace(recording, sounding=sounding), note


def _is_packed(recording: Recording, n_ue: int) -> bool:
    """Until January 2023 a group had one subcarrier per user, so that none was empty."""
    power, occupied = recording.bin_power(recording.read_pilots), recording.sounding.occupied
    spare = (occupied - occupied[0]) % _GROUP_SIZE >= n_ue
    if spare.all() or not spare.any():
        return False
    unused = np.delete(power, occupied)
    floor = np.median(unused) if unused.size else 0.0
    return bool(
        power[occupied[spare]].mean() - floor > (power[occupied[~spare]].mean() - floor) / 2
    )
