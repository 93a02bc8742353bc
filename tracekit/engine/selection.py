"""Choosing users by weights, within their backlogs. Built-in schedulers and users' own share it."""

from collections.abc import Iterable

import numpy as np

from tracekit.base.arrays import Floats, Ints, frozen
from tracekit.engine import selection_gpu
from tracekit.engine.carrier_rules import group_h, group_snr, on_rbs, within_user_limit
from tracekit.engine.contract import Observation, after_margins
from tracekit.engine.ranks import RankChoice
from tracekit.engine.selection_gpu import LayerProblem, ResidentCsi
from tracekit.engine.selection_kernels import (
    Sharing,
    Users,
    can_empty_a_queue,
    cover_queues,
    highest_metric,
    layers_in_use,
    select_layers,
)
from tracekit.link.rate_kernels import PackedRates, unnamed
from tracekit.phy.gains import channel_gains
from tracekit.phy.zf import zf_gains


def need_of(observation: Observation, hold_tti: int) -> Floats:
    """What empties each queue while a decision stands, in bit/s/Hz summed over RBs: (ue,).

    It is infinite with full buffers.
    """
    cell = observation.cell
    if observation.backlog_bits is None:
        return np.full(cell.n_ue, np.inf)
    airtime_tti = cell.rates.slots.airtime_tti(observation.tti, hold_tti)
    return observation.backlog_bits / (cell.rb_bandwidth_hz * cell.tti_duration_s * airtime_tti)


def binding_need(observation: Observation, hold_tti: int) -> Floats | None:
    """``need_of``; or None if not even the whole band would empty a queue, as with full buffers."""
    if observation.backlog_bits is None:
        return None
    need = need_of(observation, hold_tti)
    rates = unnamed(observation.cell.rates.packed)
    return need if can_empty_a_queue(snr_alone(observation), need, rates) else None


def snr_alone(observation: Observation) -> Floats:
    """Each user's SNR alone on each RB, (rb, ue). On an ``mcs`` trace, its MCS's threshold."""
    cell = observation.cell
    if cell.has_channels:
        return observation.gain * (cell.tx_power_w / cell.noise_w)
    return np.append(cell.rates.levels.thresholds, 0.0)[observation.mcs]


def group_efficiency(observation: Observation) -> Floats:
    """``observation.efficiency`` for each RB group, (rbg, ue)."""
    cell = observation.cell
    if cell.carrier.rbg_size == 1:
        return observation.efficiency
    snr = after_margins(observation, group_snr(cell, snr_alone(observation)))
    return frozen(cell.rates.efficiency(snr))


def group_terms(observation: Observation, need: Floats) -> tuple[Floats, Floats, PackedRates]:
    """The SNRs (rbg, ue), needs and rates with which a kernel hands out RB groups as if RBs."""
    cell, size = observation.cell, observation.cell.carrier.rbg_size
    snr, rates = snr_alone(observation), cell.rates.packed_for(observation.tti, size)
    return after_margins(observation, group_snr(cell, snr)), need / size, rates


def without_harmful_layers(observation: Observation, ues: Ints) -> Ints:
    """``ues`` (rbg[, layer]) under zero forcing, less those that would drag a user's block down."""
    cell = observation.cell
    if not cell.rates.weak_rbs_harm:
        return ues
    rows = np.ascontiguousarray(ues.reshape(len(ues), -1), np.int64)
    snr = after_margins(observation, group_snr(cell, snr_alone(observation)))
    places = np.arange(len(rows))[:, None], rows
    sinr = snr[places]
    if rows.shape[1] > 1:
        h = group_h(cell, observation.h)
        alone = (observation.gain if h is observation.h else channel_gains(h))[places]
        sinr *= zf_gains(h, rows)[0] / np.maximum(alone, 1e-300)
        if cell.link.power_mode == "shared":
            sinr /= np.maximum((rows >= 0).sum(axis=1, keepdims=True), 1)
    return cell.rates.helpful_layers(rows, sinr).reshape(ues.shape)


def one_user_per_rb(observation: Observation, weights: Floats, hold_tti: int) -> Ints:
    """The users (rb,) with the highest weighted rates, none beyond its backlog."""
    need, delivered_bits = binding_need(observation, hold_tti), observation.delivered_bits

    def select(weights: Floats) -> Ints:
        if need is None:
            ues = highest_metric(group_efficiency(observation), weights, delivered_bits)
        else:
            snr, own_need, rates = group_terms(observation, need)
            ues = cover_queues(snr, Users(weights, delivered_bits, own_need), rates)
        return on_rbs(observation.cell, without_harmful_layers(observation, ues))

    return within_user_limit(observation, weights, select)


class Selection:
    """The same for several users on each RB, who are served by zero forcing.

    It is set up before it is made, so that a device can search for several cells at once.
    """

    def __init__(
        self,
        observation: Observation,
        weights: Floats,
        hold_tti: int,
        max_layers: int,
        max_correlation: float,
    ) -> None:
        cell = self.cell = observation.cell
        self._observation, self._weights, self._hold_tti = observation, weights, hold_tti
        self.problem: LayerProblem | None = None  # none for one user per RB
        self.found: Ints | None = None  # the device's answer to it
        max_layers = min(max_layers, cell.n_antenna, cell.n_ue * cell.link.max_rank)
        if max_layers == 1:
            return
        shared_power, private = cell.link.power_mode == "shared", frozen(cell.private_slice_of_ue)
        sharing = Sharing(max_layers, float(max_correlation), shared_power, private)
        snr, need, rates = group_terms(observation, need_of(observation, hold_tti))
        h, by_ledger = group_h(cell, observation.h), binding_need(observation, hold_tti) is not None
        if h is not observation.h:
            snr = snr * h.any(axis=2)
        users, curve = Users(weights, observation.delivered_bits, need), cell.rates.capacity_curve
        self.problem = LayerProblem(h, snr, users, sharing, rates, curve, by_ledger)

    def users(self) -> Ints:
        """(rb, layer)."""
        observation, problem, cell = self._observation, self.problem, self.cell
        if problem is None:
            return one_user_per_rb(observation, self._weights, self._hold_tti)[:, None]
        if cell.backend == "gpu" and self.found is None:
            search_on_device([self])
        ranks = RankChoice(observation, problem.sharing) if cell.link.max_rank > 1 else None

        def select(weights: Floats) -> Ints:
            own, ues = problem, self.found
            if weights is not self._weights:  # again among fewer users, which is not worth a wait
                own, ues = problem._replace(users=problem.users._replace(weights=weights)), None
            ues = without_harmful_layers(observation, select_layers(*own) if ues is None else ues)
            ues = ues if ranks is None else ranks.best(own.users, ues)
            return on_rbs(cell, np.ascontiguousarray(ues[:, : layers_in_use(ues)]))

        return within_user_limit(observation, self._weights, select)


def search_on_device(selections: Iterable[Selection], resident: ResidentCsi | None = None) -> None:
    """For cells of one replay, in one launch."""
    if problems := {one: one.problem for one in selections if one.problem is not None}:
        cells = [one.cell for one in problems]
        answers = selection_gpu.select_layers(cells, list(problems.values()), resident)
        for one, ues in zip(problems, answers, strict=True):
            one.found = ues
