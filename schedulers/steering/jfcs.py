"""JFCS (Algorithm 1), and the three benchmarks of §VII-A."""

from typing import ClassVar, Literal

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, NonNegative, Positive, Risk
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.scheduler import Scheduler
from tracekit.gpu import zf_gains_on
from tracekit.phy.gains import channel_gains
from tracekit.schedulers.steering import kernels, mrt

# The paper counts rates in Gbit/s on 20 MHz, and admits at most 3 of them. Other bands scale along.
_RATE_UNIT_PER_HZ = 50.0
_MAX_ADMITTED = 3.0


class JFCS(Scheduler):
    """Across radio units: a learned flow split, congestion control, and queue-weighted power."""

    name = "jfcs"
    system = "multi-ru"
    has_gpu_path = True
    _equal_power: ClassVar[bool] = False

    design: Literal["zf", "mrt"] = "zf"
    phi: Positive = 25.0
    temperature: NonNegative = 0.3  #: λ
    n_path: Count = 4
    frame_tti: Count = 10
    reselect_paths: bool = False  #: in each frame, for users who move
    delay_s: Positive = 0.01  #: for users whose slice has no delay bound of its own
    delay_risk: Risk = 0.05  #: 1 − ε, likewise
    mrt_iterations: Count = 20

    def start(self, cell: Cell) -> None:
        if any(one.private for one in cell.slices) or cell.link.power_mode != "shared":
            raise TracekitError(
                f"{self.name} needs power_mode='shared', and slices that are not private."
            )
        self._cell = cell
        shape = (cell.n_ue, cell.n_ru)
        self._paths, self._no_minimum = np.zeros(shape, bool), np.zeros(shape)
        self._unheard = np.ones(cell.n_ue, bool)
        self._learner = kernels.Learner(*np.zeros((4, *shape)))
        self._queue, self._admitted, self._arrived_bits = np.zeros((3, cell.n_ue))
        self._unit_bps = _RATE_UNIT_PER_HZ * cell.n_rb * cell.rb_bandwidth_hz
        usual_s = self.delay_s * self.delay_risk
        own_s = [one.delay_s * one.delay_risk if one.delay_s else usual_s for one in cell.slices]
        self._allowed_slots = np.array([*own_s, usual_s])[cell.slice_of_ue] / cell.tti_duration_s
        self._slot = 0
        self._max_layers = min(cell.n_ue, cell.n_antenna) if self.design == "zf" else cell.n_ue
        self._zf_gains = zf_gains_on(cell.backend)

    def decide(self, observation: Observation) -> Decision:
        cell, learner = self._cell, self._learner
        h = observation.h.reshape(-1, cell.n_ue, cell.n_antenna)
        if self._slot % self.frame_tti == 0:  # 2
            self._start_frame(h, observation.tti)
        self._slot += 1
        served_bps = observation.path_rate_bps
        assert served_bps is not None
        kernels.control_congestion(
            self._queue, self._admitted, served_bps, self._unit_bps, self.phi, _MAX_ADMITTED
        )  # 4, 6

        needed_bits: Floats = self._no_minimum
        busy = self._paths
        if observation.backlog_bits is not None and observation.path_backlog_bits is not None:
            paths = learner.split, learner.waited_bits, self._paths
            backlogs = observation.backlog_bits, observation.path_backlog_bits
            needed_bits, busy = kernels.minimum_bits(
                *paths, *backlogs, self._arrived_bits, self._allowed_slots, observation.tti + 1
            )
        ues = kernels.line_up(busy, cell.n_rb, self._max_layers)
        schedule = self._zf_power if self.design == "zf" else self._mrt_power
        power_w, scaled_back, failed = schedule(h, ues, needed_bits)  # 5
        return Decision(
            ues.reshape(cell.n_ru, cell.n_rb, -1),
            power_w=power_w,
            precoder=self.design,
            split=learner.split,
            split_band=self.design == "zf",
            report={
                "admitted_bps": self._admitted * self._unit_bps,
                "virtual_queue_bits": self._queue * (self._unit_bps * cell.tti_duration_s),
                "minimum_rates_cut": scaled_back,
                "solver_failed": failed,
            },
        )

    def _start_frame(self, h: Complexes, tti: int) -> None:
        if self._slot > 0 and self.temperature > 0:
            frame_bits = self._arrived_bits * (self.frame_tti / tti)
            frame = self._slot // self.frame_tti
            kernels.learn_split(self._learner, self._paths, frame_bits, frame, self.temperature)
        if self.reselect_paths or self._unheard.any():
            self._choose_paths(h)
            split = self._learner.split
            split[:] = self._paths * np.where(
                split > 0, split, 1 / self._paths.sum(axis=1, keepdims=True)
            )
            split /= split.sum(axis=1, keepdims=True)

    def _choose_paths(self, h: Complexes) -> None:
        """A user who has not been heard yet gets any paths, and better ones once it is."""
        cell = self._cell
        gain = channel_gains(h).reshape(cell.n_ru, cell.n_rb, -1).sum(axis=1).T
        paths = np.argsort(np.argsort(-gain, axis=1, kind="stable"), axis=1) < self.n_path
        paths &= (gain > 0) | ~gain.any(axis=1, keepdims=True)
        if not self.reselect_paths:
            paths = np.where(self._unheard[:, None], paths, self._paths)
        self._unheard &= ~gain.any(axis=1)
        load = (paths & (gain > 0)).sum(axis=0)
        if self.design == "zf" and load.max() >= cell.n_antenna:
            raise TracekitError(
                f"Zero forcing needs more antennas than users on a unit, but unit {load.argmax()} "
                f"has {cell.n_antenna} for {load.max()}. Lower n_path, or use design='mrt'."
            )
        self._paths = np.ascontiguousarray(paths)

    def _zf_power(self, h: Complexes, ues: Ints, needed_bits: Floats) -> tuple[Floats, bool, bool]:
        cell, gains = self._cell, None
        if cell.backend == "gpu":
            gains, singular = self._zf_gains(h, ues)
            gains = None if singular.any() else gains
        if gains is None:
            gains = kernels.separate(h, ues)
        per_bit = cell.n_ru / (cell.n_rb * cell.rb_bandwidth_hz * cell.tti_duration_s)
        snr_per_gain = cell.tx_power_w * cell.n_ru / cell.noise_w
        budget = snr_per_gain, cell.tx_power_w, self._equal_power
        return *kernels.zf_power(gains, ues, self._queue, needed_bits, per_bit, *budget), False

    def _mrt_power(self, h: Complexes, ues: Ints, needed_bits: Floats) -> tuple[Floats, bool, bool]:
        cell = self._cell
        power_w, scaled_back, failed = np.zeros(ues.shape), False, False
        nats_per_bit = np.log(2) / (cell.n_rb * cell.rb_bandwidth_hz * cell.tti_duration_s)
        weights = self._queue / self._queue.max() if self._queue.any() else np.ones(cell.n_ue)
        for rb in range(cell.n_rb):
            own_h, own_ues = h[rb :: cell.n_rb].astype(complex), ues[rb :: cell.n_rb]
            ru, layer = np.nonzero(
                (own_ues >= 0) & np.take_along_axis(own_h.any(axis=2), own_ues, axis=1)
            )
            if not len(ru):
                continue
            ue = own_ues[ru, layer]
            beams = own_h[ru, ue] / np.linalg.norm(own_h[ru, ue], axis=1, keepdims=True)
            coupling = (
                np.abs(np.vecdot(beams, own_h[ru, ue[:, None]])) ** 2
                * cell.tx_power_w
                / cell.noise_w
            )
            unit = np.unique(ru, return_inverse=True)[1]
            problem = mrt.Problem(
                coupling, unit, np.maximum(weights[ue], 1e-6), needed_bits[ue, ru] * nats_per_bit
            )
            power, cut, stuck = self._solve_mrt(problem)
            scaled_back, failed = scaled_back | cut, failed | stuck
            power_w[ru * cell.n_rb + rb, layer] = power * cell.tx_power_w
        return power_w, scaled_back, failed

    def _solve_mrt(self, problem: mrt.Problem) -> tuple[Floats, bool, bool]:
        if self._equal_power:
            equal = 1 / np.bincount(problem.unit)[problem.unit]
            return equal, not problem.meets_minimum(equal), False
        problem, power, cut = mrt.feasible_start(problem)
        try:
            for better in mrt.improvements(problem, power, self.mrt_iterations):
                power = better
        except mrt.SolverFailure:
            return power, cut, True
        return power, cut, False


class NumFra(JFCS):
    """As jfcs, but each unit gives its users equal power."""

    name = "num-fra"
    _equal_power = True


class NumEfsd(JFCS):
    """As jfcs, but each flow is split equally over its paths."""

    name = "num-efsd"

    temperature: NonNegative = 0.0


class NumNru(JFCS):
    """As jfcs, but each user has one path, to its strongest unit."""

    name = "num-nru"

    n_path: Count = 1
