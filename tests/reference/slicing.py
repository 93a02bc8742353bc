import numpy as np

import tracekit as tk
from tests.reference import phy


class NumpyDelta(tk.Scheduler):
    """Algorithm 1 of An et al."""

    orthogonal: bool = False
    max_layers: int = 16
    correlation_threshold: float = 0.5
    regroup_period_tti: int = 20

    def start(self, cell):
        self.cell = cell
        self.sla_bps = np.array([one.sla_bps for one in cell.slices])
        self.member = cell.slice_of_ue == np.arange(len(cell.slices))[:, None]  # (slice, ue)
        self.private = np.array([one.private or self.orthogonal for one in cell.slices])
        self.n_layer = min(self.max_layers, cell.n_antenna)
        self.groups = {}

    def decide(self, observation):
        cell, h = self.cell, observation.h
        elapsed_s = (observation.tti + 1) * cell.tti_duration_s
        owed_bits = self.sla_bps * elapsed_s - self.member @ observation.delivered_bits
        deficit = owed_bits / (cell.tti_duration_s * cell.rb_bandwidth_hz)
        parts = h.view(np.float32)
        merit = self.merit(np.vecdot(parts, parts), observation)
        best = np.array([merit[:, row].max(axis=1, initial=0) for row in self.member]).T
        ues = np.full((cell.n_rb, self.n_layer), -1)
        sinr = np.zeros((cell.n_rb, cell.n_ue))
        carried = np.zeros(cell.n_ue)
        while (active := (deficit > 1e-6) & best.any(axis=0)).any():
            large = active & (deficit >= min(deficit[active].mean(), deficit[active].max()))
            rb, leader = np.unravel_index((best * large).argmax(), best.shape)
            best[rb] = 0
            allowed = ~self.private & ~self.private[leader]
            allowed[leader] = True
            standing = (allowed * (active.astype(int) + large)) @ self.member * (merit[rb] > 0)
            line = self.line_up(self.groups_of(h, rb, observation.tti), standing, merit[rb])
            chosen, gains = self.independent(h[rb], line)
            ues[rb, : len(chosen)] = chosen
            share = len(chosen) if cell.link.power_mode == "shared" else 1
            sinr[rb, chosen] = gains * cell.tx_power_w / share / cell.noise_w
            now = phy.efficiency_of(sinr[:, chosen], cell.link.rate, cell.mcs_table)
            deficit -= self.member[:, chosen] @ (now - carried[chosen])
            carried[chosen] = now
        return tk.Decision(ues)

    def merit(self, gain, observation):
        return gain

    def groups_of(self, h, rb, tti):
        if rb not in self.groups or tti - self.groups[rb][0] >= self.regroup_period_tti:
            conflict = phy.correlation(h[rb]) > self.correlation_threshold
            np.fill_diagonal(conflict, False)
            self.groups[rb] = tti, phy.colour(conflict)
        return self.groups[rb][1]

    @staticmethod
    def line_up(groups, standing, merit):
        """Groups by their best large-deficit user; within one, large deficits first, by merit."""
        group_merit = np.zeros(groups.max() + 1, merit.dtype)
        np.maximum.at(group_merit, groups, merit * (standing == 2))
        line = np.lexsort((-merit, -standing, groups, -group_merit[groups]))
        return line[(standing[line] > 0) & (group_merit[groups[line]] > 0)]

    def independent(self, h, line):
        """The first users in line that are not in the span of those before, and their ZF gains."""
        while True:
            rows = h[line[: self.n_layer]].astype(complex)
            gram = rows @ rows.conj().T
            gain = gram.diagonal().real
            outside = np.abs(np.linalg.cholesky(gram + np.diag(1e-12 * gain)).diagonal()) ** 2
            dependent = outside <= 1e-6 * gain
            if not dependent.any():
                return line[: self.n_layer], 1 / np.linalg.inv(gram).diagonal().real
            line = np.delete(line, dependent.argmax())
