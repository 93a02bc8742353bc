"""Choosing users for RBs by their weighted rates, compiled.

Of users who tie, the one who has had the fewest bits wins, so that no index is favoured.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inlined_kernel, inner_kernel, kernel, summing_kernel
from tracekit.compute.views import recast
from tracekit.link.rate_kernels import (
    Curve,
    Ledger,
    PackedRates,
    UnnamedRates,
    book,
    efficiency_at,
    named,
    new_ledger,
    unmet,
    worth,
)
from tracekit.phy.basis import Basis, catch_up, empty, extend, new_basis
from tracekit.phy.gains import as_parts
from tracekit.phy.span import MIN_OUTSIDE_SHARE

# Channels are single precision, so users of equal gain differ by rounding.
TIE = 1 + 2e-6


class Users(NamedTuple):
    """Each array is (ue,)."""

    weights: Floats
    delivered_bits: Floats
    need: Floats  # what would empty each queue, in bit/s/Hz summed over RBs


class Sharing(NamedTuple):
    """How users may share an RB."""

    max_layers: int
    max_correlation: float
    shared_power: bool
    private_slice_of_ue: Ints


@inner_kernel
def wins(merit: float, top: float, same_weight: bool, bits: float, top_bits: float) -> bool:
    """Whether a user who has had ``bits`` displaces the best so far."""
    tied = merit == top or (same_weight and merit < top * TIE and top < merit * TIE)
    return bits < top_bits if tied and bits != top_bits else merit > top


@kernel
def highest_metric(efficiency: Floats, weights: Floats, delivered_bits: Floats) -> Ints:
    """The user with the highest weighted ``efficiency`` (rb, ue) on each RB, or −1."""
    ues = np.full(len(efficiency), -1, np.int64)
    for rb in range(len(efficiency)):
        top, floor, weight, fewest_bits = 0.0, 0.0, -1.0, -1.0
        for ue in range(len(weights)):
            metric = efficiency[rb, ue] * weights[ue]
            if metric > floor and wins(
                metric, top, weights[ue] == weight, delivered_bits[ue], fewest_bits
            ):
                top, floor, ues[rb] = metric, metric / TIE, ue
                weight, fewest_bits = weights[ue], delivered_bits[ue]
    return ues


@kernel
def can_empty_a_queue(snr: Floats, need: Floats, unnamed_rates: UnnamedRates) -> bool:
    """Whether the whole band at ``snr`` (rb, ue) would carry more than some user needs."""
    rates = named(unnamed_rates)
    ceiling = 1.001 * len(snr) * efficiency_at(rates, np.inf)
    for ue in range(len(need)):
        carried = 0.0
        for rb in range(len(snr) if 0.0 < need[ue] < ceiling else 0):
            carried += efficiency_at(rates, snr[rb, ue])
            if need[ue] < carried:
                return True
    return False


@kernel
def cover_queues(snr: Floats, users: Users, rates: PackedRates) -> Ints:
    """One user per RB (rb,): time and again, the user and RB that deliver the most weighted bits.

    Each user asks for the best RB that is left to it, and so leaves the MCS of its others high.
    """
    n_rb, n_ue = snr.shape
    ues, ledger = np.full(n_rb, -1, np.int64), new_ledger(rates, users.need)
    wish, bid = np.full(n_ue, -1, np.int64), np.zeros(n_ue)
    taken = -1
    for _ in range(n_rb):
        winner, top, fewest_bits = -1, 0.0, -1.0
        for ue in range(n_ue):
            if wish[ue] == taken and unmet(ledger, ue) > 0.0:
                wish[ue] = _best_free_rb(snr, ue, ues)
                bid[ue] = users.weights[ue] * worth(ledger, ue, snr[wish[ue], ue])
            if bid[ue] > top or (bid[ue] == top and users.delivered_bits[ue] < fewest_bits):
                winner, top, fewest_bits = ue, bid[ue], users.delivered_bits[ue]
        if winner < 0:
            break
        taken = wish[winner]
        ues[taken], bid[winner] = winner, 0.0
        book(ledger, winner, snr[taken, winner])
    return ues


@inner_kernel
def _best_free_rb(snr: Floats, ue: int, ues: Ints) -> int:
    best, top = 0, -1.0
    for rb in range(len(ues)):
        if ues[rb] < 0 and snr[rb, ue] > top:
            best, top = rb, snr[rb, ue]
    return best


@kernel
def layers_in_use(ues: Ints) -> int:
    """How many columns of ``ues`` (rb, layer) reach to the last that has a user; at least one."""
    width = 1
    for rb in range(len(ues)):
        for layer in range(width, ues.shape[1]):
            width = layer + 1 if ues[rb, layer] >= 0 else width
    return width


class _Valuation(NamedTuple):
    ledger: Ledger
    curve: Curve
    by_ledger: bool  # or else by the curve, up to a constant factor


class _Rb(NamedTuple):
    """The choice on one RB so far."""

    parts: Floats  # (ue, float), the channels
    snr: Floats  # (ue,)
    basis: Basis
    bounds: Floats  # (ue,), at least the weighted rate that each would add; 0 rules a user out
    rivals: Ints  # (ue,), scratch
    ues: Ints  # (layer,)
    sinr: Floats  # (layers − 1, layer), with that many on air


@inner_kernel
def _value(valuation: _Valuation, ue: int, sinr: float) -> float:
    if valuation.by_ledger:
        return worth(valuation.ledger, ue, sinr)
    curve = valuation.curve
    if sinr < curve.min_sinr:
        return 0.0
    ratio = min(sinr, curve.max_sinr) / curve.gap
    return np.log(1 + ratio) if ratio > 1.0 else np.log1p(ratio)  # which takes thrice as long


@kernel
def select_layers(
    h: Complexes,
    snr: Floats,
    users: Users,
    sharing: Sharing,
    rates: PackedRates,
    curve: Curve,
    by_ledger: bool,
) -> Ints:
    """Users (rb, layer) for zero forcing, by semi-orthogonal selection (Yoo and Goldsmith, 2006).

    An RB is full once a further user would not raise its weighted rate. That rate is read off
    ``curve``; or, ``by_ledger``, it is what the users would deliver of their queues.
    """
    (n_rb, n_ue, n_antenna), most = h.shape, sharing.max_layers
    ues, ledger = np.full((n_rb, most), -1, np.int64), new_ledger(rates, users.need)
    valuation, basis = _Valuation(ledger, curve, by_ledger), new_basis(n_ue, n_antenna, most)
    parts, bounds, sinr = as_parts(h), np.empty(n_ue), np.empty((most, most))
    rivals = np.empty(n_ue, np.int64)
    for rb in range(n_rb):
        own = parts[rb * n_ue : (rb + 1) * n_ue]
        empty(basis, own)
        for ue in range(n_ue):
            waits = (snr[rb, ue] > 0.0) & (users.weights[ue] > 0.0) & (unmet(ledger, ue) > 0.0)
            bounds[ue] = np.inf if waits else 0.0
        state = _Rb(own, snr[rb], basis, bounds, rivals, ues[rb], sinr)
        count = _fill(state, users, sharing, valuation)
        for layer in range(count if by_ledger else 0):
            book(ledger, ues[rb, layer], sinr[count - 1, layer])
    return ues


@inner_kernel
def _fill(rb: _Rb, users: Users, sharing: Sharing, valuation: _Valuation) -> int:
    """Choose the RB's users and count them."""
    private, total = sharing.private_slice_of_ue, 0.0
    for count in range(sharing.max_layers):
        share = 1 / (count + 1) if sharing.shared_power else 1.0
        if not valuation.by_ledger and (count == 0 or sharing.shared_power):
            _tighten_bounds(rb, users.weights, valuation.curve, share)
        ue = _best_user(rb, users, valuation, count, share, sharing.max_correlation**2)
        if ue < 0:
            return count
        extend(rb.basis, rb.parts, ue, count)
        rb.ues[count], rb.bounds[ue], raised = ue, 0.0, 0.0
        for layer in range(count + 1):
            own = rb.ues[layer]
            sinr = rb.sinr[count, layer] = rb.snr[own] * share / rb.basis.amplification[layer]
            raised += users.weights[own] * _value(valuation, own, sinr)
        if raised <= total:
            rb.ues[count] = -1
            return count
        total = raised
        for other in range(len(private) if count == 0 else 0):
            rb.bounds[other] = rb.bounds[other] if private[other] == private[ue] else 0.0
    return sharing.max_layers


