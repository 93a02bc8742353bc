"""Every option of the slicing schedulers acts on some case, and says so where it cannot."""

import functools

import numpy as np
import pytest

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit.engine.scheduler import IdleOptionError, IdleOptionWarning, options_model
from tracekit.schedulers import BUILT_IN

NAMES = [name for name, one in BUILT_IN.items() if ".slicing." in one.__module__]
DELTA = ["dro", "drs", "dro-parallel", "drs-parallel"]
SPEED_AND_LIMITS = {"threads", "max_sets", "time_limit_s"}

# (scheduler, option, a value that changes the result)
ACTS = [
    *[(name, "hold_tti", 2) for name in NAMES],
    *[(name, "max_layers", 1) for name in NAMES],
    *[(name, "max_layers", "auto") for name in DELTA],
    *[(name, "correlation_threshold", 0.8) for name in DELTA],
    *[(name, "regroup_period_tti", 1) for name in DELTA],
    *[(name, "companions", "greedy") for name in DELTA],
    ("slice-greedy", "carry_over", False),
    ("slice-projection", "rb_trials", 4),
    ("slice-projection", "swap_passes", 2),
    ("slice-projection", "lookahead_tti", 0),
    ("slice-projection", "fairness_exponent", 1),
]

SLICES = [tk.Slice("a", range(6), 14), tk.Slice("b", range(6, 12), 9, policy="pf")]
PRIVATE = [tk.Slice("a", range(6), 14, private=True), SLICES[1]]
ONE_LAYER = {"max_layers": 1}

# (scheduler, option, value, the other options, the case)
IDLE = [
    *[
        (name, *row)
        for name in DELTA
        for row in [
            ("correlation_threshold", 0.8, ONE_LAYER, {}),
            ("regroup_period_tti", 1, ONE_LAYER, {}),
            ("regroup_period_tti", 1, {"companions": "greedy"}, {}),
            ("regroup_period_tti", 1, {"correlation_threshold": 1}, {}),
        ]
    ],
    ("slice-projection", "rb_trials", 4, {}, {"n_rb": 1}),
    ("slice-projection", "swap_passes", 2, ONE_LAYER, {}),
    ("slice-projection", "lookahead_tti", 0, {}, {"slices": ()}),
    ("slice-projection", "lookahead_tti", 0, {}, {"slices": PRIVATE}),
]
REFUSED = [
    *[(name, "companions", "greedy", ONE_LAYER, {}) for name in DELTA],
    ("slice-greedy", "carry_over", False, {}, {"slices": ()}),
    ("slice-projection", "fairness_exponent", 1, {}, {"slices": SLICES[:1]}),
]


def decisions(name, options, n_rb=8, slices=SLICES):
    trace, link = trace_of(gaussian((6, n_rb, 12, 4))), tk.Link(rate="shannon")
    scheduler = tk.scheduler(name, **options)
    return tk.replay(trace, scheduler, link=link, slices=slices, detail=True)["scheduled"].values


@functools.cache
def by_default(name):
    return decisions(name, {})


@pytest.mark.parametrize(("name", "option", "value"), ACTS)
def test_the_option_acts(name, option, value):
    assert (decisions(name, {option: value}) != by_default(name)).any()


def test_no_option_is_left_out():
    options = {(name, key) for name in NAMES for key in options_model(BUILT_IN[name]).model_fields}
    assert {one for one in options if one[1] not in SPEED_AND_LIMITS} == {row[:2] for row in ACTS}


@pytest.mark.parametrize(("name", "option", "value", "others", "case"), IDLE)
def test_a_released_option_warns_where_it_changes_nothing(name, option, value, others, case):
    with pytest.warns(IdleOptionWarning, match=option):
        warned = decisions(name, others | {option: value}, **case)
    np.testing.assert_array_equal(warned, decisions(name, others, **case))


@pytest.mark.parametrize(("name", "option", "value", "others", "case"), REFUSED)
def test_a_new_option_is_refused_where_it_cannot_act(name, option, value, others, case):
    with pytest.raises(IdleOptionError, match=option):
        decisions(name, others | {option: value}, **case)
