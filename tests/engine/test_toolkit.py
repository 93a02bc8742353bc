"""What an observation works out on request."""

import copy
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tracekit as tk
from tests.helpers import Fixed, gaussian, trace_of
from tests.scripted import Asking


def answers(trace, scheduler, ask, **arguments):
    asking = Asking(scheduler, ask)
    result = tk.replay(trace, asking, **arguments)
    return asking.answers, result


def smoothed(first, rate_bps, window):
    """Row t is the average before TTI t."""
    rows = pd.DataFrame(np.vstack([first, rate_bps]))
    return rows.ewm(alpha=1 / window, adjust=False).mean().to_numpy()[:-1]


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("hold_tti", [1, 2])
def test_averages_start_from_each_users_own_share(period, hold_tti, monkeypatch):
    monkeypatch.setattr("tracekit.engine.averages._KEPT_RATES", 1)  # so that rates are forgotten
    trace = trace_of([[[28, 0], [28, 9]]], rb_bandwidth_hz=1e3)

    def ask(observation, _):
        due = observation.tti % period == period // 2
        return [observation.average_rate_bps(n) for n in (5, 40, 5)] if due else None

    scheduler = tk.scheduler("round-robin", hold_tti=hold_tti)
    got, result = answers(trace, scheduler, ask, n_tti=120)
    first = [5554.7, (234.4 + 1326.2) / 2]
    expected = np.stack([smoothed(first, result["rate_bps"], n) for n in (5, 40, 5)], axis=1)
    asked = [number for number, one in enumerate(got) if one is not None]
    assert len(asked) >= 8
    np.testing.assert_allclose([got[n] for n in asked], expected[np.array(asked) * hold_tti])


def test_an_average_first_asked_for_late_still_counts_the_forgotten_ttis(monkeypatch):
    monkeypatch.setattr("tracekit.engine.averages._KEPT_RATES", 1)

    def ask(observation, _):
        return observation.average_rate_bps(200) if observation.tti == 99 else None

    got, result = answers(trace_of([[[9, 9]]]), Fixed([0]), ask, n_tti=100)
    np.testing.assert_allclose(got[99], smoothed([0.6631] * 2, result["rate_bps"], 200)[99])


def test_an_average_is_never_zero():
    got, _ = answers(trace_of([[[9, -1]]]), "pf", lambda o, _: o.average_rate_bps(1), n_tti=3)
    assert (np.array(got) > 0).all()


def test_waits_and_deficits_in_a_worked_example():
    """User 0 is served 1,326 bits in each TTI, and user 1 never."""
    got, _ = answers(
        trace_of([[[9, 9]]], rb_bandwidth_hz=1e6),
        Fixed([0]),
        lambda o, _: (o.oldest_wait_s * 1e3, o.sla_deficit_bits),
        slices=[tk.Slice("a", [0], 2e6), tk.Slice("b", [1], 1e5)],
        traffic=[[3000, 0], [0, 150], [0, 0], [0, 900], [5000, 0]],
        n_tti=5,
    )
    waits_ms, deficit_bits = zip(*got, strict=True)
    np.testing.assert_allclose(waits_ms, [[1, 0], [2, 1], [3, 2], [0, 3], [1, 4]])
    np.testing.assert_allclose(
        deficit_bits, [[2000, 0], [1674, 150], [348, 150], [0, 400], [5000, 500]]
    )


def test_full_buffers_wait_one_tti_and_are_owed_their_whole_sla():
    slices = [tk.Slice("a", [1], 1e5)]
    ask = lambda o, _: (*o.oldest_wait_s, *o.sla_deficit_bits)  # noqa: E731
    got, _ = answers(trace_of([[[9, 9]]]), Fixed([0]), ask, slices=slices, n_tti=2)
    np.testing.assert_allclose(got, [[1e-3, 1e-3, 100], [1e-3, 1e-3, 200]])


def test_a_deficit_is_not_worked_out_from_too_few_users():
    def ask(observation, _):
        changed = copy.copy(observation)
        changed.delivered_bits = np.zeros(1)
        with pytest.raises(ValueError, match="one value for each user"):
            return changed.sla_deficit_bits

    slices = [tk.Slice("a", [1], 1e5)]
    got, _ = answers(trace_of([[[9, 9]]]), Fixed([0]), ask, slices=slices)
    assert got == [None]


@given(st.integers(0, 999), st.floats(0.2, 0.9))
def test_groups_hold_no_correlated_pair_and_none_could_join_an_earlier_one(seed, threshold):
    h = gaussian((1, 2, 11, 3), seed)
    h[0, 1, 4] = 0
    (groups,), _ = answers(trace_of(h), "pf", lambda o, _: o.groups(threshold))
    assert np.argwhere(groups < 0).tolist() == [[1, 4]]
    unit = h[0] / np.maximum(np.linalg.norm(h[0], axis=-1, keepdims=True), 1e-9)
    correlation = np.abs(unit @ unit.conj().mT) * ~np.eye(11, dtype=bool)
    for rb, ue in np.argwhere(groups >= 0):
        closest = [correlation[rb, ue, groups[rb] == g].max() for g in range(groups[rb, ue] + 1)]
        assert closest[-1] <= threshold + 1e-5
        assert all(one > threshold - 1e-5 for one in closest[:-1])