@inlined_kernel
def _best_user(
    rb: _Rb, users: Users, valuation: _Valuation, count: int, share: float, max_share: float
) -> int:
    """Whose own weighted rate would be highest as layer number ``count``; or −1.

    Merits only fall, so a user whose last one is below another's present one needs no new look.
    """
    weights, bounds, basis, rivals = users.weights, rb.bounds, rb.basis, rb.rivals
    best, top, floor, fewest_bits = -1, 0.0, 0.0, -1.0
    for is_trial in (True, False):  # the favourite goes ahead alone, to set the floor
        n_rival = _favourite(bounds, rivals) if is_trial else _all_above(floor, bounds, rivals)
        for place in range(n_rival):
            ue: Any = np.uintp(rivals[place])
            if bounds[ue] <= floor:
                continue
            fits = catch_up(basis, rb.parts, ue, count, max_share)
            merit, outside, bits = 0.0, basis.outside[ue], users.delivered_bits[ue]
            if fits and outside > MIN_OUTSIDE_SHARE:
                merit = weights[ue] * _value(valuation, ue, rb.snr[ue] * share * outside)
            bounds[ue], floor = merit, max(floor, merit * TIE**-2)
            if not is_trial and wins(merit, top, weights[ue] == weights[best], bits, fewest_bits):
                best, top, fewest_bits = rivals[place], merit, bits
    return best


