import numpy as np

import tracekit as tk


def zf_gains(h):
    """(..., layer) for independent channels (..., layer, antenna)."""
    return 1 / np.linalg.inv(h @ h.conj().mT).diagonal(axis1=-2, axis2=-1).real


def pinv_sinr(truth, csi, power_w, noise_w):
    """One RB under zero forcing, in float64, from the definitions."""
    w = np.linalg.pinv(csi.astype(complex), rtol=1e-6)
    w = w / np.linalg.norm(w, axis=0) * np.sqrt(power_w)
    received = np.abs(truth.astype(complex) @ w) ** 2
    signal = np.diag(received)
    return signal / ((received - np.diag(signal)).sum(axis=1) + noise_w)


def correlation(h):
    norms = np.linalg.norm(h, axis=-1, keepdims=True)
    unit = h / np.where(norms > 0, norms, 1)
    return np.abs(unit @ unit.conj().mT)


def colour(conflict):
    """Welsh and Powell's colouring of a graph without loops."""
    barred = np.zeros(conflict.shape, bool)
    groups = np.empty(len(conflict), int)
    for ue in np.argsort(-conflict.sum(axis=1), kind="stable"):
        groups[ue] = group = barred[:, ue].argmin()
        barred[group] |= conflict[ue]
    return groups


def efficiency_of(sinr, rate, table=None):
    """Per user, bit/s/Hz summed over the RBs of sinr (rb, ue), with the best single MCS."""
    if rate == "shannon":
        return np.log2(1 + sinr).sum(axis=0)
    table = table or tk.phy.mcs_table()
    decoded = (sinr[..., None] >= 10 ** (table.sinr_db / 10)).sum(axis=0)
    return (decoded * table.efficiency).max(axis=1)


def rates_of_allocation(h, scheduled, result, rate, shared_power=True):
    """rate_bps (ue,) of one TTI, from its allocation (rb, ue) alone."""
    sinr = np.zeros(scheduled.shape)
    for rb, row in enumerate(scheduled):
        if row.any():
            power_w = result.attrs["tx_power_w"] / (row.sum() if shared_power else 1)
            sinr[rb, row] = pinv_sinr(h[rb, row], h[rb, row], power_w, result.attrs["noise_w"])
    return efficiency_of(sinr, rate) * result.attrs["rb_bandwidth_hz"]
