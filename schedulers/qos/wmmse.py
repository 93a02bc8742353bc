"""Weighted sum-rate precoding: Shi, Razaviyayn, Luo and He, IEEE Trans. Signal Process., 2011.

Channels are (rb, layer, antenna), scaled so that noise and an RB's power are both 1. Beams have the
same shape, and user k receives h[k]·v[j] from layer j. An empty layer has a zero channel.
"""

from typing import Literal

import numpy as np

from tracekit.base.arrays import Complexes, Floats
from tracekit.base.settings import Count
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.priority import PriorityScheduler
from tracekit.engine.scheduler import refuse_if_set
from tracekit.phy import precoding

_NEWTON_STEPS = 12
_TINY = 1e-300
_RANK_TOLERANCE = 1e-14  # of an eigenvalue, relative to the largest


class Wmmse(PriorityScheduler):
    """The users of sus, with beams and powers by weighted MMSE in place of zero forcing."""

    name = "wmmse"

    iterations: Count = 20
    objective: Literal["pf", "sum-rate"] = "pf"  #: weights of 1 / average rate, or equal ones
    window: Count = 100

    def start(self, cell: Cell) -> None:
        super().start(cell)
        if self.objective == "sum-rate":
            refuse_if_set(self, "window", "objective='sum-rate' keeps no averages")
        if min(self.max_layers, cell.n_antenna) == 1:
            refuse_if_set(self, "iterations", "each RB has only one user here")

    def priority(self, observation: Observation) -> Floats:
        if self.objective == "sum-rate":
            return np.ones(observation.cell.n_ue)
        return 1 / observation.average_rate_bps(self.window)

    def decide(self, observation: Observation) -> Decision:
        cell, zero_forced = observation.cell, super().decide(observation)
        ues = np.asarray(zero_forced.ues)
        ues = ues[:, : (ues >= 0).sum(axis=1).max()]
        if ues.shape[1] <= 1:  # a lone user's ZF beam is the best one
            return zero_forced
        weights, active = self._weights(observation), ues >= 0
        h = observation.h[np.arange(cell.n_rb)[:, None], ues].astype(complex) * active[..., None]
        h *= np.sqrt(cell.tx_power_w / cell.noise_w)
        v = wmmse_beams(h, weights[ues] * active, cell.link.power_mode == "shared", self.iterations)

        useful = cell.rates.efficiency(precoding.sinr(h, v, 1.0)) > 0
        useful |= cell.carrier.rbg_size > 1  # where a user has all of a group's RBs or none
        refined = Decision(np.where(useful, ues, -1), precoder=v * np.sqrt(cell.tx_power_w))
        # WMMSE climbs Shannon's formula. Steps of MCS, or a queue that runs out, can undo its gain.
        return max(
            refined, zero_forced, key=lambda one: weights @ observation.expected_rate_bps(one)
        )


def wmmse_beams(h: Complexes, weights: Floats, shared_power: bool, iterations: int) -> Complexes:
    """Beams after ``iterations`` from zero forcing; none lowers Σ weight · log(1 + SINR).

    The power limit holds for an RB's layers together if ``shared_power``, and else for each.
    """
    # The best beams lie in the span of the users' channels, so the work is done in its basis.
    basis, triangle = np.linalg.qr(h.conj().mT)
    h = triangle.conj().mT
    v = precoding.beams(h, "zf")
    if shared_power:
        v /= np.sqrt(np.maximum(h.any(axis=2).sum(axis=1), 1))[:, None, None]
    weights = weights / np.maximum(weights.max(axis=1, keepdims=True), _TINY)
    own = np.eye(h.shape[1], dtype=bool)
    for _ in range(iterations):
        received = h @ v.mT
        disturbance = (np.abs(received) ** 2).sum(axis=2, where=~own) + 1
        total = disturbance + np.abs(received[:, own]) ** 2
        receiver = received[:, own] / total  # U, the MMSE receiver
        mse_weight = weights * total / disturbance  # α·W
        covariance = h.conj().mT @ ((mse_weight * np.abs(receiver) ** 2)[..., None] * h)
        v = _limited_solve(covariance, (mse_weight * receiver)[..., None] * h.conj(), shared_power)
    return v @ basis.mT


def _limited_solve(covariance: Complexes, targets: Complexes, shared_power: bool) -> Complexes:
    """(covariance + μI)⁻¹ times each layer's target, with the least μ ≥ 0 that keeps the limit."""
    strengths, directions = np.linalg.eigh(covariance)
    in_range = strengths > _RANK_TOLERANCE * strengths[:, -1:]
    strengths = np.where(in_range, strengths, np.inf)[:, None, :]
    parts = targets @ directions.conj()  # (rb, layer, direction)
    squares, limited = np.abs(parts) ** 2, (1, 2) if shared_power else (2,)

    # 1 / √power is concave and nearly straight in μ, so Newton's steps rise to the root.
    mu = np.maximum((np.sqrt(squares) - strengths).max(axis=limited, keepdims=True), 0.0)
    for _ in range(_NEWTON_STEPS):
        terms = squares / (strengths + mu) / (strengths + mu)
        power = terms.sum(axis=limited, keepdims=True)
        slope = (terms / (strengths + mu)).sum(axis=limited, keepdims=True)
        mu = mu + np.maximum(np.sqrt(power) - 1, 0.0) * power / np.maximum(slope, _TINY)
    v = (parts / (strengths + mu)) @ directions.mT
    return v / np.sqrt(np.maximum((np.abs(v) ** 2).sum(axis=limited, keepdims=True), 1.0))
