"""Every option of the channel models acts on some case, and says so where it cannot."""

import numpy as np
import pytest

import tracekit as tk
from tracekit.base.idle import IdleOptionWarning
from tracekit.loaders.synthetic import MODELS

SMALL = {"n_tti": 3, "n_rb": 8, "n_ue": 9}
SETTING = {
    "clustered": {"n_antenna": 4},
    "rayleigh": {"path_loss_exponent": 2},
    "rician": {"path_loss_exponent": 2},
    "mmwave": {"n_antenna": 4, "n_ue_antenna": 2},
}
# Where twice the setting or default will not do.
OTHER_VALUE = {
    "seed": 1, "numerology": 1, "tti_duration_s": 3e-3, "rb_bandwidth_hz": 1e6, "redraw_tti": 2,
    "coherence_bandwidth_hz": 1e6, "max_top_mcs": 20, "shadowing_db": 3, "path_loss_at_1m_db": 3,
    "noise_dbm_per_hz": -150,
}  # fmt: skip
# These set the trace's facts or labels. Every other option must change the channel itself.
FACTS = {
    "mcs": {"numerology"},
    "mmwave": {"tx_power_dbm", "noise_dbm_per_hz", "tti_duration_s"},
    "multi-ru": {"tx_power_dbm", "noise_dbm_per_hz", "tti_duration_s", "bandwidth_hz", "n_du"},
}
IDLE = [
    ("clustered", "rician_k_db", 3, {"n_los_cluster": 0}),
    ("clustered", "nlos_loss_db", 3, {"n_nlos_cluster": 0}),
    ("clustered", "nlos_loss_db", 3, {"n_ue": 4}),
    ("clustered", "delay_spread_s", 1e-6, {"n_rb": 1}),
    ("clustered", "speed_m_per_s", 30, {"n_tti": 1}),
    ("rayleigh", "radius_m", 50, {}),
    ("rician", "min_distance_m", 50, {"path_loss_exponent": 0}),
    ("rayleigh", "delay_spread_s", 1e-6, {"n_rb": 1}),
    ("rayleigh", "doppler_hz", 99, {"n_tti": 1}),
    ("mcs", "coherence_bandwidth_hz", 2e6, {"numerology": 3}),
    ("mcs", "coherence_tti", 2, {"n_tti": 1}),
    ("mmwave", "delay_spread_s", 1e-6, {"n_rb": 6, "n_antenna": 4}),
    ("mmwave", "angle_spread_deg", 1, {"n_antenna": 1, "n_ue_antenna": 1}),
    ("multi-ru", "redraw_tti", 3, {}),
    ("multi-ru", "n_du", 1, {"n_ru": 1}),
]


def channel(trace):
    return trace["h" if "h" in trace else "mcs"].values


def facts(trace):
    numbers = {key: one for key, one in trace.attrs.items() if not isinstance(one, str)}
    return numbers, trace["du"].values.tolist() if "du" in trace else None


@pytest.mark.parametrize("model", MODELS)
def test_every_option_acts(model):
    setting = SMALL | SETTING.get(model, {})
    usual, idle = tk.synthesize(model, **setting).load(), []
    for option, field in MODELS[model].model_fields.items():
        value = OTHER_VALUE.get(option) or 2 * setting.get(option, field.default)
        other = tk.synthesize(model, **setting | {option: value})
        if option in FACTS.get(model, ()):
            idle += [option] * (facts(other) == facts(usual))
        else:
            idle += [option] * np.array_equal(channel(other), channel(usual))
    assert idle == []


@pytest.mark.parametrize(("model", "option", "value", "others"), IDLE)
def test_an_option_warns_where_it_leaves_the_channel_as_it_is(model, option, value, others):
    with pytest.warns(IdleOptionWarning, match=option):
        warned = tk.synthesize(model, **SMALL | others | {option: value})
    np.testing.assert_array_equal(channel(warned), channel(tk.synthesize(model, **SMALL | others)))