@inner_kernel
def _favourite(bounds: Floats, rivals: Ints) -> int:
    # Floats that are not negative order as their bits do, and integer maxima vectorise. The
    # lowest bits make room for the user, as any of nearly the highest bound will do.
    patterns, spare, highest = recast(bounds, np.int64, bounds.shape), 2**32 - 1, 0
    for ue in range(len(patterns)):
        highest = max(highest, patterns[ue] & ~spare | ue)
    rivals[0] = highest & spare
    return 1


@inlined_kernel
def _all_above(floor: float, bounds: Floats, rivals: Ints) -> int:
    """Few are, so each run of 64 is first turned into the bits of one number, which vectorises."""
    count = 0
    for first in range(0, len(bounds), 64):
        above = 0
        for place in range(min(64, len(bounds) - first)):
            above |= int(bounds[np.uintp(first + place)] > floor) << place
        while above:
            rivals[np.uintp(count)] = first + trailing_zeros(above)
            count, above = count + 1, above & (above - 1)
    return count


@summing_kernel
def _tighten_bounds(rb: _Rb, weights: Floats, curve: Curve, share: float) -> None:
    """A logarithm would not vectorise. A cubic in the mantissa is within 0.001 of it, in bits."""
    f, snr, outside, bounds = np.float32, rb.snr, rb.basis.outside, rb.bounds
    for ue in range(len(bounds)):
        sinr = min(snr[ue] * share * outside[ue], curve.max_sinr)
        pattern = np.float32(1 + sinr / curve.gap).view(np.int32)
        m = f(np.int32(pattern & 0x7FFFFF)) * f(2.0**-23)
        bits = f(np.int32(pattern >> 23)) + m + m * (f(1) - m) * (f(0.4229) - f(0.1592) * m)
        bounds[ue] = min(bounds[ue], weights[ue] * (bits - 127 + 0.002) * np.log(2))
