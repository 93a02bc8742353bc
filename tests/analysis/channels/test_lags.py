"""Metrics over time and frequency, on strides, gaps, repeats, lost frames and offsets."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy import optimize, special

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit import analysis
from tracekit.analysis.plots.style import detached_axes

DIMS_AND_STEPS = [("tti", 1e-3), ("rb", 1e4)]


def turning(dim, length=96):
    """A user who turns by 5° a step, so that it correlates as the cosine, and by 0.5 at 12."""
    angle = np.radians(5 * np.arange(length))
    h = np.column_stack([np.cos(angle), np.sin(angle)])
    return tk.from_array(h, (dim, "antenna"), rb_bandwidth_hz=1e4)


SELECTIONS = {
    "whole": np.arange(96),
    "stride": np.arange(1, 96, 4),
    "reversed": np.arange(95, 0, -2),
    "shuffled": np.random.default_rng(0).permutation(96),
    "gap": np.r_[0:20, 51:80],
    "bursts": np.flatnonzero(np.arange(96) % 6 < 2),
    "twice": np.r_[0:30, 0:30],
    "overlapping": np.r_[0:30:2, 20:60:2],
}


@pytest.mark.parametrize(("dim", "step"), DIMS_AND_STEPS)
@pytest.mark.parametrize("kept", SELECTIONS.values(), ids=SELECTIONS)
def test_a_selection_leaves_the_coherence_as_it_is(dim, step, kept):
    trace = turning(dim).isel({dim: kept})
    curve = analysis.autocorrelation(trace, dim, 40).squeeze("ue")
    lags = curve[curve.dims[0]].values / step
    np.testing.assert_allclose(curve, np.abs(np.cos(np.radians(5 * lags))), atol=1e-6)
    coherence = analysis.coherence_time if dim == "tti" else analysis.coherence_bandwidth
    assert coherence(trace).item() == pytest.approx(12 * step, rel=1e-5)


def test_a_wavering_clock_with_dropped_records():
    rng = np.random.default_rng(0)
    steps = np.delete(np.arange(400), rng.choice(400, 40)) + 0.0
    steps += rng.uniform(-0.1, 0.1, len(steps))
    h = np.column_stack([np.cos(np.radians(5 * steps)), np.sin(np.radians(5 * steps))])
    trace = tk.from_array(h, ("tti", "antenna"), coords={"time_s": ("tti", 1.7e9 + 0.05 * steps)})
    assert analysis.coherence_time(trace).item() == pytest.approx(0.6, rel=1e-3)


def test_rbs_picked_at_uneven_steps(tmp_path):
    tk.save(turning("rb", 52), tmp_path / "t.nc")
    found_hz = analysis.coherence_bandwidth(tk.open_trace(tmp_path / "t.nc", n_rb=20))
    assert found_hz.item() == pytest.approx(12e4, rel=0.01)


@pytest.mark.parametrize(
    ("times_s", "cause"),
    [
        (np.zeros(40), "repeats itself"),
        (np.arange(40) // 2, "repeats itself"),
        (np.r_[np.arange(39), np.nan], "is missing"),
        (np.random.default_rng(0).exponential(size=40).cumsum(), "too uneven"),
    ],
)
@pytest.mark.parametrize("metric", [analysis.coherence_time, analysis.group_lifetime])
def test_times_that_give_no_lags_are_refused(times_s, cause, metric):
    trace = turning("tti", 40).assign_coords(time_s=("tti", times_s))
    with pytest.raises(tk.TracekitError, match=f"time_s.*{cause}.*drop_vars"):
        metric(trace)
    assert metric(trace.drop_vars("time_s")) > 0


def test_users_joined_from_other_times_need_the_same_stride():
    def joined(other):
        parts = [turning("tti").isel(tti=slice(20)), other.assign_coords(ue=[1])]
        return xr.concat(parts, "ue", coords="different", compat="equals")

    later = joined(turning("tti").isel(tti=slice(50, 70)))
    np.testing.assert_allclose(analysis.coherence_time(later), 12e-3, rtol=1e-5)
    with pytest.raises(tk.TracekitError, match="runs differently in the parts"):
        analysis.coherence_time(joined(turning("tti").isel(tti=slice(0, 40, 2))))


@settings(max_examples=20)
@given(seed=st.integers(0, 999), ignore_phase=st.booleans(), dim=st.sampled_from(["tti", "rb"]))
def test_a_still_channel_stays_whole_whatever_is_lost(seed, ignore_phase, dim):
    rng = np.random.default_rng(seed)
    covered = (rng.random((40, 1, 1, 1)) < 0.7) & (rng.random((40, 12, 3, 1)) < 0.8)
    trace = trace_of(gaussian((1, 1, 3, 2), seed) * covered)
    np.testing.assert_allclose(analysis.autocorrelation(trace, dim, 5, ignore_phase), 1, atol=1e-5)


def test_slots_that_a_recording_lost_do_not_count():
    heard = np.random.default_rng(0).random((30, 1, 2, 4)) < 0.7
    trace = trace_of(gaussian((3, 2, 4)) * heard)
    trace["lost_slots"] = ("tti", (~heard).sum(axis=(1, 2, 3)))
    np.testing.assert_allclose(analysis.autocorrelation(trace, max_lag=9), 1, atol=1e-5)
    health = analysis.health_check(trace.where(trace["ue"] == 0))
    np.testing.assert_array_equal(health["lost_frame"], ~heard.all(axis=(1, 2, 3)))


def test_lags_without_a_pair_are_unknown():
    h = turning("tti", 30)["h"].values.repeat(16, axis=1).repeat(4, axis=2)
    h[1::2, :, 0], h[1:, :, 1], h[:, :, 2], h[:, ::2, 3] = 0, 0, 0, 0
    trace = trace_of(h)
    assert analysis.autocorrelation(trace)[1::2, 0].isnull().all()
    np.testing.assert_allclose(analysis.coherence_time(trace), [12e-3, np.nan, 0, 12e-3], 1e-5)


@pytest.mark.parametrize("n_antenna", [1, 4])
@pytest.mark.parametrize("bins", [np.arange(52), np.r_[-26:0, 1:27], np.arange(12) * 52 // 12])
def test_timing_and_carrier_offsets_can_be_ignored(n_antenna, bins):
    delay, phase = np.random.default_rng(0).random((2, 40, 1, 1, 1))
    offsets = np.exp(2j * np.pi * (delay * bins[:, None, None] + phase))
    trace = trace_of(gaussian((len(bins), 2, n_antenna)) * offsets)
    trace = trace.assign_coords(frequency_offset_hz=("rb", bins * 78125.0))
    assert analysis.autocorrelation(trace)[1:10].max() < 0.5
    np.testing.assert_allclose(analysis.autocorrelation(trace, ignore_phase=True), 1, atol=1e-5)


def test_ignoring_offsets_still_sees_the_channel_fade():
    options = {"n_rb": 8, "n_ue": 6, "n_antenna": 4, "doppler_hz": 20, "delay_spread_s": None}
    trace = tk.synthesize("rayleigh", n_tti=600, **options)
    expected_s = optimize.brentq(lambda x: special.j0(x) - 0.5, 0, 2) / (2 * np.pi * 20)
    found_s = analysis.coherence_time(trace, max_lag=30, ignore_phase=True)
    assert found_s.median() == pytest.approx(expected_s, rel=0.1)


def closing_in(n_silent):
    """Of three users in one group, two come into conflict at TTI 8."""
    angle = np.radians(np.arange(20) * 4)
    h = np.zeros((20, 1, 3 + n_silent, 3))
    h[:, 0, 0, 0], h[:, 0, 2, 2] = 1, 1
    h[:, 0, 1, 0], h[:, 0, 1, 1] = np.sin(angle), np.cos(angle)
    return h


def test_groups_age_by_the_clock_and_only_for_users_who_are_there():
    validity = analysis.group_validity(trace_of(closing_in(9)).isel(tti=slice(None, None, 4)))
    assert validity["lag_s"].values.tolist() == [0, 4e-3, 8e-3, 12e-3, 16e-3]
    np.testing.assert_allclose(validity, [1, 1, 1 / 3, 1 / 3, 1 / 3])

    h = closing_in(0)
    h[:2], h[12], h[15:, :, 2] = 0, 0, 0  # so the groups are made at TTI 2
    expected = [1] * 6 + [1 / 3] * 4 + [np.nan] + [1 / 3] * 2 + [0] * 5 + [np.nan] * 2
    np.testing.assert_allclose(analysis.group_validity(trace_of(h)), expected)


def test_figures_draw_a_selection_where_it_lies():
    trace = trace_of(gaussian((60, 40, 2, 2)), rb_bandwidth_hz=1e6)
    gains = analysis.channel_gain(trace.isel(tti=slice(None, None, -4), rb=slice(0, 40, 2), ue=0))
    ax = analysis.plot_curve(gains[:, 0, 0], ax=detached_axes())
    assert ax.get_xlabel() == "Time (ms)"
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.arange(3, 60, 4))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), gains[::-1, 0, 0])
    ax = analysis.plot_map(gains[..., 0], detached_axes())
    assert ax.get_xlabel() == "Frequency offset (MHz)"
    np.testing.assert_allclose(ax.images[0].get_extent(), [-20.5, 19.5, 1, 61])
    repeated = analysis.channel_gain(trace.isel(tti=[0, 1, 0]))[:, 0, 0]
    assert analysis.plot_curve(repeated, "time_s", detached_axes()).get_xlabel() == "TTI"


def test_figures_leave_out_what_is_unknown():
    values = xr.DataArray([[1.0] * 11 + [np.nan], [np.nan] * 12, [3] * 12], dims=("lag", "ue"))
    line = analysis.plot_curve(values, ax=detached_axes()).lines[0]
    assert line.get_ydata().tolist() == [1, 3]
    assert analysis.plot_distribution(values, detached_axes()).lines[0].get_ydata()[-1] == 1


def test_the_page_on_moving_users_of_a_strided_survey(tmp_path):
    survey = tk.synthesize("clustered", n_tti=8, n_rb=2, n_ue=16, n_antenna=8)
    trace = tk.place_users(survey.isel(tti=slice(None, None, 2)), "slow", [3, 3], n_tti=6)
    analysis.report(trace, tmp_path / "page.html")
    assert "sped up 2 times" in (tmp_path / "page.html").read_text("utf-8")
