"""A clustered wideband channel at 28 GHz, in the form of Quan, Rahman and Rosenberg's Eq. (27).

Path loss and cluster powers are the non-line-of-sight fit of Akdeniz et al. (IEEE JSAC, 2014).
Users stand still, and each path's phase is drawn afresh in every slot.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tracekit.base.arrays import Complexes
from tracekit.base.errors import TracekitError
from tracekit.base.idle import because
from tracekit.base.limits import check_memory
from tracekit.base.settings import Count, Decibels, NonNegative, Positive
from tracekit.loaders.synthetic.base import Model, phasors

_LOSS_AT_1M_DB, _LOSS_EXPONENT, _SHADOWING_DB = 72.0, 2.92, 8.7
_CLUSTER_DECAY, _CLUSTER_SPREAD_DB = 2.8, 4.0
_BS_HEIGHT_M, _MIN_DISTANCE_M = 10.0, 6.0
_PHASE_STREAM = 2


class MmWave(Model):
    """Clustered mmWave channels between linear arrays, with the uplink's link budget."""

    name = "mmwave"

    n_tti: Count = 100
    n_rb: Count = 132
    n_ue: Count = 10
    n_antenna: Count = 128
    n_ue_antenna: Count = 16
    block_rbs: Count = 6  #: that share one channel
    n_cluster: Count = 5
    n_path: Count = 10  #: per cluster
    angle_spread_deg: NonNegative = 5.0
    delay_spread_s: NonNegative = 20e-9
    radius_m: Positive = 75.0
    tx_power_dbm: Decibels = 7.0
    noise_dbm_per_hz: Decibels = -174.0
    rb_bandwidth_hz: Positive = 720e3
    tti_duration_s: Positive = 0.25e-3

    def idle_options(self) -> dict[str, str | None]:
        has_array = max(self.n_antenna, self.n_ue_antenna) > 1
        return {
            "delay_spread_s": because(self.n_rb <= self.block_rbs, "all RBs are in one block"),
            "angle_spread_deg": because(not has_array, "each end has one antenna"),
        }

    def build(self) -> xr.Dataset:
        if self.radius_m < _MIN_DISTANCE_M:
            raise TracekitError(f"mmwave: no user is within {_MIN_DISTANCE_M:g} m; raise radius_m.")
        shape = self._checked_frame(self.n_rb, self.n_ue, self.n_antenna, self.n_ue_antenna)
        rng = np.random.default_rng(self.seed)
        n_term = self.n_ue * self.n_cluster * self.n_path * (self.n_rb + self.n_antenna)
        check_memory("mmwave: n_cluster × n_path", 8 * n_term, "Lower either.")
        clusters, paths = (self.n_ue, self.n_cluster, 1), (self.n_ue, self.n_cluster, self.n_path)
        ground_m = np.sqrt(rng.uniform(_MIN_DISTANCE_M**2, self.radius_m**2, self.n_ue))
        loss_db = _LOSS_AT_1M_DB + 10 * _LOSS_EXPONENT * np.log10(np.hypot(ground_m, _BS_HEIGHT_M))
        loss_db += rng.normal(0, _SHADOWING_DB, self.n_ue)
        power = rng.random(clusters) ** (_CLUSTER_DECAY - 1)
        power = power * 10 ** (rng.normal(0, _CLUSTER_SPREAD_DB, clusters) / 10) * np.ones(paths)
        power *= 10 ** (-loss_db[:, None, None] / 10) / power.sum(axis=(1, 2), keepdims=True)

        def response(n_element: int) -> Complexes:
            angle = rng.uniform(-np.pi, np.pi, clusters) + rng.normal(
                0, np.radians(self.angle_spread_deg), paths
            )
            return phasors(np.sin(angle).reshape(self.n_ue, -1, 1) * np.arange(n_element) / 2)

        delay_s = rng.exponential(self.delay_spread_s, clusters) + rng.exponential(
            self.delay_spread_s / 10, paths
        )
        offset_hz = np.arange(0, self.n_rb, self.block_rbs)[:, None] * self.rb_bandwidth_hz
        over_blocks = np.sqrt(power).reshape(self.n_ue, 1, -1) * phasors(
            -offset_hz * delay_s.reshape(self.n_ue, 1, -1)
        )
        maker = _Paths(
            self.seed,
            self.n_rb,
            self.block_rbs,
            over_blocks.astype(np.complex64),
            response(self.n_antenna),
            response(self.n_ue_antenna),
        )
        return self._lazy_trace(
            maker.channel,
            shape,
            dims=("tti", "rb", "ue", "antenna", "ue_antenna"),
            coords={"distance_m": ("ue", ground_m), "path_loss_db": ("ue", loss_db)},
            block_rbs=self.block_rbs,
            tti_duration_s=self.tti_duration_s,
            assumed={
                "carrier_hz": 28e9,
                "rb_bandwidth_hz": self.rb_bandwidth_hz,
                "tx_power_w": 10 ** (self.tx_power_dbm / 10 - 3),
                "noise_w": 10 ** (self.noise_dbm_per_hz / 10 - 3) * self.rb_bandwidth_hz,
            },
        )


@dataclass(frozen=True, eq=False)
class _Paths:
    seed: int
    n_rb: int
    block_rbs: int
    over_blocks: Complexes  # (ue, block, path)
    at_bs: Complexes  # (ue, path, antenna)
    at_ue: Complexes  # (ue, path, ue_antenna)

    def channel(self, start: int, stop: int) -> Complexes:
        n_ue, _, n_path = self.over_blocks.shape
        h = np.empty(
            (stop - start, self.n_rb, n_ue, self.at_bs.shape[2], self.at_ue.shape[2]), np.complex64
        )
        for tti, frame in enumerate(h, start):
            phase = phasors(
                np.random.default_rng([self.seed, _PHASE_STREAM, tti]).random((n_ue, 1, n_path))
            )
            for ue, weights in enumerate(self.over_blocks * phase):
                blocks = self.at_bs[ue].T @ (weights[..., None] * self.at_ue[ue])
                for offset in range(min(self.block_rbs, self.n_rb)):
                    rbs = frame[offset :: self.block_rbs, ue]
                    rbs[:] = blocks[: len(rbs)]
        return h
