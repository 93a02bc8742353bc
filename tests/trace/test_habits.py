"""What xarray users do to a trace without thinking twice."""

import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import H_DIMS, Fixed, gaussian, nothing_computed, trace_of

H = gaussian((4, 2, 3, 2))
LABELS = {"ue": [2, 0, 1], "cluster": ("ue", [5, 5, 6]), "x_m": ("ue", [0.5, 1.5, 2.5])}
TRACE = trace_of(H).assign_coords(LABELS)
MCS = trace_of(np.full((4, 2, 3), 9)).assign_coords(LABELS)
TOP_EFFICIENCY = 5.5547  # MCS 28, which 20 dB supports


def played(trace):
    spy = Fixed([-1] * trace.sizes["rb"])
    tk.replay(trace, spy)
    return np.array([seen.h for seen in spy.seen])


def user(label, size, **radio):
    """One who has 20 dB if the noise is a hundredth of size²."""
    trace = trace_of(np.full((2, 1, 1, 1), size, complex), **{"tx_power_w": 1} | radio)
    return trace.assign_coords(ue=[label])


NEAR, FAR = user(0, 1, noise_w=1e-2), user(1, 1e-3, noise_w=1e-8)


@pytest.mark.parametrize("new_defaults", [False, True])
@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (FAR, r"noise_w \(0.01, 1e-08\).*tk.concat"),
        (user(1, 1), r"noise_w \(0.01, none\)"),
        (user(1, 1, noise_w=1e-2, tx_power_w=4), r"tx_power_w \(1, 4\)"),
        (user(1, 1, noise_w=1e-2, tti_duration_s=5e-4).drop_vars("time_s"), "tti_duration_s"),
    ],
)
def test_users_of_different_radios_are_not_served_as_one(other, cause, new_defaults, tmp_path):
    first = NEAR if "time_s" in other.coords else NEAR.drop_vars("time_s")
    with xr.set_options(use_new_combine_kwarg_defaults=new_defaults):
        joined = xr.concat([first, other], "ue")
    for use in (
        lambda: tk.replay(joined, "round-robin"),
        lambda: tk.analysis.user_snr(joined),
        lambda: tk.analysis.threshold_effect(joined),
        lambda: tk.save(joined, tmp_path / "t.nc"),
    ):
        with pytest.raises(tk.TracekitError, match=cause):
            use()


def test_other_joins_of_different_radios_are_refused_too():
    for joined in (
        xr.concat([NEAR, FAR.assign_coords(ue=[0])], "tti", coords="different", compat="equals"),
        xr.merge([NEAR, FAR], join="outer", compat="no_conflicts"),
    ):
        with pytest.raises(tk.TracekitError, match="differ in noise_w"):
            tk.replay(joined, "round-robin")


def test_a_joined_trace_serves_where_its_budgets_do_not_matter():
    joined = xr.concat([NEAR, FAR], "ue")
    np.testing.assert_allclose(tk.analysis.user_gain(joined), [0, -60], atol=1e-5)
    expected = [TOP_EFFICIENCY, 0]
    for trace, link in [(joined, tk.Link(noise_w=1e-2)), (joined.drop_vars("radio_attrs"), None)]:
        rates = tk.replay(trace, "round-robin", link=link)["rate_bps"].mean("tti")
        np.testing.assert_allclose(rates, expected, rtol=1e-5)


def test_our_concat_keeps_each_users_snr():
    other = user(0, 1e-3, noise_w=1e-4, tx_power_w=1e4)
    with nothing_computed():
        joined = tk.concat([NEAR, FAR, other], "ue")
    assert joined["ue"].values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(tk.analysis.user_snr(joined), 20, atol=1e-5)
    rates = tk.replay(joined.isel(ue=[1, 2]), "round-robin")["rate_bps"].mean("tti")
    np.testing.assert_allclose(rates, TOP_EFFICIENCY / 2, rtol=1e-5)


@pytest.mark.parametrize("dim", H_DIMS)
def test_our_concat_mends_a_cut(dim):
    parts = [TRACE.isel({dim: cut}) for cut in (slice(1), slice(1, None))]
    xr.testing.assert_equal(tk.concat(parts, dim), TRACE)


