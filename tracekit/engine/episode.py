"""A replay in progress, one TTI at a time. Nothing in it touches xarray or Dask."""

import hashlib
import itertools
from typing import Any

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints, sealed
from tracekit.compute.jit import kernel
from tracekit.engine.contract import Decision, Observation
from tracekit.engine.frames import frame_batches
from tracekit.engine.referees.base import Outcome
from tracekit.engine.referees.network import NetworkReferee
from tracekit.engine.referees.rules import layers_by_rb, require_decision
from tracekit.engine.setup import Setup
from tracekit.engine.toolkit import ReplayToolkit
from tracekit.engine.traffic.block_queues import BlockQueues
from tracekit.engine.traffic.ledger import FileLedger
from tracekit.engine.traffic.queues import Queues


class Episode:
    """In each TTI: ``advance``, then ``observe`` if a decision is due, then ``apply``."""

    def __init__(self, setup: Setup, n_tti: int, spare_tti: int = 0, held: bool = False) -> None:
        """``spare_tti`` more can be observed after the last. ``held`` decisions will be pinned."""
        self._held = held
        cell, traffic = setup.cell, setup.traffic
        self.cell, self.tti, self.first_tti_digest = cell, -1, ""
        self._referee = setup.new_referee()
        self._harq = None
        if cell.rates.has_harq:
            bits = cell.rb_bandwidth_hz * cell.tti_duration_s
            self._harq = cell.rates.new_harq(cell.n_ue, bits, cell.seed)
        self._queues: Queues | BlockQueues | None = None
        self._files = FileLedger(cell, traffic.budget_s) if traffic.has_files else None
        if traffic.has_queues:
            feed = cell, traffic.arrivals(cell, n_tti, self._files), traffic.buffer_bits
            self._queues = Queues(*feed) if self._harq is None else BlockQueues(*feed, self._harq)
        self._toolkit = ReplayToolkit(cell, self._referee, self._harq, self._queues)
        self._delivered_bits = np.zeros(cell.n_ue)
        self._recent_rate_bps: list[Floats] = []
        self._backlog_bits: Ints | None = None
        self._idle: Bools | None = None
        self._path_rate_bps: Floats | None = (
            np.zeros((cell.n_ue, cell.n_ru)) if setup.system == "multi-ru" else None
        )
        self._batches = frame_batches(
            setup.trace,
            cell.link,
            n_tti + spare_tti,
            cell.seed,
            setup.view,
            setup.csi_model(),
            cell.backend,
        )
        self._frames = itertools.chain.from_iterable(self._batches)

    def advance(self) -> None:
        self.tti += 1
        self._truth, self._csi = next(self._frames)
        if isinstance(self._referee, NetworkReferee):
            self._csi = self._referee.begin_tti(self.tti, self._truth, self._csi)
        if self.tti == 0:
            self.first_tti_digest = hashlib.sha256(self._truth.data).hexdigest()
            self._toolkit.begin(self._csi, self._held)
        if self._queues is not None:
            self._backlog_bits, self._idle = self._queues.admit()
        # Every scheduler passes over a user who is out of coverage, and so over a stalled one.
        if self._harq is not None and (stalled := self._harq.stalled(self.tti)) is not None:
            self._csi = sealed(self._csi * ~stalled.reshape(-1, *[1] * (self._csi.ndim - 2)))

    def observe(self, copy_csi: bool = False) -> Observation:
        """Nothing in it is shared with the engine's own state, but the CSI unless ``copy_csi``."""
        recent_rate_bps = np.array(self._recent_rate_bps).reshape(-1, self.cell.n_ue)
        self._recent_rate_bps.clear()
        queues, paths = self._queues, self._path_rate_bps
        path_bits = None
        if paths is not None and isinstance(queues, Queues):
            path_bits = queues.path_bits.copy()
        margin_db = None if self._harq is None else self._harq.grant_margin_db(self.tti)
        bits = self._delivered_bits.copy()
        own = bits, recent_rate_bps, self._backlog_bits, path_bits, paths, margin_db
        for array in own:
            if array is not None:
                array.setflags(write=False)
        csi = sealed(self._csi.copy()) if copy_csi else self._csi
        self._decision_csi = self._csi
        return Observation(self.cell, self.tti, csi, *own, self._toolkit)

    def pinned(self, decision: Decision) -> Decision:
        """The decision in a form that stays the same for several TTIs."""
        require_decision(decision)
        return self._referee.pinned(decision, self._decision_csi)

    def apply(self, decision: Decision) -> tuple[Outcome, dict[str, Any]]:
        """The referee's outcome, and this TTI's variables for the result, until ``advance``.

        Beams and MCS come from the CSI that was last observed, as the decision does. Nothing is
        sent in an uplink slot.
        """
        require_decision(decision)
        if not self.cell.rates.slots.has_data(self.tti):
            decision = Decision(np.full(self.cell.n_rb, -1))
        outcome = self._referee.score(decision, self._truth, self._decision_csi, self._idle)
        if self._harq is not None:
            grants: Any = outcome.ues, outcome.sinr, outcome.expected_sinr, outcome.mcs
            carried, report = self._harq.transmit(self.tti, *grants)
            report |= outcome.report or {}
            outcome = outcome._replace(rate_bps=carried * self.cell.rb_bandwidth_hz, report=report)
        self._path_rate_bps = outcome.path_rate_bps
        rate_bps, columns = (
            (outcome.rate_bps, {})
            if self._queues is None
            else self._queues.serve(self.tti, outcome)
        )
        if self._files is not None:
            columns |= self._files.follow(self.tti, columns)
        _add_bits(self._delivered_bits, rate_bps, self.cell.tti_duration_s)
        self._recent_rate_bps.append(rate_bps)
        self._toolkit.end_tti(rate_bps)
        columns["rate_bps"], columns["rbs_used"] = rate_bps, outcome.rbs_used
        if outcome.report:
            columns |= outcome.report
        if self.cell.link.max_rank > 1:
            columns["ue_rank"] = rank = layers_by_rb(outcome.ues, self.cell.n_ue).max(axis=0)
            if self._harq is not None:  # which counts each layer of an RB
                columns["retransmission_rbs"] = -(-columns["retransmission_rbs"] // rank.clip(1))
        return outcome, columns

    def close(self) -> None:
        self._batches.close()


@kernel
def _add_bits(bits: Floats, rate_bps: Floats, tti_s: float) -> None:
    """NumPy would take four times as long to start on it."""
    for ue in range(len(bits)):
        bits[ue] += rate_bps[ue] * tti_s
