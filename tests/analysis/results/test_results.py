import numpy as np
import pytest

import tracekit as tk
from tests.helpers import Fixed, trace_of
from tracekit import analysis

LINK = tk.Link(tx_power_w=1, noise_w=1, rate="shannon")


def result_of(rate_bps, **options):
    """User k has RB k to itself, and TTIs last a second."""
    gain = 2.0 ** np.array(rate_bps) - 1
    h = (np.sqrt(gain)[:, None] * np.eye(gain.shape[1]))[..., None]
    trace = trace_of(h, tti_duration_s=1.0)
    return tk.replay(trace, Fixed(np.arange(gain.shape[1])), link=LINK, **options)


def test_sla_metrics():
    result = result_of([[4], [0], [0], [2], [6], [0]], slices=[tk.Slice("a", [0], 2)])
    for found, expected in [
        (analysis.sla_attainment(result), [2, 1, 2 / 3, 3 / 4, 6 / 5, 1]),
        (analysis.sla_attainment(result, 2), [2, 1, 0, 0.5, 2, 1.5]),
        (analysis.sla_deficit(result), [0, 0, 2, 2, 0, 0]),
        (analysis.sla_violation_rate(result, 1), 0.5),
        (analysis.longest_outage(result), 2),
        (analysis.sla_met(result), 1),
        (analysis.rbs_saved(result), 0.5),
        (analysis.rbs_saved(result, result_of([[1, 1]])), 0.75),
    ]:
        np.testing.assert_allclose(found.squeeze(), expected, atol=1e-5)


def test_fairness_metrics():
    result = result_of([[1, 2, 8], [1, 2, 0]])
    assert analysis.jain_index(result) == pytest.approx(49 / 63)
    assert analysis.pf_utility(result) == pytest.approx(np.log(8))
    assert analysis.geometric_mean_rate(result) == pytest.approx(2)
    assert analysis.percentile_rate(result) == pytest.approx(1.1)
    assert analysis.pf_utility(result_of([[1, 0]])) == -np.inf
    assert analysis.jain_index(result_of([[0, 0]])) == 1


def test_times():
    result = result_of([[2.5]] * 4, traffic=[[6], [0], [0], [0]])
    assert analysis.delay_percentiles(result, [30, 50, 100]).values.tolist() == [1, 2, 3]
    result["decision_time_s"][:] = [0.5, 0, 1.5, 2.5]
    assert analysis.decision_time_percentiles(result, [50]) == 1.5
    assert analysis.deadline_miss_rate(result) == pytest.approx(2 / 3)
    assert analysis.deadline_miss_rate(result, 2) == pytest.approx(1 / 3)


def test_even_a_mild_overload_is_unstable():
    traffic = tk.Traffic("constant", [3.97, 4.03])
    result = result_of([[4.5, 4.5]], traffic=traffic, n_tti=1000)
    assert analysis.unstable_queues(result).values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sla_attainment", "no slices"),
        ("plot_sla", "no slices"),
        ("delay_percentiles", "full buffers"),
        ("plot_allocation", "detail=True"),
        ("explore", "detail=True"),
        ("correlation", "A trace holds"),
    ],
)
def test_what_a_result_lacks_is_named(name, message):
    with pytest.raises(tk.TracekitError, match=message):
        getattr(analysis, name)(result_of([[1]]))
