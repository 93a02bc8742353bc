"""Traces of the Argos base station (Shepard et al., Rice University)."""

import functools
from pathlib import Path

import numpy as np
import xarray as xr

from tracekit.base.arrays import Ints
from tracekit.base.errors import TracekitError
from tracekit.base.files import HeldFile, reading
from tracekit.base.limits import check_claimed_size, check_loadable
from tracekit.base.settings import Natural
from tracekit.loaders.base import Loader
from tracekit.loaders.containers.hdf5 import held, scalar_attr
from tracekit.loaders.containers.sniff import is_hdf5
from tracekit.loaders.measured import timing
from tracekit.loaders.measured.pilots import Sounding, lts
from tracekit.loaders.measured.recording import Recording, used_frames

SAMPLE_RATE_HZ = 20e6  # the files do not say

_PILOTS = "Pilot_Samples"
_N_CYCLIC = 32  # before the two symbols, as in IEEE 802.11


class Argos(Loader):
    """Argos traces; channels are estimated from the two long training symbols of each slot."""

    name = "argos"

    offset: Natural = 47
    pilot_copy: Natural | None = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_hdf5(path, _PILOTS)

    def open(self, path: Path) -> xr.Dataset:
        recording, assumed, _ = self.recording(path)
        trace = recording.trace("Argos trace", SAMPLE_RATE_HZ, assumed=assumed)
        found = timing.arrivals(recording, recording.sounding.burst(0, 2))
        may_lead, may_lag = 64 * (self.pilot_copy == 0), _N_CYCLIC + 64 * (self.pilot_copy == 1)
        timing.warn_if_mistimed(recording, found, self.offset, may_lead, may_lag)
        return trace

    def recording(self, path: Path) -> tuple[Recording, dict[str, float], int]:
        """Also the attributes that rest on the assumed sample rate, and the rows in the file."""
        with reading(path):
            source = held(path)
        with source.opened() as file:
            samples = file.get(_PILOTS)
            n_sample, n_ue = scalar_attr(file, "samples_per_user"), scalar_attr(file, "num_mob_ant")
            n_noise = int(bool(scalar_attr(file, "measured_noise", default=1)))
            if samples is None or None in (n_sample, n_ue):
                raise TracekitError(
                    f"{path} lacks {_PILOTS}, samples_per_user or num_mob_ant. Check format=."
                )
            n_sample, n_ue = int(n_sample), int(n_ue)
            if samples.shape[2:] != ((n_ue + n_noise) * n_sample, 2):
                raise TracekitError(
                    f"{path} has shape {samples.shape}, which does not fit {n_ue} users and "
                    f"{n_noise} noise slot of {n_sample} samples each. Mend its attributes."
                )
            check_claimed_size(path, samples.shape)
            check_loadable(path, 2 * samples.size // len(samples))
            shape = (used_frames(samples), 1, n_ue, samples.shape[1], 2 * n_sample)
            n_row, frame_length = len(samples), scalar_attr(file, "frame_length")

        starts = [self.offset, self.offset + 64]
        if self.pilot_copy is not None:
            starts = starts[self.pilot_copy : self.pilot_copy + 1]
        read = functools.partial(_read_slots, source, n_sample)
        pilots, noise = (functools.partial(read, s) for s in (slice(n_ue), slice(n_ue, None)))
        assumed = {"rb_bandwidth_hz": SAMPLE_RATE_HZ / 64}
        assumed |= {"tti_duration_s": frame_length / SAMPLE_RATE_HZ} if frame_length else {}
        sounding = Sounding(lts(), tuple(starts))
        return Recording(path, sounding, shape, pilots, noise if n_noise else None), assumed, n_row


def _read_slots(source: HeldFile, n_sample: int, slots: slice, start: int, stop: int) -> Ints:
    with source.opened() as file:
        iq = file[_PILOTS][start:stop]
    by_slot = iq.reshape(len(iq), 1, iq.shape[1], -1, 2 * n_sample).swapaxes(2, 3)
    return by_slot[:, :, slots].astype(np.int16)
