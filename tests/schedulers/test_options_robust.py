"""Every option of the R³ family acts on some case, and says so where it cannot."""

import functools

import numpy as np
import pytest

import tracekit as tk
from tracekit.engine.scheduler import IdleOptionWarning, options_model
from tracekit.schedulers import BUILT_IN

NAMES = [name for name, one in BUILT_IN.items() if ".robust." in one.__module__]
R3 = ["r3", "r3-gaussian"]

# (scheduler, option, a value that changes the result)
ACTS = [
    *[(name, "hold_tti", 2) for name in NAMES],
    *[(name, "qos_bps", 1e5) for name in NAMES],
    *[(name, "window", 50) for name in NAMES],
    *[(name, "samples", 25) for name in NAMES],
    *[(name, "rbg_size", 2) for name in NAMES],
    *[(name, "near_rt_period_tti", 3) for name in NAMES],
    *[(name, "risk", 0.4) for name in R3],
    *[(name, "confidence", 0) for name in R3],
    *[(name, "theta", 0.2) for name in R3],
    *[(name, "g_rate", 4) for name in R3],
    *[(name, "g_corr", 2) for name in R3],
    *[(name, "near_rt_candidates", 0) for name in R3],
    *[(name, "rt_candidates", 1) for name in R3],
    ("mu-unified", "count_spread", False),
]

ONE_SAMPLE = {"samples": 1}

# (scheduler, option, value, the other options, the case)
IDLE = [
    *[(name, "rbg_size", 8, {}, {"n_rb": 3}) for name in NAMES],
    *[(name, "near_rt_period_tti", 3, {"hold_tti": 10}, {}) for name in NAMES],
    *[
        (name, *row)
        for name in R3
        for row in [
            ("g_rate", 7, {}, {"n_ue": 5}),
            ("g_corr", 6, {}, {"n_antenna": 2}),
            ("g_corr", 3, {"g_rate": 2}, {}),
            ("rt_candidates", 3, ONE_SAMPLE | {"confidence": 0}, {}),
            ("confidence", 0.5, {"qos_bps": 0}, {}),
        ]
    ],
    ("r3", "risk", 0.4, {"qos_bps": 0}, {}),
    ("mu-unified", "count_spread", False, ONE_SAMPLE, {}),
    ("mu-unified", "count_spread", False, {}, {"n_antenna": 1}),
]


@functools.cache
def trace(**case):
    model = {"n_tti": 64, "n_rb": 16, "n_ue": 8, "rician_k_db": 12, "doppler_hz": None}
    return tk.synthesize("rician", **model | case).compute()


def outcome(name, options, n_tti=None, **case):
    scheduler = tk.scheduler(name, **{"qos_bps": 2.5e6} | options)
    result = tk.replay(trace(**case), scheduler, link=tk.Link(snr_db=30), n_tti=n_tti)
    return np.stack([result["rate_bps"], result["qos_missed"]])


@functools.cache
def by_default(name):
    return outcome(name, {})


@pytest.mark.parametrize(("name", "option", "value"), ACTS)
def test_the_option_acts(name, option, value):
    assert (outcome(name, {option: value}) != by_default(name)).any()


def test_no_option_is_left_out():
    options = {(name, key) for name in NAMES for key in options_model(BUILT_IN[name]).model_fields}
    assert options == {row[:2] for row in ACTS}


@pytest.mark.parametrize(("name", "option", "value", "others", "case"), IDLE)
def test_a_released_option_warns_where_it_changes_nothing(name, option, value, others, case):
    with pytest.warns(IdleOptionWarning, match=option):
        warned = outcome(name, others | {option: value}, 24, **case)
    np.testing.assert_array_equal(warned, outcome(name, others, 24, **case))
