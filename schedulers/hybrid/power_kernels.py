"""A user's power over its PRBs, compiled. ``snr`` is what the whole power would give on each."""

import numpy as np

from tracekit.base.arrays import Floats, Ints
from tracekit.compute.jit import kernel
from tracekit.engine.margins import BELOW_NEXT_LEVEL
from tracekit.link.rate_kernels import Curve, efficiency_at
from tracekit.phy.mcs import highest_mcs
from tracekit.schedulers.hybrid.levels import Levels

_HAIR = 1 + 1e-9


@kernel
def water_fill(snr: Floats) -> Floats:
    """The shares that maximise Σ log(1 + snr·share)."""
    floors, level = 1 / snr, np.inf
    while True:  # the level only falls as dry PRBs are left out, so this ends
        total, count = 1.0, 0
        for floor in floors:
            total, count = total + (floor if floor < level else 0.0), count + (floor < level)
        if count == 0 or total / count >= level:
            return np.maximum(level - floors, 0.0) if count else np.zeros(len(snr))
        level = total / count


@kernel
def water_fill_usable(snr: Floats, lowest_threshold: float) -> Floats:
    """Water-filling over the strongest PRBs, as many as can all reach the lowest level.

    Over all of them, a weak user would miss that level on each by what zero forcing costs, in every
    slot, and starve.
    """
    order, floors = np.argsort(-snr), 0.0
    count = 0
    while count < len(snr):
        floors += 1 / snr[order[count]]
        if (1 + floors) / (count + 1) * snr[order[count]] - 1 < lowest_threshold:
            break
        count += 1
    shares = np.zeros(len(snr))
    shares[order[:count]] = water_fill(snr[order[:count]])
    return shares


@kernel
def fit_to_curve(snr: Floats, curve: Curve) -> Floats:
    """Water-filling for a smooth rate, with no more on a PRB than takes it to the curve's top."""
    shares, left = np.zeros(len(snr)), 1.0
    order = np.argsort(-snr)
    for first in range(len(snr)):
        rest = order[first:]
        shares[rest] = left * water_fill_usable(
            snr[rest] * (left / curve.gap), curve.min_sinr / curve.gap
        )
        enough = curve.max_sinr / snr[rest[0]]
        if shares[rest[0]] <= enough:
            break
        shares[rest[0]], left = enough, left - enough
    return shares


@kernel
def fit_to_levels(snr: Floats, levels: Levels) -> Floats:
    """Shares that put each PRB right on a level's threshold. §IV-D2.

    First the LP's optimum, less its one fractional step: steps along the envelope, by rate per
    power. Then what is left buys the best steps between any two levels.
    """
    _, thresholds, efficiency, corners = levels
    order = np.argsort(-snr)
    reached, left = np.full(len(snr), -1, np.int64), 1.0
    cost, slope = thresholds[corners], efficiency[corners]
    for step in range(len(corners) - 1, 0, -1):
        cost[step], slope[step] = cost[step] - cost[step - 1], slope[step] - slope[step - 1]
    slope /= cost
    taken, worth = np.zeros(len(corners), np.int64), slope * snr[order[0]]  # PRBs past each step
    while True:
        step = int(worth.argmax())
        if worth[step] <= 0 or cost[step] > left * snr[order[taken[step]]]:
            break
        prb = order[taken[step]]
        reached[prb], left = corners[step], left - cost[step] / snr[prb]
        taken[step] += 1
        worth[step] = slope[step] * snr[order[taken[step]]] if taken[step] < len(snr) else 0.0

    while True:
        best, best_level, best_worth, best_cost = -1, -1, 0.0, 0.0
        for place in range(len(snr)):
            now = reached[place]
            spent, rate = (thresholds[now], efficiency[now]) if now >= 0 else (0.0, 0.0)
            for level in range(now + 1, len(thresholds)):
                if thresholds[level] - spent > left * snr[place]:
                    break
                extra = (thresholds[level] - spent) / snr[place]
                if efficiency[level] - rate > best_worth * extra:
                    best, best_level, best_worth, best_cost = (
                        place,
                        level,
                        (efficiency[level] - rate) / extra,
                        extra,
                    )
        if best < 0:
            return np.where(reached >= 0, thresholds[reached] / snr, 0.0)
        reached[best], left = best_level, left - best_cost


@kernel
def best_shares(snr: Floats, levels: Levels, margin: float) -> Floats:
    """The power that carries most. On steps, each PRB is ``margin`` above its level's threshold."""
    if not levels.rates.stepped:
        return fit_to_curve(snr, levels.rates.curve)
    shares = fit_to_levels(snr / margin, levels)
    if margin > 1:
        for prb in range(len(snr)):
            above = highest_mcs(levels.thresholds, shares[prb] * snr[prb] / margin * _HAIR) + 1
            if above < len(levels.thresholds):
                limit = levels.thresholds[above] * BELOW_NEXT_LEVEL / snr[prb]
                shares[prb] = min(shares[prb], limit)
    return shares


@kernel
def carried_by(snr: Floats, levels: Levels) -> float:
    """In bit/s/Hz, over PRBs that really have ``snr``."""
    total, last_snr, last = 0.0, -1.0, 0.0
    for own in snr:
        if own != last_snr:
            last_snr, last = own, efficiency_at(levels.rates, own * _HAIR)
        total += last
    return total


@kernel
def share_power(
    snr: Floats, ues: Ints, levels: Levels, best: bool, margins: Floats
) -> tuple[Floats, Floats]:
    """Each user's shares over its places in ``ues`` (rb, chain), and what it then carries (ue,).

    They are the ``best``, with ``margins`` (ue,); or else water-filling's.
    """
    flat_ues, flat_snr, n_ue = ues.ravel(), snr.ravel(), len(margins)
    places, counts = np.empty((n_ue, len(ues)), np.int64), np.zeros(n_ue, np.int64)
    for place, ue in enumerate(flat_ues):
        if ue >= 0:
            places[ue, counts[ue]] = place
            counts[ue] += 1
    shares, carried = np.zeros(ues.size), np.zeros(n_ue)
    for user in np.flatnonzero(counts):
        own = places[user, : counts[user]]
        own_snr = flat_snr[own]
        own_shares = (
            best_shares(own_snr, levels, margins[user])
            if best or not levels.rates.stepped
            else water_fill_usable(own_snr, levels.thresholds[0])
        )
        shares[own], carried[user] = own_shares, carried_by(own_snr * own_shares, levels)
    return shares.reshape(ues.shape), carried