@pytest.mark.parametrize(
    ("parts", "dim", "cause"),
    [
        ([], "ue", "no traces"),
        ([NEAR, FAR], "user", "Unknown dimension"),
        ([NEAR, user(1, 1)], "ue", "Only some of the traces have noise_w"),
        ([NEAR, user(1, 1, noise_w=1, numerology=1)], "ue", "differ in tti_duration_s"),
        ([TRACE, MCS], "tti", "must agree on their other axes"),
        ([TRACE, TRACE.sortby("ue")], "tti", "label their ue differently"),
        ([TRACE.isel(tti=[0, 1]), TRACE.isel(tti=[0, 2])], "ue", "same stride along tti"),
    ],
)
def test_our_concat_refuses_with_the_cause(parts, dim, cause):
    with pytest.raises(tk.TracekitError, match=cause):
        tk.concat(parts, dim)


@pytest.mark.parametrize(
    ("trace", "write"),
    [
        (TRACE, lambda one, path: one.to_netcdf(path, auto_complex=True)),
        (TRACE, lambda one, path: one.to_netcdf(path, engine="h5netcdf")),
        (TRACE, lambda one, path: one.transpose("ue", ...).to_netcdf(path, engine="h5netcdf")),
        (MCS, lambda one, path: one.to_netcdf(path)),
        (MCS, lambda one, path: one.to_netcdf(path, engine="scipy")),
        (MCS, lambda one, path: one.where(one["mcs"] > 0).to_netcdf(path)),
        (TRACE, lambda one, path: one.to_zarr(path, zarr_format=2, consolidated=False)),
    ],
)
def test_what_xarray_wrote_opens_whole(trace, write, tmp_path):
    trace = trace.isel(tti=[0, 2]).assign_attrs(origin="measured", history="mine")
    write(trace, tmp_path / "t")
    with nothing_computed():
        opened = tk.open_trace(tmp_path / "t")
    xr.testing.assert_identical(opened, trace.assign_attrs(source=str(tmp_path / "t")))


def test_a_channel_written_alone_keeps_its_labels(tmp_path):
    TRACE["h"].to_netcdf(tmp_path / "h.nc", auto_complex=True)
    np.testing.assert_array_equal(tk.open_trace(tmp_path / "h.nc").sel(ue=2)["h"], H[:, :, 0])
    MCS.to_netcdf(tmp_path / "mcs.nc")
    assert (tk.open_trace(tmp_path / "mcs.nc", holds="mcs")["mcs"] == 9).all()


@pytest.mark.parametrize("dims", [H_DIMS, H_DIMS[::-1], None])
@pytest.mark.parametrize("names", [{}, {"ue": "User ID", "tti": "slot"}])
def test_a_dataarray_keeps_its_axes_and_labels(dims, names):
    array = TRACE["h"].isel(tti=[0, 3]).transpose("ue", "antenna", "tti", "rb").rename(names)
    trace = tk.from_array(array, dims or array.dims, rb_bandwidth_hz=1.0)
    xr.testing.assert_identical(trace, TRACE.isel(tti=[0, 3]))


def test_dims_names_the_axes_that_a_dataarray_leaves_open():
    array = xr.DataArray(H[0].T, {"b": [7, 8, 9]}, ("a", "b", "rb"))
    trace = tk.from_array(array, ("antenna", "ue", "rb"), coords={"x_m": ("ue", [1, 2, 3])})
    np.testing.assert_array_equal(trace["h"].sel(ue=8), H[:1, :, 1])
    assert trace["x_m"].sel(ue=8) == 2
    for dims, cause in [(array.dims, "Unknown dimension"), (("antenna", "ue", "tti"), "rename it")]:
        with pytest.raises(tk.TracekitError, match=cause):
            tk.from_array(array, dims)
    with pytest.raises(tk.TracekitError, match="takes one array"):
        tk.from_array(TRACE, H_DIMS)


def test_stacked_users_keep_their_places():
    grid = xr.DataArray(H[0], {"x_m": [0.0, 1], "y_m": [5.0, 6, 7]}, ("x_m", "y_m", "antenna"))
    trace = tk.from_array(grid.stack(ue=("x_m", "y_m")), ("ue", "antenna"))
    assert (trace["x_m"][4], trace["y_m"][4]) == (1, 6)
    np.testing.assert_array_equal(trace["h"][0, 0, 4], H[0, 1, 1])


