"""Slicing by projection, compiled. SNRs here are already divided by the rate curve's gap."""

from typing import NamedTuple

import numpy as np

from tracekit.base.arrays import Complexes, Floats, Ints
from tracekit.compute.jit import inner_kernel, kernel
from tracekit.compute.simd import LANES, Lanes, load, maximum, minimum, splat, sqrt, store
from tracekit.link.rate_kernels import Ledger, new_ledger, unmet
from tracekit.phy.span import (
    MIN_OUTSIDE_SHARE,
    Span,
    add_user,
    amplification,
    new_span,
    remove_layer,
)
from tracekit.schedulers.slicing.kernels import (
    NEGLIGIBLE_DEFICIT,
    Terms,
    Users,
    covering_sinr,
    credit,
    sinr_of,
)


class Search(NamedTuple):
    gap: float  # a layer is taken to carry log(1 + SINR / gap)
    min_snr: float  # below which it carries nothing
    max_snr: float  # above which it carries no more
    rb_trials: int
    swap_passes: int


class Bids(NamedTuple):
    """A user adds weight · log(1 + min(SNR, cap)) to an RB. Arrays are (ue,), in whole vectors."""

    weights: Floats
    caps: Floats
    delivered_bits: Floats  # the fewest win a tie


@kernel
def allocate(
    h: Complexes, users: Users, deficits: Floats, wants: Floats, terms: Terms, search: Search
) -> Ints:
    """The users of each RB, (rb, layer). RBs are used while any of ``deficits`` is left.

    ``wants`` are the deficits that will have grown a little later; what is left of them is each
    slice's weight.
    """
    ues = np.full((len(h), terms.max_layers), -1, np.int64)
    n_rb, n_ue = users.gain.shape
    width = -(-n_ue // LANES) * LANES
    snr = np.zeros((n_rb, width), np.float32)
    for rb in range(n_rb):
        for ue in range(n_ue):
            snr[rb, ue] = users.gain[rb, ue] * (terms.snr_per_gain / search.gap)
    caps = np.full(width, search.max_snr, np.float32)
    bids = Bids(np.zeros(width, np.float32), caps, users.delivered_bits)
    ledger, own_weights = new_ledger(terms.rates, users.need), users.weights.copy()
    for ue in range(n_ue if users.may_run_dry else 0):
        own_weights[ue] = users.weights[ue] * _follow_queue(ledger, ue, search, snr, caps)
    promise = _promise(snr, terms, search)
    free, carried = np.ones(len(h), np.bool_), np.zeros(len(deficits))
    while True:
        reachable = ((promise > 0) & free).sum(axis=1) > 0
        owed = np.where(reachable, deficits + carried, 0.0)
        neediest = owed.argmax()
        if owed[neediest] <= NEGLIGIBLE_DEFICIT:
            return ues
        by_slice = np.where(reachable, np.maximum(np.minimum(wants + carried, 1e30), 0.0), 0.0)
        for number in range(len(by_slice)):
            if number != neediest and (terms.private[number] or terms.private[neediest]):
                by_slice[number] = 0.0
        by_slice /= by_slice.max()
        for ue, number in enumerate(terms.slice_of_ue):
            bids.weights[ue] = by_slice[number] * own_weights[ue] * (number >= 0)

        outlook = (by_slice.reshape(-1, 1) * promise).sum(axis=0) * (free & (promise[neediest] > 0))
        best_rb, best_value = -1, -1.0
        for _ in range(search.rb_trials):
            rb = int(outlook.argmax())
            if outlook[rb] <= 0.0 and best_rb >= 0:
                break
            outlook[rb] = 0.0
            span = new_span(h, rb, terms.max_layers)
            value = _fill(span, snr[rb], bids, terms.shared_power, search)
            if value > best_value:
                best_rb, best_value, chosen = rb, value, span.ues
        ues[best_rb], free[best_rb] = chosen, False
        credit(terms, chosen, sinr_of(h, best_rb, chosen, terms), ledger, carried)
        if users.may_run_dry:
            for ue in chosen:
                if ue >= 0:
                    share = _follow_queue(ledger, ue, search, snr, caps)
                    own_weights[ue] = users.weights[ue] * share
            promise = _promise(snr, terms, search)


@kernel
def _follow_queue(ledger: Ledger, ue: int, search: Search, snr: Floats, caps: Floats) -> float:
    """Cap a user's SNR where it covers its queue, and strike it off ``snr`` once that is covered.

    Returns the share of the curve's rate at that cap that the user has bits for.
    """
    cap = covering_sinr(ledger, ue) / search.gap
    caps[ue] = min(cap, search.max_snr)
    if cap == 0.0:
        snr[:, ue] = 0.0
        return 0.0
    return min(unmet(ledger, ue) / np.log2(1.0 + caps[ue]), 1.0)


@kernel
def _promise(snr: Floats, terms: Terms, search: Search) -> Floats:
    """The rate of each slice's strongest user on each RB, alone: (slice, rb)."""
    best = np.zeros((len(terms.private), len(snr)))
    for ue, number in enumerate(terms.slice_of_ue):
        for rb in range(len(snr) if number >= 0 else 0):
            best[number, rb] = max(best[number, rb], snr[rb, ue])
    return np.log1p(best) * (best >= search.min_snr)


@kernel
def _fill(span: Span, snr: Floats, bids: Bids, shared_power: bool, search: Search) -> float:
    """Choose the span's users, and return their weighted rate."""
    rise = np.empty(len(snr), np.float32)
    count = 0
    for swaps_left in range(search.swap_passes, -1, -1):
        while (
            count < len(span.ues)
            and _add_best(span, count, snr, bids, shared_power, search, rise) >= 0
        ):
            count += 1
        changed = False
        for ue in span.ues[: count if swaps_left and count > 1 else 0].copy():
            remove_layer(span, count, int(np.argmax(span.ues == ue)))
            successor = _add_best(span, count - 1, snr, bids, shared_power, search, rise)
            changed |= successor != ue
            count -= successor < 0
        if not changed:
            break
    return _value(span, count, snr, bids, shared_power, search)


@inner_kernel
def _add_best(
    span: Span,
    count: int,
    snr: Floats,
    bids: Bids,
    shared_power: bool,
    search: Search,
    rise: Floats,
) -> int:
    """Add the user who raises the weighted rate most, and return it; −1 if nobody raises it."""
    share = 1.0 / (count + 1) if shared_power else 1.0
    _start_rise(span, snr, share, bids, rise)
    for layer in range(count):
        own = span.ues[layer]
        _take_off_loss(span, layer, snr[own] * share, bids.weights[own], bids.caps[own], rise)
    best, best_rise, outside = -1, np.float32(0.0), span.outside
    bits, fewest_bits = bids.delivered_bits, -1.0
    for ue in range(len(bits)):
        if (
            rise[ue] >= best_rise
            and (rise[ue] > best_rise or bits[ue] < fewest_bits)
            and outside[ue] > MIN_OUTSIDE_SHARE
            and snr[ue] * share * outside[ue] >= search.min_snr
        ):
            best, best_rise, fewest_bits = ue, rise[ue], bits[ue]
    if best < 0:
        return -1
    before = _value(span, count, snr, bids, shared_power, search)
    add_user(span, count, best)
    if _value(span, count + 1, snr, bids, shared_power, search) > before:
        return best
    remove_layer(span, count + 1, count)
    return -1


@inner_kernel
def _start_rise(span: Span, snr: Floats, share: float, bids: Bids, rise: Floats) -> None:
    """Each user's own weighted rate if added. Square roots bring the log's argument near 1."""
    one = splat(1.0)
    for at in range(0, len(rise), LANES):
        own = load(snr, at) * splat(share) * maximum(load(span.outside, at), splat(0.0))
        root = sqrt(sqrt(sqrt(sqrt(one + minimum(own, load(bids.caps, at))))))
        store(rise, at, load(bids.weights, at) * splat(16.0) * _log_ratio(root, one))


@inner_kernel
def _take_off_loss(
    span: Span, layer: int, snr: float, weight: float, max_snr: float, rise: Floats
) -> None:
    """Take off what one layer would lose to each newcomer."""
    one, alone, cap = splat(1.0), splat(snr), splat(max_snr)
    now = splat(amplification(span, layer))
    old = one + minimum(alone / now, cap)
    for at in range(0, len(rise), LANES):
        real, imag = (
            load(span.real, layer * len(rise) + at),
            load(span.imag, layer * len(rise) + at),
        )
        rest = maximum(load(span.outside, at), splat(MIN_OUTSIDE_SHARE))
        scale = now * rest + real * real + imag * imag  # the new SNR is alone · rest / scale
        new = scale + minimum(alone * rest, cap * scale)
        store(rise, at, load(rise, at) - splat(weight) * _log_ratio(old * scale, new))


@inner_kernel
def _log_ratio(a: Lanes, b: Lanes) -> Lanes:
    """log(a / b), roughly: a short series of 2·artanh. The chosen user is then checked exactly."""
    z = (a - b) / (a + b)
    return z * (splat(2.0) + z * z * (splat(2 / 3) + z * z * splat(0.6)))


@inner_kernel
def _value(
    span: Span, count: int, snr: Floats, bids: Bids, shared_power: bool, search: Search
) -> float:
    total = 0.0
    for layer in range(count):
        ue = span.ues[layer]
        own_snr = snr[ue] / amplification(span, layer) / (count if shared_power else 1)
        if own_snr >= search.min_snr:
            total += bids.weights[ue] * np.log1p(min(own_snr, bids.caps[ue]))
    return total
