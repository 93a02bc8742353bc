"""Radio units and users in a disc, as in §VII-A of Nguyen et al.'s paper on JFCS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.idle import because
from tracekit.base.settings import Count, Decibels, NonNegative, Positive
from tracekit.loaders.synthetic.base import Model, phasors

_HEIGHT_DIFFERENCE_M = 10 - 1.5
_FADING_STREAM, _DROP_STREAM = 4, 5
_TTIS_PER_DRAW = 100  # one generator per TTI would cost more than the TTI


def path_gain_db(distance_m: Floats) -> Floats:
    """Three slopes: 35 dB a decade beyond 50 m, 20 dB down to 10 m, and flat within."""
    km = np.maximum(distance_m, 10.0) / 1e3
    return -140.7 - 35 * np.log10(km) + 15 * np.log10(np.minimum(km / 0.05, 1))


def line_of_sight_share(distance_m: Floats) -> Floats:
    """κ / (κ + 1), which the paper sets to 3GPP's probability of a line of sight."""
    near = np.exp(-distance_m / 36)
    return np.minimum(18 / distance_m, 1) * (1 - near) + near


class MultiRu(Model):
    """Several radio units under DUs, with path loss, shadowing, Rician fading and a link budget."""

    name = "multi-ru"

    n_ru: Count = 8
    n_du: Count = 2
    n_rb: Count = 1
    n_ue: Count = 12
    n_antenna: Count = 16
    redraw_tti: Count | None = None  #: users take new places this often; by default never
    radius_m: Positive = 1000.0
    shadowing_db: NonNegative = 8.0
    bandwidth_hz: Positive = 20e6
    tx_power_dbm: Decibels = 43.0
    noise_dbm_per_hz: Decibels = -161.0  #: the paper's −170, and a noise figure of 9 dB
    tti_duration_s: Positive = 1e-3

    def idle_options(self) -> dict[str, str | None]:
        return {
            "redraw_tti": because((self.redraw_tti or 0) >= self.n_tti, "the trace ends before"),
            "n_du": because(self.n_ru == 1, "there is one radio unit"),
        }

    def build(self) -> xr.Dataset:
        shape = self._checked_frame(self.n_ru, self.n_rb, self.n_ue, self.n_antenna)
        # A sunflower's pattern spreads any number of units evenly over the disc.
        turn = np.arange(self.n_ru)
        units = (
            self.radius_m
            * np.sqrt((turn + 0.5) / self.n_ru)
            * np.exp(1j * np.pi * (3 - 5**0.5) * turn)
        )
        network = _Network(self, units)
        rank = np.argsort(np.argsort(np.angle(units)))
        coords: dict[str, Any] = {"du": ("ru", rank * self.n_du // self.n_ru)}
        coords |= {"ru_x_m": ("ru", units.real), "ru_y_m": ("ru", units.imag)}
        if self.redraw_tti is None:
            users = network.drop(0)[0]
            coords |= {"x_m": ("ue", users.real), "y_m": ("ue", users.imag)}
        rb_bandwidth_hz = self.bandwidth_hz / self.n_rb
        return self._lazy_trace(
            network.channel,
            shape,
            dims=("tti", "ru", "rb", "ue", "antenna"),
            coords=coords,
            tti_duration_s=self.tti_duration_s,
            rb_bandwidth_hz=rb_bandwidth_hz,
            tx_power_w=10 ** (self.tx_power_dbm / 10 - 3) / self.n_rb,
            noise_w=10 ** (self.noise_dbm_per_hz / 10 - 3) * rb_bandwidth_hz,
        )


@dataclass(frozen=True, eq=False)
class _Network:
    model: MultiRu
    units: Complexes  # places in the plane

    def drop(self, number: int) -> tuple[Complexes, Complexes, Floats]:
        """The users' places; and the direct part and scattered amplitude, (ru, 1, ue, antenna)."""
        model = self.model
        rng = np.random.default_rng([model.seed, _DROP_STREAM, number])
        users = model.radius_m * np.sqrt(rng.random(model.n_ue)) * phasors(rng.random(model.n_ue))
        towards = (users - self.units[:, None])[:, None, :, None]
        distance_m = np.hypot(np.abs(towards), _HEIGHT_DIFFERENCE_M)
        gain = 10 ** (
            (path_gain_db(distance_m) + rng.normal(0, model.shadowing_db, towards.shape)) / 10
        )
        share = line_of_sight_share(distance_m)
        direct = np.sqrt(gain * share) * phasors(
            np.sin(np.angle(towards)) * np.arange(model.n_antenna) / 2
        )
        return (
            users,
            direct.astype(np.complex64),
            np.sqrt(gain * (1 - share) / 2).astype(np.float32),
        )

    def channel(self, start: int, stop: int) -> Complexes:
        model = self.model
        shape = (model.n_ru, model.n_rb, model.n_ue, 2 * model.n_antenna)
        per_draw = max(1, min(_TTIS_PER_DRAW, 2**20 // int(np.prod(shape))))
        draws = range(start // per_draw, -(-stop // per_draw))
        parts = np.empty((len(draws), per_draw, *shape), np.float32)
        for own, number in zip(parts, draws, strict=True):
            np.random.default_rng([model.seed, _FADING_STREAM, number]).standard_normal(
                dtype=np.float32, out=own
            )
        h = parts.reshape(-1, *shape).view(np.complex64)[start % per_draw :][: stop - start]
        period = model.redraw_tti or stop
        for number in range(start // period, -(-stop // period)):
            _, direct, scattered = self.drop(number)
            frames = h[max(0, number * period - start) : (number + 1) * period - start]
            frames *= scattered
            frames += direct
        return h