SYSTEMS = {
    "sus": ("rayleigh", {"n_rb": 4, "n_ue": 5, "n_antenna": 3}),
    "wmmse": ("rayleigh", {"n_rb": 2, "n_ue": 4, "n_antenna": 3}),
    "gpf": ("mcs", {"n_rb": 6, "n_ue": 4}),
    "hbf-online": ("mmwave", {"n_rb": 4, "n_ue": 3, "n_antenna": 8, "n_ue_antenna": 2}),
    "jfcs": ("multi-ru", {"n_ru": 2, "n_ue": 3, "n_antenna": 4}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_with_perfect_csi_the_expected_rate_is_the_referees(name):
    model, options = SYSTEMS[name]
    trace = tk.synthesize(model, n_tti=12, **options)
    for rate, has_traffic in itertools.product(["mcs", "shannon"][: 1 + ("h" in trace)], [0, 1]):
        setting = {"link": tk.Link(rate=rate)}
        if has_traffic:  # about what the cell carries, so that some queues run out and some do not
            mean_bps = float(tk.replay(trace, name, **setting)["rate_bps"].mean())
            setting["traffic"] = tk.Traffic("poisson", mean_bps, packet_bits=int(mean_bps / 1e3))
        got, result = answers(trace, name, lambda o, made: o.expected_rate_bps(made), **setting)
        assert result["rate_bps"].any()
        np.testing.assert_allclose(got, result["rate_bps"], rtol=1e-9)
        np.testing.assert_array_equal(
            result["rate_bps"], tk.replay(trace, name, **setting)["rate_bps"]
        )


@pytest.mark.parametrize(("hold_tti", "snr"), [(1, 6), (2, 3)])
def test_the_expected_rate_knows_that_a_held_decision_keeps_an_idle_users_power(hold_tti, snr):
    trace = trace_of(np.eye(2)[None], rb_bandwidth_hz=1e6)
    link, both = tk.Link(tx_power_w=6, noise_w=1, rate="shannon"), Fixed([[0, 1]])
    both.hold_tti = hold_tti
    got, result = answers(
        trace, both, lambda o, made: o.expected_rate_bps(made), link=link, traffic=[[10**6, 0]]
    )
    np.testing.assert_allclose(got, [[1e6 * np.log2(1 + snr), 0]], atol=1e3)  # a bit in a TTI
    np.testing.assert_allclose(got, result["rate_bps"])


def test_the_expected_rate_is_that_of_the_csi_and_not_of_the_truth():
    trace = trace_of(np.array([1.0, 3.0]).reshape(2, 1, 1, 1))
    link = tk.Link(tx_power_w=1, noise_w=1, rate="shannon", csi_delay_tti=1)
    got, _ = answers(trace, Fixed([0]), lambda o, made: o.expected_rate_bps(made), link=link)
    np.testing.assert_allclose(got, [[1], [1]])


def test_with_block_errors_the_expected_rate_is_the_mean_and_tells_no_fate():
    trace = tk.synthesize("rayleigh", n_tti=1500, n_rb=1, n_ue=1, n_antenna=1)
    setting = {"link": tk.Link(rate="bler", snr_db=8, bler_target=0.4)}
    got, result = answers(trace, "pf", lambda o, made: o.expected_rate_bps(made), **setting)
    surprise = result["rate_bps"].values - got
    assert surprise.std() > 0.1 * result["rate_bps"].mean()
    assert abs(surprise.mean()) < 3 * surprise.std() / np.sqrt(surprise.size)
    np.testing.assert_array_equal(result["rate_bps"], tk.replay(trace, "pf", **setting)["rate_bps"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda o, _: o.average_rate_bps(0), "window"),
        (lambda o, _: o.average_rate_bps(2.5), "window"),
        (lambda o, _: o.groups(2), "threshold"),
        (lambda o, _: o.expected_rate_bps(tk.Decision([7])), "expected_rate_bps in TTI 0.*user 7"),
        (lambda o, _: o.expected_rate_bps([0]), "tk.Decision, not list"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(tk.TracekitError, match=message):
        answers(trace_of(gaussian((1, 1, 2, 2))), "pf", ask)


def test_an_old_observation_refuses_what_has_moved_on():
    spy = Fixed([0])
    tk.replay(trace_of([[[9]]]), spy, n_tti=2)
    with pytest.raises(tk.TracekitError, match="TTI 1 cannot give average_rate_bps"):
        spy.seen[1].average_rate_bps(10)
