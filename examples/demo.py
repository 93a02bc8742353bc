"""DRO and DRS on the 200-user network of An et al. (§5.2.3), with its loose SLAs."""

import numpy as np

import tracekit as tk
from tracekit.cli.show import comparison

SLICE_SIZES = [10, 12, 18, 20, 25, 33, 45, 37]
SLA_MBPS = [16.7, 46.4, 42.3, 51.7, 19.2, 50.5, 48.1, 53.6]

trace = tk.synthesize("clustered", n_tti=500, n_rb=52, n_ue=200, n_antenna=64)
link = tk.Link(tx_power_w=10, noise_w=1, power_mode="per_layer", rate="shannon")
members = np.split(np.arange(200), np.cumsum(SLICE_SIZES)[:-1])
slices = [tk.Slice(f"slice-{n}", ues, SLA_MBPS[n] * 1e6) for n, ues in enumerate(members)]
comparison({name: tk.replay(trace, name, link=link, slices=slices) for name in ("dro", "drs")})
