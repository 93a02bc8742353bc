"""Choosing users by weights, within their backlogs. Built-in schedulers and users' own share it."""

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.engine.contract import Observation
from tracekit.engine.selection_kernels import (
    Sharing,
    Users,
    cover_queues,
    highest_metric,
    select_layers,
)


def need_of(observation: Observation, hold_tti: int) -> Floats:
    """What empties each queue while a decision stands, in bit/s/Hz summed over RBs: (ue,).

    It is infinite with full buffers.
    """
    cell = observation.cell
    if observation.backlog_bits is None:
        return np.full(cell.n_ue, np.inf)
    return observation.backlog_bits / (cell.rb_bandwidth_hz * cell.tti_duration_s * hold_tti)


def binding_need(observation: Observation, hold_tti: int) -> Floats | None:
    """``need_of``; or None if not even the whole band would empty a queue, as with full buffers."""
    if observation.backlog_bits is None:
        return None
    need = need_of(observation, hold_tti)
    return need if (need < observation.efficiency.sum(axis=0)).any() else None


def snr_alone(observation: Observation) -> Floats:
    """Each user's SNR alone on each RB, (rb, ue). On an ``mcs`` trace, its MCS's threshold."""
    cell = observation.cell
    if cell.has_channels:
        return observation.gain * (cell.tx_power_w / cell.noise_w)
    return np.append(cell.rates.levels.thresholds, 0.0)[observation.mcs]


def one_user_per_rb(observation: Observation, weights: Floats, hold_tti: int) -> Ints:
    """The users (rb,) with the highest weighted rates, none beyond its backlog."""
    need = binding_need(observation, hold_tti)
    if need is None:
        return highest_metric(observation.efficiency, weights, observation.delivered_bits)
    users = Users(weights, observation.delivered_bits, need)
    return cover_queues(snr_alone(observation), users, observation.cell.rates.packed)


def users_per_rb(
    observation: Observation,
    weights: Floats,
    hold_tti: int,
    max_layers: int,
    max_correlation: float,
) -> Ints:
    """The same for several users on each RB, who are served by zero forcing: (rb, layer)."""
    cell = observation.cell
    max_layers = min(max_layers, cell.n_antenna, cell.n_ue)
    if max_layers == 1:
        return one_user_per_rb(observation, weights, hold_tti)[:, None]
    shared_power, private = cell.link.power_mode == "shared", frozen(cell.private_slice_of_ue)
    return select_layers(
        observation.h,
        snr_alone(observation),
        Users(weights, observation.delivered_bits, need_of(observation, hold_tti)),
        Sharing(max_layers, float(max_correlation), shared_power, private),
        cell.rates.packed,
        cell.rates.capacity_curve,
        binding_need(observation, hold_tti) is not None,
    )
