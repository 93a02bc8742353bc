"""The link budget: the transmit and noise powers of a replay."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from tracekit.base.errors import TracekitError
from tracekit.link.options import Link

DEFAULT_SNR_DB = 20.0


def resolve_budget(
    link: Link, trace_attrs: Mapping[str, Any], mean_gain: Callable[[], float]
) -> tuple[float, float, str]:
    """Transmit power and noise power in watts, and a phrase that says where they come from."""
    tx_power_w = link.tx_power_w or trace_attrs.get("tx_power_w")
    noise_w = link.noise_w or trace_attrs.get("noise_w")
    if link.snr_db is None and tx_power_w and noise_w:
        source = "the link" if link.tx_power_w or link.noise_w else "the trace"
        return tx_power_w, noise_w, f"{tx_power_w:g} W over {noise_w:g} W of noise, from {source}"
    if link.tx_power_w or link.noise_w:
        missing = "noise_w" if link.tx_power_w else "tx_power_w"
        raise TracekitError(f"Neither the link nor the trace gives {missing}; add it to the Link.")

    snr_db = DEFAULT_SNR_DB if link.snr_db is None else link.snr_db
    note = " (assumed: neither the link nor the trace has a budget)" if link.snr_db is None else ""
    gain = mean_gain()
    if math.isnan(gain):
        raise TracekitError(
            "The trace's first TTIs are all zero, so an SNR cannot be set from them. Choose users "
            "who are in coverage with trace.isel(ue=...), skip those TTIs with "
            "trace.isel(tti=...), or give Link(tx_power_w=..., noise_w=...)."
        )
    return 1.0, gain / 10 ** (snr_db / 10), f"mean SNR {snr_db:g} dB{note}"
