"""Scheduling as a Gymnasium environment, on the engine and referee of ``tk.replay``."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from tracekit.base.arrays import Floats
from tracekit.base.errors import TracekitError
from tracekit.base.settings import Count, checked
from tracekit.engine.averages import PfAverages
from tracekit.engine.contract import Cell, Decision, Observation
from tracekit.engine.episode import Episode
from tracekit.engine.scheduler import Scheduler
from tracekit.engine.setup import set_up
from tracekit.engine.slices import Slice
from tracekit.engine.traffic.sources import Traffic
from tracekit.link.options import Link

try:
    import gymnasium
except ImportError:
    raise TracekitError("tracekit.gym needs Gymnasium: pip install gymnasium.") from None

__all__ = ["PolicyScheduler", "SchedulingEnv"]

Features = dict[str, Floats]


class _Features:
    """What an agent sees, each scaled to 0 … 1."""

    def __init__(self, cell: Cell, window: int) -> None:
        self._cell, self._averages = cell, PfAverages(cell, window)
        self._top = cell.mcs_table.efficiency.max()

    def of(self, observation: Observation) -> Features:
        cell, self.weights = self._cell, self._averages.weights(observation)
        band_bits = self._top * cell.n_rb * cell.rb_bandwidth_hz * cell.tti_duration_s
        queued = observation.backlog_bits
        features = {
            "efficiency": np.r_[cell.mcs_table.efficiency, 0][observation.mcs] / self._top,
            "average_rate": 1 / (self.weights * self._top * cell.n_rb),
            "backlog": np.ones(cell.n_ue) if queued is None else queued / (queued + band_bits),
        }
        return {name: np.clip(values, 0, 1).astype(np.float32) for name, values in features.items()}


def _decision(cell: Cell, action: Any) -> Decision:
    """A user named twice on an RB has one layer; one that may not share with the first, none."""
    try:
        ues = np.asarray(action)
    except ValueError:
        raise TracekitError("An action is one array of integers. Return nothing with it.") from None
    if ues.dtype.kind not in "iu" or ues.size % cell.n_rb or ((ues < 0) | (ues > cell.n_ue)).any():
        raise TracekitError(
            f"An action holds numbers from 0 to {cell.n_ue} for each of {cell.n_rb} RBs."
        )
    ues = np.sort(ues.reshape(cell.n_rb, -1), axis=1).astype(np.int64)
    circle = np.r_[cell.private_slice_of_ue, -1][ues]
    ues[circle != circle[:, :1]] = cell.n_ue
    return Decision(np.where((ues == cell.n_ue) | (np.diff(ues, prepend=-1) == 0), -1, ues))


class SchedulingEnv(gymnasium.Env[Features, Any]):
    """One downlink cell; a step is a TTI, and an episode the trace's first ``n_tti``.

    The observation has ``efficiency`` (rb, ue), ``average_rate`` (ue,) and ``backlog`` (ue,). The
    action names a user for each of ``max_layers`` layers of each RB in turn, with ``n_ue`` for
    nobody. The reward is the step's rise in the users' mean log(average rate), times ``window``,
    so that rewards add up to the PF utility. ``reward`` may compute another from the step's
    ``info``: the variables of a result, for one TTI.
    """

    def __init__(
        self,
        trace: xr.Dataset,
        *,
        link: Link | None = None,
        slices: Iterable[Slice] | None = None,
        traffic: Traffic | None = None,
        n_tti: int | None = None,
        max_layers: int = 1,
        window: int = 100,
        reward: Callable[[dict[str, Any]], float] | None = None,
    ) -> None:
        self._setup = set_up(trace, link or Link(), slices or (), 0, traffic)
        cell = self._setup.cell
        self._n_tti = checked(
            "n_tti", self._setup.trace.sizes["tti"] if n_tti is None else n_tti, Count
        )
        self._window, self._reward = checked("window", window, Count), reward
        self._episode: Episode | None = None
        shapes = {
            "efficiency": (cell.n_rb, cell.n_ue),
            "average_rate": (cell.n_ue,),
            "backlog": (cell.n_ue,),
        }
        spaces: Any = gymnasium.spaces
        self.observation_space = spaces.Dict(
            {name: spaces.Box(0, 1, shape) for name, shape in shapes.items()}
        )
        n_layer = min(checked("max_layers", max_layers, Count), cell.n_antenna)
        self.action_space = spaces.MultiDiscrete([cell.n_ue + 1] * (cell.n_rb * n_layer))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """With a ``seed``, the episode is that of ``tk.replay`` with the same seed."""
        super().reset(seed=seed)
        self.close()
        own_seed = int(self.np_random.integers(2**62)) if seed is None else seed
        cell = dataclasses.replace(self._setup.cell, seed=own_seed)
        # The last step still needs an observation: one more TTI, in which nothing is sent.
        self._episode = Episode(self._setup._replace(cell=cell), self._n_tti, spare_tti=1)
        self._features = _Features(cell, self._window)
        self._episode.advance()
        return self._features.of(self._episode.observe()), {}

    def step(self, action: Any) -> tuple[Features, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.tti == self._n_tti:
            raise TracekitError("No episode is under way; call reset first.")
        cell = episode.cell
        _, info = episode.apply(_decision(cell, action))
        info = {name: np.copy(value) for name, value in info.items()}
        episode.advance()
        before, seen = self._features.weights, self._features.of(episode.observe())
        fair = self._window * np.log(before / self._features.weights).mean()
        reward = float(fair if self._reward is None else self._reward(info))
        return seen, reward, False, episode.tti == self._n_tti, info

    def close(self) -> None:
        if self._episode is not None:
            self._episode.close()
        self._episode = None


class PolicyScheduler(Scheduler):
    """Replays ``policy``, a function from ``SchedulingEnv``'s observation to its action."""

    name = "policy"

    policy: Callable[[Features], Any]
    window: Count = 100

    def start(self, cell: Cell) -> None:
        self._cell, self._features = cell, _Features(cell, self.window)

    def decide(self, observation: Observation) -> Decision:
        return _decision(self._cell, self.policy(self._features.of(observation)))
