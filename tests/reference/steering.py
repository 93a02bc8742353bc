import numpy as np


def run_jfcs(h, arrivals, snr_per_gain, bandwidth_hz, tti_s, phi=25.0, temperature=0.3, n_path=4):
    """JFCS with zero forcing on one RB, vectorised over units and users; queues are not FIFO-timed.

    h is (tti, ru, ue, antenna) and arrivals (tti, ue). Returns the delivered bits and the splits.
    """
    n_tti, n_ru, n_ue, _ = h.shape
    gain = (np.abs(h[0]) ** 2).sum(axis=-1).T
    paths = np.argsort(np.argsort(-gain, axis=1), axis=1) < n_path
    split = paths / n_path
    utility, regret, waited, queue, rate_bps = np.zeros((5, n_ue, n_ru))
    virtual, admitted, arrived = np.zeros((3, n_ue))
    delivered, splits = np.zeros((n_tti, n_ue)), np.zeros((n_tti, n_ue, n_ru), np.float32)
    part_hz, both = bandwidth_hz / n_ru, paths.T[:, :, None] & paths.T[:, None]
    for tti in range(n_tti):
        if tti and tti % 10 == 0:
            age = tti // 10 + 1
            utility += age**-0.51 * (-waited / (arrived * 10 / tti)[:, None] - utility)
            regret += age**-0.55 * (utility - (split * utility).sum(axis=1, keepdims=True) - regret)
            exponent = np.where(paths, temperature * regret, -np.inf)
            response = np.exp(exponent - exponent.max(axis=1, keepdims=True))
            split += age**-0.6 * (response / response.sum(axis=1, keepdims=True) - split)
            waited[:] = 0
        virtual = np.maximum(0, virtual + admitted - rate_bps.sum(axis=1) / (50 * bandwidth_hz))
        admitted = np.clip(phi / np.maximum(virtual, 1e-30) - 1e-3, 0, 3)
        arrived += arrivals[tti]
        waited += queue
        allowed = 0.05 * 0.01 / tti_s * arrived / (tti + 1)
        needed = np.maximum(0, queue + split * arrivals[tti, :, None] - allowed[:, None])

        frame = h[tti].astype(complex)
        gram = np.where(both, frame @ frame.conj().mT, np.eye(n_ue))
        floor = np.linalg.inv(gram).diagonal(axis1=1, axis2=2).real.T / (snr_per_gain * n_ru)
        least = floor * np.expm1(np.minimum(needed / (part_hz * tti_s) * np.log(2), 50)) * paths
        fits = least.sum(axis=0) <= 1
        low, high = least * fits, np.where(fits, paths, np.minimum(least, 1))
        slope = np.maximum(virtual, 1e-12)[:, None]
        # Eq. (30) without bisection: the power spent is linear between the levels at which users
        # meet their bounds.
        knees = np.sort(
            np.concatenate([low + floor, high + floor]) / np.tile(slope, (2, 1)), axis=0
        )
        spent = np.clip(slope * knees[:, None] - floor, low, high).sum(axis=1)
        upper = np.clip((spent < 1).sum(axis=0), 1, len(knees) - 1)
        ends = np.array([upper - 1, upper]), np.arange(n_ru)
        (under, over), (left, right) = spent[ends], knees[ends]
        level = left + (right - left) * (1 - under) / np.maximum(over - under, 1e-30)
        rate_bps = part_hz * np.log2(1 + np.clip(slope * level - floor, low, high) / floor)

        queue += np.diff(np.rint(arrivals[tti, :, None] * split.cumsum(axis=1)), prepend=0)
        sent = np.minimum(queue, np.floor(rate_bps * tti_s + 1e-6))
        queue -= sent
        delivered[tti], splits[tti] = sent.sum(axis=1), split
    return delivered, splits
