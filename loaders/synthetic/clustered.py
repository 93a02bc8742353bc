"""Users in line-of-sight and non-line-of-sight clusters around a massive array.

It stands in for the RENEW measurements of Du and Sabharwal (IEEE TVT, 2022). Each channel is a sum
of paths, h[t, f, a] = Σₚ gₚ · exp(j2π(νₚt − τₚf) + jπa·sin θₚ), so any TTI can be made on its own.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.idle import because
from tracekit.base.settings import Count, Decibels, Natural, NonNegative, Positive
from tracekit.loaders.synthetic.base import SPEED_OF_LIGHT_M_PER_S, Model

_SCATTERERS_PER_CLUSTER = 8
_PATHS_PER_SCATTERER = 2
_SECTOR_SINE = np.sin(np.pi / 3)
# Half-widths in sin θ, as shares of the spacing 2 / n_antenna between orthogonal beams.
_CLUSTER_RADIUS_BEAMS = 0.1
_SCATTERER_RADIUS_BEAMS = 0.5


class Clustered(Model):
    """LoS and NLoS user clusters at a linear array; frequency-selective, correlated in time."""

    name = "clustered"

    n_rb: Count = 52
    n_ue: Count = 200
    n_antenna: Count = 64
    n_los_cluster: Natural = 4
    n_nlos_cluster: Natural = 4
    rician_k_db: Decibels = 12.0
    nlos_loss_db: Decibels = 6.0
    shadowing_db: NonNegative = 2.0
    delay_spread_s: NonNegative = 200e-9
    speed_m_per_s: NonNegative = 1.0
    carrier_hz: Positive = 2.4e9
    rb_bandwidth_hz: Positive = 20e6 / 52
    tti_duration_s: Positive = 1e-3

    def idle_options(self) -> dict[str, str | None]:
        has_nlos = self.n_nlos_cluster and self.n_ue > self.n_los_cluster
        return {
            "rician_k_db": because(not self.n_los_cluster, "no user has a line of sight"),
            "nlos_loss_db": because(not has_nlos, "every user has a line of sight"),
            "delay_spread_s": because(self.n_rb == 1, "there is one RB"),
            "speed_m_per_s": because(self.n_tti == 1, "there is one TTI"),
        }

    def build(self) -> xr.Dataset:
        n_cluster = self.n_los_cluster + self.n_nlos_cluster
        if n_cluster == 0:
            raise TracekitError("clustered: set n_los_cluster or n_nlos_cluster to at least 1.")
        frame_shape = self._checked_frame(self.n_rb, self.n_ue, self.n_antenna)
        cluster = np.arange(self.n_ue) * min(n_cluster, self.n_ue) // self.n_ue
        return self._lazy_trace(
            self._draw_paths(cluster).channel,
            frame_shape,
            coords={"cluster": ("ue", cluster), "los": ("ue", cluster < self.n_los_cluster)},
            carrier_hz=self.carrier_hz,
            rb_bandwidth_hz=self.rb_bandwidth_hz,
            tti_duration_s=self.tti_duration_s,
        )

    def _draw_paths(self, cluster: Ints) -> "_Paths":
        """Path 0 of each user is the direct one, with no power in an NLoS cluster."""
        rng = np.random.default_rng(self.seed)
        sine = self._draw_directions(cluster, rng)
        delay_s = rng.exponential(self.delay_spread_s, sine.shape)
        delay_s[:, 0] = 0.0
        max_doppler_hz = self.speed_m_per_s * self.carrier_hz / SPEED_OF_LIGHT_M_PER_S
        doppler_hz = max_doppler_hz * np.cos(rng.uniform(0, 2 * np.pi, sine.shape))

        los = cluster < self.n_los_cluster
        direct_share = los / (1 + 10 ** (-self.rician_k_db / 10))
        power = np.repeat((1 - direct_share)[:, None] / (sine.shape[1] - 1), sine.shape[1], axis=1)
        power[:, 0] = direct_share
        level_db = rng.normal(0, self.shadowing_db, self.n_ue) - self.nlos_loss_db * ~los
        gain = np.sqrt(power * 10 ** (level_db[:, None] / 10))
        gain = gain * np.exp(2j * np.pi * rng.random(sine.shape))

        offset_hz = (np.arange(self.n_rb) - (self.n_rb - 1) / 2) * self.rb_bandwidth_hz
        over_rbs = gain[:, None] * np.exp(-2j * np.pi * offset_hz[:, None] * delay_s[:, None])
        over_antennas = np.exp(1j * np.pi * sine[..., None] * np.arange(self.n_antenna))
        return _Paths(
            doppler_hz * self.tti_duration_s,
            over_rbs.astype(np.complex64),
            over_antennas.astype(np.complex64),
        )

    def _draw_directions(self, cluster: Ints, rng: np.random.Generator) -> Floats:
        """sin θ, (ue, path). LoS clusters lie a whole number of beams apart, so are orthogonal."""
        beam = 2 / self.n_antenna
        n_los = max(self.n_los_cluster, 1)
        spacing = beam * max(1, int(2 * _SECTOR_SINE / n_los / beam))
        direct = (cluster - (n_los - 1) / 2) * spacing
        direct = direct + beam * _CLUSTER_RADIUS_BEAMS * rng.uniform(-1, 1, self.n_ue)
        scatterers = rng.uniform(-1, 1, (cluster.max() + 1, _SCATTERERS_PER_CLUSTER))
        scattered = scatterers[cluster].repeat(_PATHS_PER_SCATTERER, axis=1)
        scattered += beam * _SCATTERER_RADIUS_BEAMS * rng.uniform(-1, 1, scattered.shape)
        return np.column_stack([direct, scattered])


@dataclass(frozen=True, eq=False)
class _Paths:
    turns_per_tti: Floats  # (ue, path)
    over_rbs: Complexes  # (ue, rb, path)
    over_antennas: Complexes  # (ue, path, antenna)

    def channel(self, start: int, stop: int) -> Complexes:
        n_ue, n_rb, _ = self.over_rbs.shape
        h = np.empty((stop - start, n_rb, n_ue, self.over_antennas.shape[2]), np.complex64)
        for tti, frame in enumerate(h, start):
            rotation = np.exp(2j * np.pi * self.turns_per_tti * tti).astype(np.complex64)
            weights = self.over_rbs * rotation[:, None]
            np.matmul(weights, self.over_antennas, out=frame.transpose(1, 0, 2))
        return h
