"""CQIs, MCS indices and SINRs keep their meaning, from the array to the rate."""

import functools

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.loaders import writers

# Bits per symbol × code rate of CQI 2 … 15, from TS 38.214 Tables 5.2.2.1-2 and 5.2.2.1-3.
EFFICIENCY = {
    "cqi_table1": np.repeat([2, 4, 6], [5, 3, 6])
    * [120, 193, 308, 449, 602, 378, 490, 616, 466, 567, 666, 772, 873, 948],
    "cqi_table2": np.repeat([2, 4, 6, 8], [2, 3, 5, 4])
    * [193, 449, 378, 490, 616, 466, 567, 666, 772, 873, 711, 797, 885, 948],
}
CQI = np.arange(16)[:, None]


def trace_of(values, **options):
    return tk.from_array(values, ("tti", "ue"), rb_bandwidth_hz=1.0, **options)


def rates(trace, **link):
    return tk.replay(trace, "round-robin", link=tk.Link(**link))["rate_bps"].values.ravel()


@pytest.mark.parametrize(
    ("own", "links"),
    [
        ("cqi_table1", [None, "mcs_table1", "mcs_table2", "cqi_table1"]),
        ("cqi_table2", [None, "mcs_table2", "cqi_table2"]),
    ],
)
def test_cqis_keep_their_efficiencies_under_any_table(tmp_path, own, links):
    np.save(tmp_path / "cqi.npy", CQI)
    opened = tk.open_trace(tmp_path / "cqi.npy", dims="tti ue", cqi_table=own, rb_bandwidth_hz=1.0)
    tk.save(trace_of(CQI, holds="cqi", cqi_table=own), tmp_path / "a.nc")
    for trace in (opened, tk.open_trace(tmp_path / "a.nc")):
        for table in links:
            expected = [0, 0, *EFFICIENCY[own] / 1024]
            np.testing.assert_allclose(rates(trace, mcs_table=table), expected, atol=1e-4)


def test_a_table_without_the_efficiency_is_refused():
    with pytest.raises(tk.TracekitError, match=r"6\.2266 bit/s/Hz.*mcs_table='mcs_table2'"):
        rates(trace_of(CQI, holds="cqi", cqi_table="cqi_table2"), mcs_table="mcs_table1")


def test_a_stored_trace_of_cqis_is_known_by_its_history(tmp_path):
    trace = tk.open_trace(writers.radiosaber(tmp_path).path)
    expected = rates(trace)
    del trace.attrs["mcs_table"]
    np.testing.assert_array_equal(rates(trace, mcs_table="mcs_table2"), expected)


@pytest.mark.parametrize("join", [tk.concat, functools.partial(xr.concat, coords="all")])
def test_joined_traces_keep_their_table_or_are_refused(join):
    plain, of_cqi = trace_of([[0]]), trace_of([[10]], holds="cqi")
    joined = join([plain, of_cqi], "tti").drop_vars("time_s")
    np.testing.assert_allclose(rates(joined, mcs_table="mcs_table2"), [0.2344, 2.7305])
    with pytest.raises(tk.TracekitError, match="different MCS tables"):
        rates(join([of_cqi, trace_of([[10]], holds="cqi", cqi_table="cqi_table2")], "tti"))


@pytest.mark.parametrize("mcs", [29, 30, 31])
def test_the_advice_on_retransmissions_keeps_the_other_indices(mcs):
    trace = trace_of([[18], [mcs]])
    with pytest.raises(tk.TracekitError, match=r"retransmissions.*\['mcs'\] <= 28\)") as error:
        rates(trace)
    assert "subtract" not in str(error.value)
    np.testing.assert_allclose(rates(trace.where(trace["mcs"] <= 28)), [2.7305, 0])


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_an_sinr_is_scored_as_it_is(tmp_path, wrap):
    sinr_db = np.array([[-10.0], [0], [30], [np.nan], [-np.inf]])
    np.save(tmp_path / "a.npy", sinr_db)
    for trace in [
        trace_of(wrap(sinr_db), holds="sinr_db"),
        trace_of(wrap(10 ** (sinr_db / 10)), holds="sinr"),
        trace_of(xr.DataArray(wrap(sinr_db), dims=("tti", "ue"), name="SINR (dB)")),
        tk.open_trace(tmp_path / "a.npy", dims="tti ue", holds="sinr_db", rb_bandwidth_hz=1.0),
    ]:
        np.testing.assert_allclose(
            rates(trace, rate="shannon"), np.log2([1.1, 2, 1001, 1, 1]), 1e-6
        )


def test_real_numbers_are_not_taken_for_amplitudes_in_silence():
    with pytest.warns(UserWarning, match="read as amplitudes.*holds='sinr_db'"):
        assert trace_of([[-12.0]])["h"].values.item() == -12
    assert trace_of([[-12]], holds="h")["h"].values.item() == -12
    named = xr.DataArray([[10]], dims=("tti", "ue"), name="cqi")
    assert trace_of(named)["mcs"].values.item() == 18


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[-3.0]], {"holds": "sinr"}, "holds='sinr_db'"),
        ([[5000.0]], {"holds": "sinr_db"}, "holds='sinr'"),
        ([[16]], {"holds": "cqi"}, "CQI 16"),
        ([[1j]], {"holds": "cqi"}, "not real numbers"),
        ([[1]], {"cqi_table": "cqi_table2"}, "cqi_table cannot act"),
        ([[1]], {"holds": "snr"}, "holds is 'snr'"),
    ],
)
def test_values_that_cannot_be_what_is_said(values, options, message):
    with pytest.raises(tk.TracekitError, match=message):
        trace_of(values, **options)