@pytest.mark.parametrize("trace", [TRACE, MCS], ids=["h", "mcs"])
def test_masked_users_are_out_of_coverage(trace, tmp_path):
    masked = trace.where(trace["cluster"] == 5)
    tk.save(masked, tmp_path / "t.nc")
    [array] = masked.data_vars.values()
    for one in (masked, tk.open_trace(tmp_path / "t.nc"), tk.from_array(array, array.dims)):
        result = tk.replay(one, "round-robin", detail=True)
        assert result["scheduled"].any(["tti", "rb"]).values.tolist() == [True, True, False]
        assert tk.analysis.health_check(one)["silent_user"].values.tolist() == [0, 0, 1]


def test_masked_antennas_and_averaged_indices_are_refused():
    with pytest.raises(tk.TracekitError, match=r"antenna 1.*fillna\(0\)"):
        played(TRACE.where(TRACE["antenna"] == 0))
    with pytest.raises(tk.TracekitError, match=r"holds 4.5, as after a mean"):
        tk.replay(MCS.where(MCS["rb"] == 0, 0).mean("rb", keep_attrs=True), "round-robin")


@pytest.mark.parametrize(
    ("habit", "expected"),
    [
        (lambda one: one.transpose(), H),
        (lambda one: one.sortby("x_m", ascending=False), H[:, :, ::-1]),
        (lambda one: one.rename(ue="user").rename(user="ue"), H),
        (lambda one: one.mean("tti", keep_attrs=True), H.mean(0, keepdims=True)),
        (lambda one: one.mean("ue", keep_attrs=True), H.mean(2, keepdims=True)),
        (lambda one: one.astype(complex), H),
        (lambda one: one.reindex(ue=[0, 9]), H[:, :, [1, 1]] * [[1], [0]]),
        (lambda one: one.roll(tti=1), np.roll(H, 1, 0)),
        (lambda one: one.shift(tti=1), np.concatenate([0 * H[:1], H[:-1]])),
        (lambda one: one.isel(rb=slice(None, None, -1)), H[:, ::-1]),
        (lambda one: one.where(one["time_s"] > 1.5e-3, drop=True), H[2:]),
        (lambda one: one.groupby("cluster")[6], H[:, :, 2:]),
        (lambda one: one.compute().drop_vars("ue"), H),
        (lambda one: xr.concat([one.sel(ue=1), one.sel(ue=2)], "ue",
                               coords="different", compat="equals", data_vars="all"),
         H[:, :, [2, 0]]),
        (lambda one: xr.merge([one.sel(ue=[0]), one.sel(ue=[2])], "no_conflicts", "outer"),
         H[:, :, [1, 0]]),
    ],
)  # fmt: skip
def test_the_replay_plays_what_xarray_made(habit, expected):
    np.testing.assert_allclose(played(habit(TRACE)), expected, atol=1e-6)


@pytest.mark.parametrize("stride", [1, 2])
def test_a_channel_taken_from_its_trace_keeps_its_times_and_frequencies(stride, tmp_path):
    h = tk.from_array(H, H_DIMS, numerology=1)["h"].thin(tti=stride)
    h.to_netcdf(tmp_path / "h.nc", auto_complex=True)
    for trace in (tk.from_array(2 * h, H_DIMS), tk.open_trace(tmp_path / "h.nc")):
        np.testing.assert_allclose(trace["time_s"], [0, 0.5e-3, 1e-3, 1.5e-3][::stride])
        np.testing.assert_allclose(trace["frequency_offset_hz"], [-180e3, 180e3])
        assert (trace.attrs["tti_duration_s"], trace.attrs["rb_bandwidth_hz"]) == (0.5e-3, 360e3)
    assert tk.from_array(h, H_DIMS, numerology=2)["time_s"][1] == 0.25e-3 * stride


def test_users_whose_labels_clash_are_pointed_to_our_concat():
    with pytest.raises(tk.TracekitError, match=r"more than once.*tk\.concat"):
        tk.replay(xr.concat([NEAR, NEAR], "ue"), "round-robin")


def test_a_result_that_xarray_wrote_opens_whole(tmp_path):
    terms = {"slices": [tk.Slice("a", [2, 0], 1)], "traffic": tk.Traffic("constant", 2e3)}
    result = tk.replay(MCS, Fixed([0, 1]), detail=True, **terms)
    result.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_identical(tk.open_result(tmp_path / "r.nc"), result)
