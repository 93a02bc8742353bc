"""The uplink with hybrid beamforming: beam alignment and the referee.

Quan et al., §III and §IV-B.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tracekit.base.arrays import Bools, Complexes, Floats, Ints, frozen
from tracekit.base.errors import TracekitError
from tracekit.engine.contract import Cell, Decision, Uplink
from tracekit.engine.frames import first_frames
from tracekit.engine.referees.base import Outcome
from tracekit.engine.referees.downlink import drop_uncovered
from tracekit.engine.referees.idle import warn_if_link_set, warn_of_idle_rate_options
from tracekit.engine.referees.rules import POWER_TOLERANCE, BrokenRule, DownlinkRules, checked_array
from tracekit.link.csi import Frame
from tracekit.link.options import Link
from tracekit.phy import precoding
from tracekit.phy.codebook import codebook

_BS_BEAMS, _UE_BEAMS = 32, 4


@dataclass(frozen=True, eq=False)
class EffectiveChannel:
    bs_beams: Complexes  # (beam, antenna)
    ue_beams: Complexes  # (ue, ue_antenna), the one that each user has chosen

    def __call__(self, h: Frame) -> Frame:
        """(rb, ue, beam) from (rb, ue, antenna, ue_antenna)."""
        at_antennas = h @ self.ue_beams.conj()[..., None]
        seen = at_antennas.reshape(-1, h.shape[2]) @ self.bs_beams.conj().T
        return frozen(seen.reshape(*h.shape[:2], -1))


def align_beams(trace: xr.Dataset, link: Link) -> tuple[Uplink, EffectiveChannel]:
    """Each user takes its best pair of beams over the first TTIs, then the next best BS beams."""
    n_ue, n_antenna, n_ue_antenna = (trace.sizes[dim] for dim in ("ue", "antenna", "ue_antenna"))
    bs_beams = codebook(n_antenna, link.bs_beams or min(_BS_BEAMS, n_antenna))
    ue_beams = codebook(n_ue_antenna, link.ue_beams or min(_UE_BEAMS, n_ue_antenna))
    if link.matched_beams > len(bs_beams):
        raise TracekitError(
            f"Link(matched_beams={link.matched_beams}) exceeds the {len(bs_beams)} beams of the "
            "codebook. Lower it, or raise bs_beams."
        )
    if n_ue_antenna == 1:
        warn_if_link_set(link, "ue_beams", "users have one antenna")
    if trace.sizes["rb"] == 1:
        warn_if_link_set(link, "block_rbs", "there is one RB")
    block_rbs = min(link.block_rbs or int(trace.attrs.get("block_rbs", 1)), trace.sizes["rb"])
    power = np.zeros((n_ue, len(bs_beams), len(ue_beams)))
    for h in first_frames(trace):
        paired = bs_beams.conj() @ (h[::block_rbs] @ ue_beams.conj().T)
        power += (np.abs(paired).astype(float) ** 2).sum(axis=0)
    own_beam = power.max(axis=1).argmax(axis=1)
    power = power[np.arange(n_ue), :, own_beam]
    matched = np.argsort(-power, axis=1, kind="stable")[:, : link.matched_beams]
    matched[np.take_along_axis(power, matched, axis=1) == 0] = -1
    exact = bs_beams.astype(complex)
    uplink = Uplink(link.rf_chains, frozen(matched), frozen(exact.conj() @ exact.T), block_rbs)
    return uplink, EffectiveChannel(bs_beams, ue_beams[own_beam])


class UplinkReferee:
    """Combiners come from the CSI, by zero forcing over the beams that have a user on the RB."""

    def __init__(self, cell: Cell, uplink: Uplink) -> None:
        self._cell, self._uplink = cell, uplink
        self._rules = DownlinkRules(cell)
        self._unaligned = np.flatnonzero(uplink.matched[:, 0] < 0)
        warn_if_link_set(cell.link, "power_mode", "each uplink layer has its user's own budget")
        warn_of_idle_rate_options(cell)

    def score(self, decision: Decision, truth: Frame, csi: Frame, idle: Bools | None) -> Outcome:
        cell = self._cell
        if len(self._unaligned) and truth[:, self._unaligned].any():
            warnings.warn(
                "Some users come into coverage only after the beams were aligned, and are never "
                "served. Start the trace later, with trace.isel(tti=...).",
                stacklevel=2,
            )
            self._unaligned = self._unaligned[:0]
        beams = self._beams(decision)
        ues = self._ues(decision, beams, idle)
        rbs_used = drop_uncovered(ues, csi)
        power_w = self._power_w(decision, ues)

        active = ues >= 0
        on_air = active[:, :, None] & active[:, None, :]
        rbs = np.arange(cell.n_rb)[:, None, None]
        seen, true = (
            one[rbs, ues[..., None], beams].astype(complex) * on_air for one in (csi, truth)
        )
        combiners = precoding.beams(seen, "zf")
        colour = self._uplink.beam_gram[np.ix_(beams, beams)]
        noise_w = cell.noise_w * np.vecdot(combiners, combiners @ colour).real
        expected, sinr = (_combined_sinr(one, combiners, power_w, noise_w) for one in (seen, true))
        carried = cell.rates.score_layers(sinr, expected)
        rate_bps = np.bincount(ues[active], carried[active] * cell.rb_bandwidth_hz, cell.n_ue)
        return Outcome(
            ues,
            rbs_used,
            rate_bps.astype(float),
            None,
            sinr,
            expected_sinr=expected,
            carried=carried,
        )

    def pinned(self, decision: Decision, csi: Frame) -> Decision:
        return decision  # no user's beam or power depends on another's data

    def _beams(self, decision: Decision) -> Ints:
        combines_by_zf = isinstance(decision.precoder, str) and decision.precoder == "zf"
        if decision.beams is None or decision.mcs is not None or not combines_by_zf:
            raise BrokenRule("an uplink decision gives beams, no mcs, and no precoder but 'zf'")
        beams, n_beam = (
            checked_array("beams", decision.beams, "iu", np.int64),
            len(self._uplink.beam_gram),
        )
        if beams.ndim != 1 or len(beams) > self._uplink.rf_chains:
            raise BrokenRule(
                f"there is one beam for the whole slot on each of {self._uplink.rf_chains} RF "
                f"chains, but beams has shape {beams.shape}"
            )
        if len(set(beams.tolist()) & set(range(n_beam))) < len(beams):
            raise BrokenRule(
                f"beams are distinct and lie in 0 … {n_beam - 1}, unlike {beams.tolist()}"
            )
        return beams

    def _ues(self, decision: Decision, beams: Ints, idle: Bools | None) -> Ints:
        ues, shape = (
            checked_array("ues", decision.ues, "iu", np.int64),
            (self._cell.n_rb, len(beams)),
        )
        if ues.shape != shape:
            raise BrokenRule(
                f"one user per beam and RB: ues must have shape {shape}, not {ues.shape}"
            )
        self._rules.allocation(ues, idle)
        unmatched = (ues >= 0) & (self._uplink.matched[ues] != beams[:, None]).all(axis=-1)
        if unmatched.any():
            rb, chain = np.argwhere(unmatched)[0]
            raise BrokenRule(f"user {ues[rb, chain]} is not matched with beam {beams[chain]}")
        return ues

    def _power_w(self, decision: Decision, ues: Ints) -> Floats:
        """By default each user spreads its budget evenly."""
        cell, active = self._cell, ues >= 0
        if decision.power_w is None:
            return (
                active
                * cell.tx_power_w
                / np.maximum(np.bincount(ues[active], None, cell.n_ue), 1)[ues]
            )
        power_w = checked_array("power_w", decision.power_w, "iuf", np.float64)
        if power_w.shape != ues.shape or not (np.isfinite(power_w) & (power_w >= 0)).all():
            raise BrokenRule(f"power_w must have shape {ues.shape}, and be finite and not negative")
        spent_w = np.bincount(ues[active], power_w[active], cell.n_ue)
        if spent_w.max() > cell.tx_power_w * (1 + POWER_TOLERANCE):
            raise BrokenRule(
                f"a user's power budget is {cell.tx_power_w:g} W, but user {spent_w.argmax()} uses "
                f"{spent_w.max():g} W"
            )
        return power_w * active


def _combined_sinr(g: Complexes, combiners: Complexes, power_w: Floats, noise_w: Floats) -> Floats:
    """(rb, layer) for channels and combiners (rb, layer, beam); 0 on an empty layer."""
    received_w = np.abs(combiners @ g.mT) ** 2 * power_w[:, None, :]
    own = np.eye(g.shape[1], dtype=bool)
    disturbance_w = received_w.sum(axis=-1, where=~own) + noise_w
    return received_w[:, own] / np.where(disturbance_w > 0, disturbance_w, np.inf)
