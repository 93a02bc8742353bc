"""The referee of several downlink cells that interfere."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from tracekit.base.arrays import Bools, Floats, Ints, frozen
from tracekit.engine.contract import Cell, Decision, Network
from tracekit.engine.network.measurement import Measurements, Report
from tracekit.engine.referees.base import Outcome
from tracekit.engine.referees.combining import Transmitter
from tracekit.engine.referees.downlink import scored
from tracekit.engine.referees.rules import BrokenRule, layers_by_rb
from tracekit.gpu.network import DeviceFrame, true_links
from tracekit.gpu.transfers import Courier
from tracekit.link.csi import Frame
from tracekit.phy.combining import NO_OTHERS, Air, Links, combined_sinr
from tracekit.phy.interference import interference


@dataclasses.dataclass(eq=False)
class NetworkDecision(Decision):
    """Each cell's own decision. ``ues`` is unused, and ``mcs`` overrides the cells' if given."""

    by_cell: dict[int, Decision] = dataclasses.field(default_factory=dict)


class NetworkReferee:
    """Each cell keeps the rules of one cell. Users hear the real beams of all of them.

    In an outcome, the cells' layers stand side by side on each RB, and users are the network's.
    """

    def __init__(self, whole: Cell, network: Network) -> None:
        self._whole, self._network = whole, network
        self._transmitters = {
            ru: Transmitter(cell, network.members[ru]) for ru, cell in network.cells.items()
        }
        self._measurements = Measurements(whole)
        self._true_links: Callable[[Frame, Air, Ints], Links] = _true_links
        if whole.backend == "gpu":
            self._true_links = functools.partial(true_links, Courier())

    def begin_tti(self, tti: int, truth: Frame | DeviceFrame, csi: Frame) -> Frame:
        """From ``csi`` (link, rb, ue, antenna, mode), what users' own cells are shown.

        It is scaled so that it makes noise look like noise and the reported interference together.
        """
        self._tti, self.report = tti, self._measurements.known_in(tti)
        self.csi_on_device = truth.csi if isinstance(truth, DeviceFrame) else None
        scale = (1 + self.report.interference).astype(np.float32) ** -0.5
        parts = csi.reshape(*csi.shape[:3], -1).view(np.float32) * scale[..., None]
        scaled = parts.view(np.complex64).reshape(csi.shape)
        self.neighbour_h = scaled[1:, ..., 0]
        return frozen(scaled[0] if self._whole.n_ue_antenna > 1 else scaled[0, ..., 0])

    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        """If ``truth`` is ``csi``, it only foresees: other cells then count as was reported."""
        whole, cell_of_ue = self._whole, self._network.heard_by[0]
        air, mcs = self._on_air(decision, csi, idle)
        modes = csi.reshape(1, *csi.shape[:3], -1)
        sinr = expected = combined_sinr(air, Links(frozen(modes), NO_OTHERS))
        ues = _side_by_side(air.ues)
        if truth is not csi:
            links = self._true_links(truth, air, cell_of_ue)
            sinr = combined_sinr(air, links)
            if whole.rates.slots.has_data(self._tti):
                heard = np.einsum("...rr->...", links.others.real) / whole.n_ue_antenna
                activity = np.minimum(layers_by_rb(ues, whole.n_ue), 1.0)
                self._measurements.add(self._tti, Report(heard, activity))
        rbs_used = (air.ues >= 0).any(axis=2).sum(axis=1)
        sinrs = _side_by_side(sinr), _side_by_side(expected)
        outcome = scored(whole, ues, int(rbs_used.sum()), mcs, *sinrs)
        return outcome._replace(report={"cell_rbs_used": rbs_used})

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        by_cell = {}
        for ru, own in _by_cell(decision).items():
            with _in_cell(ru):
                by_cell[ru] = self._transmitters[ru].pinned(own, csi)
        return NetworkDecision((), report=decision.report, by_cell=by_cell)

    def _on_air(self, decision: Decision, csi: Frame, idle: Bools | None) -> tuple[Air, Ints]:
        whole, sent = self._whole, {}
        mcs = np.full(whole.n_ue, -1, np.int64)
        for ru, own in _by_cell(decision).items():
            with _in_cell(ru):
                sent[ru] = self._transmitters[ru].beams(own, csi, idle)
                if own.mcs is not None:
                    mcs[self._network.members[ru]] = self._transmitters[ru].rules.mcs(own)
        width = max([1, *(ues.shape[1] for ues, _ in sent.values())])
        shape = whole.n_cell, whole.n_rb, width
        air = Air(np.full(shape, -1, np.int64), np.zeros((*shape, whole.n_antenna), complex))
        for ru, (ues, weights) in sent.items():
            air.ues[ru, :, : ues.shape[1]] = ues
            air.weights[ru, :, : ues.shape[1]] = weights * whole.noise_w**-0.5
        return air, mcs if decision.mcs is None else np.array(decision.mcs)


def _true_links(truth: Frame, air: Air, cell_of_ue: Ints) -> Links:
    h = frozen(truth.reshape(*truth.shape[:4], -1))
    return Links(h, interference(h, air, cell_of_ue))


def _by_cell(decision: Decision) -> dict[int, Decision]:
    """The engine's own plain decision, for a slot without data, is that of no cell."""
    return decision.by_cell if isinstance(decision, NetworkDecision) else {}


@contextlib.contextmanager
def _in_cell(ru: int) -> Iterator[None]:
    try:
        yield
    except BrokenRule as rule:
        raise BrokenRule(f"in cell {ru}, {rule}") from None


def _side_by_side(values: Ints | Floats) -> np.ndarray:
    """(rb, cell and layer) from (cell, rb, layer)."""
    return np.ascontiguousarray(values.swapaxes(0, 1)).reshape(values.shape[1], -1)
