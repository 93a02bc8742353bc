"""A user's place in the trace decides nothing in the long run."""

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import trace_of
from tracekit.phy.codebook import codebook
from tracekit.schedulers import BUILT_IN

N_TTI = 120
RB_GAINS = np.array([300.0, 20.0, 20.0])  # as many RBs as equal users, and one is much better
# Too few layers for all; and a plan in every TTI, so that a short run has many turns.
OPTIONS = {"max_layers": 2, "near_rt_period_tti": 1, "near_rt_candidates": 64}


def shares(name, weak_ue, is_orthogonal, has_traffic, seed=0):
    """The rates of three equal users, over their mean. A fourth is weaker."""
    directions = codebook(5, 5)[[0, 1, 2, 3] if is_orthogonal else [2] * 4]
    gains = RB_GAINS[:, None] * np.where(np.arange(4) == weak_ue, 0.3, 1)
    trace = trace_of(np.sqrt(gains)[..., None] * directions + 0j, rb_bandwidth_hz=1e6)
    options = {key: one for key, one in OPTIONS.items() if hasattr(BUILT_IN[name], key)}
    result = tk.replay(
        trace,
        tk.scheduler(name, **options),
        link=tk.Link(tx_power_w=1, noise_w=1),
        slices=[tk.Slice("all", range(4), 8e6, policy="pf")],
        traffic=tk.Traffic("constant", 4e6) if has_traffic else None,
        n_tti=N_TTI,
        seed=seed,
    )
    rate_bps = np.delete(result["rate_bps"].values.mean(axis=0), weak_ue)
    return rate_bps / rate_bps.mean()


@pytest.mark.parametrize("name", BUILT_IN)
def test_equal_users_get_equal_shares_wherever_they_stand(name):
    for case in [(0, False, False), (3, False, True), (3, True, False), (0, True, True)]:
        if name in ("r3", "r3-gaussian") and case[2]:
            # Under overload they keep as many guarantees as fit. Whoever is served first has the
            # shortest queue and stays the cheapest, but the seed says who, and not the index.
            first = shares(name, *case)
            others = (shares(name, *case, seed).argmax() for seed in range(1, 8))
            assert np.ptp(first) < 0.06 or any(one != first.argmax() for one in others)
            continue
        np.testing.assert_allclose(shares(name, *case), 1, atol=0.06, err_msg=str(case))
