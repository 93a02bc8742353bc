import numpy as np

import tracekit as tk
from tracekit.schedulers.hybrid.online import HbfOnline

TABLE = tk.phy.mcs_table("cqi_table1")
EFFICIENCY = np.r_[0, TABLE.efficiency]


def efficiency(snr):
    return EFFICIENCY[np.searchsorted(TABLE.thresholds, snr, "right")]


def per_beam(snr, weights, widths, extra_steps, by_block):
    """PRB counts (user, block), vectorised over users and blocks."""
    granted, kept, free = np.zeros(snr.shape, int), np.zeros(snr.shape, int), widths.copy()
    rate, best, strikes = np.zeros((3, len(snr)))
    while free.any() and (strikes <= extra_steps).any():
        wanted = np.where(free > 0, snr, -1).argmax(axis=1)
        trial = granted.copy()
        trial[np.arange(len(snr)), wanted] += free[wanted] if by_block else 1
        offer = np.rint(
            1e4 * (trial * efficiency(snr / trial.sum(axis=1, keepdims=True))).sum(axis=1)
        )
        rise = np.where(strikes <= extra_steps, weights * (offer - rate), -np.inf)
        ue = rise.argmax()
        if by_block and rise[ue] <= 0:
            by_block = False
            continue
        free -= trial[ue] - granted[ue]
        granted[ue], rate[ue] = trial[ue], offer[ue]
        strikes[ue] += rise[ue] <= 0
        if rate[ue] > best[ue]:
            best[ue], kept[ue] = rate[ue], trial[ue]
    return kept


def water_fill(snr):
    order = np.argsort(-snr)
    levels = (1 + np.cumsum(1 / snr[order])) / np.arange(1, len(snr) + 1)
    count = (levels * snr[order] - 1 >= TABLE.thresholds[0]).sum()
    shares = np.zeros(len(snr))
    shares[order[:count]] = levels[count - 1] - 1 / snr[order[:count]]
    return shares


class NumpyOnline(HbfOnline):
    """The online heuristic for one matched beam per user."""

    def _solve(self, g, weights):
        block_of_rb = np.repeat(np.arange(len(g)), self._widths)
        place_in_block = np.arange(len(block_of_rb)) - self._first_rbs[block_of_rb]
        by_beam, load = (
            np.full((len(self._beams), len(block_of_rb)), -1),
            np.zeros(len(self._beams)),
        )
        for beam, row in enumerate(self._member):
            ues = np.flatnonzero(row & (weights > 0))
            snr = np.abs(g[:, ues, beam].T) ** 2
            kept = per_beam(snr, weights[ues], self._widths, self.extra_steps, self.by_block)
            turn = (kept.cumsum(axis=0)[:, block_of_rb] <= place_in_block).sum(axis=0)
            by_beam[beam] = np.r_[ues, -1][turn]
            rates = kept * efficiency(snr / np.maximum(kept.sum(axis=1, keepdims=True), 1))
            load[beam] = weights[ues] @ np.rint(1e4 * rates.sum(axis=1))
        beams = np.sort(np.argsort(-load, kind="stable")[: self._n_chain])
        ues = by_beam[beams].T

        on_air = (ues >= 0)[:, :, None] & (ues >= 0)[:, None]
        seen = g[block_of_rb[:, None, None], ues[:, None], beams[:, None]]
        combiners = np.linalg.inv(np.where(on_air, seen, np.eye(len(beams))))
        snr = 1 / np.vecdot(combiners, combiners @ self._colour[np.ix_(beams, beams)]).real
        shares = np.zeros(ues.shape)
        for ue in np.setdiff1d(ues, -1):
            shares[ues == ue] = water_fill(snr[ues == ue])
        return tk.Decision(ues, beams=self._beams[beams], power_w=shares * self._cell.tx_power_w)
