"""Network logs: their layouts, and which column is read as what."""

import bz2
import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest

import tracekit as tk
from tests.loaders.log_files import opened, refused, series, settled

LONG = "time_s,ue,mcs\n0.5,7,1\n0.5,9,2\n1.0,7,3\n1.5,7,5\n1.5,9,6\n"
WIDE = "time_s,mcs_ue7,mcs_ue9\n0.5,1,2\n1.0,3,\n1.5,5,6\n"
BARE = LONG.partition("\n")[2]
HELD = {7: [1, 3, 5], 9: [2, 2, 6]}
POSITIONS = {"columns": {"time": 0, "ue": 1, "mcs": 2}}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LONG, {}),
        (LONG.replace(",", ";").replace(".", ","), {}),
        ("% " + LONG.replace(",", "\t"), {}),
        (LONG.replace(",", "   ").replace("time_s", " Time (s)"), {}),
        (LONG.replace(",", " | "), {}),
        ("# columns: time, ue, mcs\n# made today\n" + LONG + "#eof", {}),
        (LONG.replace("1.0,", "time_s,ue,mcs\n\n1.0,"), {}),
        (LONG.replace("\n", ',"a,\nb"\n').replace('mcs,"a,\nb"', "mcs,remark"), {}),
        ("time_s,ue,mcs\n" + "".join(reversed(BARE.splitlines(True))), {}),
        (LONG.replace("time_s,ue,mcs", "Timestamp,C-RNTI,dlMcs"), {}),
        (
            LONG.replace("time_s,ue,mcs", "Zeit,Gerät,Stufe"),
            {"columns": {"time": "zeit", "ue": "Gerät", "mcs": "Stufe"}},
        ),
        (gzip.compress(LONG.encode("utf-16"), mtime=0), {}),
        (bz2.compress(LONG.encode()), {}),
        (BARE, POSITIONS),
        ("Run 3 of May\n" + BARE.replace(",", " "), POSITIONS),
        (BARE.replace("\n", ",a,b,c,d\n"), POSITIONS),
        (WIDE, {}),
        (WIDE.replace("mcs_ue", "UE "), {"holds": "mcs"}),
        (WIDE.replace("mcs_ue", ""), {"holds": "mcs"}),
        (LONG + "1.0,9,29\n1.0,9,-\n1.0,9,\n1.0,9,2147483647\n", {}),
        (LONG.replace("0.5,7,1", "0.5,7,20\n0.5,7,1.9"), {}),
    ],
)
def test_layouts_give_the_same_trace(tmp_path, content, options, monkeypatch):
    monkeypatch.setattr("tracekit.loaders.logs.lines._BLOCK_BYTES", 7)
    trace = opened(tmp_path, content, "log.txt", **options)
    assert (series(trace), trace.attrs["tti_duration_s"]) == (HELD, 0.5)


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize("text", [LONG, WIDE])
def test_workbooks_and_parquet(tmp_path, text, dates):
    frame = pd.read_csv(io.StringIO(text))
    if dates:
        frame.insert(0, "date", pd.to_datetime(frame.pop("time_s") + 86_399, unit="s"))
    frame.to_excel(tmp_path / "a.xlsx", startrow=2)
    frame.convert_dtypes().set_index(frame.columns[0]).to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        trace = tk.open_trace(tmp_path / name)
        assert (series(trace), trace.attrs["tti_duration_s"]) == (HELD, 0.5)


def test_a_sheet_is_never_picked_by_chance(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, text in [("day", LONG.replace(",7,", ",8,")), ("night", LONG)]:
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=name)
    with pytest.raises(tk.TracekitError, match="sheet='night'"):
        tk.open_trace(tmp_path / "a.xlsx")
    assert series(tk.open_trace(tmp_path / "a.xlsx", sheet="night")) == HELD


@pytest.mark.parametrize(
    ("header", "ten", "two", "users"),
    [
        ("", "", "", ["ue2", "ue10"]),
        (",imsi", ",5", ",4", [4, 5]),
        (",rnti", ",70", ",70", ["ue2", "ue10"]),
    ],
)
def test_a_folder_with_a_file_per_user(tmp_path, header, ten, two, users):
    (tmp_path / "ue2.log").write_text(f"time_ms,mcs{header}\n100,1{two}\n120,2{two}\n140,3{two}\n")
    (tmp_path / "ue10.log").write_text(f"time_ms,mcs{header}\n110,7{ten}\n130,8{ten}\n")
    (tmp_path / "README.txt").write_text("1 cqi")
    expected = dict(zip(users, [[1, 2, 3], [-1, 7, 8]], strict=True))
    assert series(tk.open_trace(tmp_path)) == expected
    (tmp_path / "enb.csv").write_text("time,nof_ue\n1,2\n")
    with pytest.warns(UserWarning, match="left out enb.csv"):
        assert series(tk.open_trace(tmp_path)) == expected
    (tmp_path / "ue3.log").write_text("time_ms,cqi\n1,2\n")
    with pytest.raises(tk.TracekitError, match=r"ue3\.log has the columns.*cqi, but ue2\.log"):
        tk.open_trace(tmp_path)


def test_a_folder_without_headers(tmp_path):
    (tmp_path / "a.txt").write_text("1\n2\n3\n")
    (tmp_path / "b.txt").write_text("7\n8\n")
    with pytest.raises(tk.TracekitError, match="lacks 1 of 6 rows, first tti 2, ue b"):
        tk.open_trace(tmp_path, holds="mcs")
    trace = tk.open_trace(tmp_path, holds="mcs", fill_missing=True)
    assert series(trace) == {"a": [1, 2, 3], "b": [7, 8, -1]}


@pytest.mark.parametrize(
    ("column", "labels", "expected"),
    [
        ("IMSI", ["001010000000002", "001010000000001"], [1010000000002, 1010000000001]),
        ("rnti", ["4601", "4e21"], ["4601", "4e21"]),
        ("ue_ip", ["10.0.0.10", "10.0.0.1"], ["10.0.0.10", "10.0.0.1"]),
        ("imsi", ['"1,010,000,000,002"', '"1,010,000,000,001"'], [1010000000002, 1010000000001]),
        ("user", ["10.0", "9.0"], [10, 9]),
    ],
)
def test_names_of_users(tmp_path, column, labels, expected):
    trace = opened(tmp_path, f"tti,{column},mcs\n0,{labels[0]},1\n0,{labels[1]},2\n")
    assert series(trace) == {expected[0]: [1], expected[1]: [2]}


@pytest.mark.parametrize("form", ["%.18e", "%.3f", "%g"])
def test_a_file_of_savetxt(tmp_path, form):
    table = [(tti, ue, tti + ue) for tti in (0, 1) for ue in (10, 2)]
    np.savetxt(tmp_path / "a.txt", table, form, header="tti ue mcs")
    trace = tk.open_trace(tmp_path / "a.txt")
    assert list(series(trace).items()) == [(2, [2, 3]), (10, [10, 11])]


@pytest.mark.parametrize(
    "content",
    [
        "time_ms,ue,rb,mcs\n0,1,0,4\n0,1,1,5\n5,1,1,7\n5,1,0,6\n",
        "time_ms,ue,mcs_sb0,mcs_sb1\n0,1,4,5\n5,1,6,7\n",
    ],
)
def test_subbands(tmp_path, content):
    assert opened(tmp_path, content)["mcs"].values.tolist() == [[[4], [5]], [[6], [7]]]


def test_no_column_is_dropped_unremarked(tmp_path):
    others = "a,b,c,d,e,f,g,ul_mcs"
    trace = opened(tmp_path, f"tti,rnti,imsi,mcs,{others}\n0,70,11,5{',0' * 8}\n")
    assert (trace["ue"].item(), trace["imsi"].item()) == (70, 11)
    assert f"columns ignored: {others.replace(',', ', ')}" in trace.attrs["history"]
    with pytest.warns(UserWarning, match="cqi is read, and not cqi2"):
        opened(tmp_path, "tti,cqi,cqi2\n0,5,6\n")
    with pytest.warns(UserWarning, match="one ue has more than one imsi"):
        opened(tmp_path, "tti,ue,imsi,cqi\n0,0,11,6\n1,0,12,6\n")


def test_the_history_says_what_was_done(tmp_path):
    trace = opened(tmp_path, LONG + "1.5,9,6.5\n1.0,9,30\n1.0,9,-\n0.9,7,3\n2.0,7,1\n2.5,7,1\n")
    for done in [
        "mcs from column mcs, ue from column ue",
        "times from time_s, in s, the first 0.5",
        "steps of 0.5 s, the median period",
        "1 fractional reports rounded down",
        "1 cells without a value",
        "1 retransmissions",
        "1 reports replaced by a later row with the same stamp",
        "1 reports replaced by a later one within their step",
        "3 values held",
    ]:
        assert done in trace.attrs["history"]


def test_reports_keep_their_worth_on_every_rb(tmp_path):
    def rate(content, rate="mcs", **options):
        trace = opened(tmp_path, content, n_rb=50, rb_bandwidth_hz=1.0, **options)
        return (
            tk.replay(trace, "round-robin", link=tk.Link(rate=rate))["rate_bps"].values[:, 0] / 50
        )

    cqi, mcs = "time_s,cqi\n0,10\n1,15\n", "time_s,mcs\n0,27\n1,28\n"
    np.testing.assert_allclose(rate(cqi), [2.7305, 5.5547], 1e-4)
    np.testing.assert_allclose(rate(cqi, cqi_table="cqi_table2"), [4.5234, 7.4063], 1e-4)
    np.testing.assert_allclose(rate(mcs, mcs_table="mcs_table2"), [7.4063, 7.4063], 1e-4)
    np.testing.assert_allclose(rate("time_s,snr\n0,-10\n1,0\n", "shannon"), np.log2([1.1, 2]), 1e-5)


TWO_USERS = "".join(
    f"{t},{name},{t + mcs}\n" for t in range(3) for name, mcs in [("a", 0), ("b", 9)]
)


@pytest.mark.parametrize(
    ("content", "doubt", "expected"),
    [
        ("5,6\n7,8\n", "no header, and does not say", {0: [6, 11], 1: [8, 13]}),
        ("time_s,dl_mcs,wb_mcs\n0,1,2\n", "could each be the mcs", {0: [1]}),
        ("zeit,mcs\n0.5,1\n1,2\n1.5,3\n2.5,4\n", "zeit may be it", {0: [1, 2, 3, 3, 4]}),
        ("time_s,my_mcs\n0,1\n", "none is clearly", {0: [1]}),
        ("time_s,dir,mcs\n0,DL,1\n1,UL,9\n1,DL,2\n", "more than one dir", {0: [1, 2]}),
        ("DL/UL,time_s,mcs\nDL,0,1\nUL,1,9\nDL,2,2\n", "more than one DL/UL", {0: [1, 2]}),
        ("time_s,type,mcs\n0,dl,1\n1,ul,9\n2,dl,2\n", "both directions", {0: [1, 2]}),
        ("time_s,BWPId,mcs\n0,0,1\n1,1,9\n2,0,2\n", "more than one BWPId", {0: [1, 2]}),
        (
            "time_s,nodeId,mcs\n" + "".join(f"{t},{t % 2},{t}\n" for t in range(5)),
            "nodeId may be it",
            {0: [0, 2, 4], 1: [-1, 1, 3]},
        ),
        ("time_s,cell,rnti,mcs\n0,1,7,1\n0,2,7,2\n", "several cells", {"1/7": [1], "2/7": [2]}),
        ("time_s,prb,mcs\n0,10,1\n1,25,2\n2,10,3\n", "may not say which rb", {0: [1, 2, 3]}),
        ("time_s,who,mcs\n" + TWO_USERS, "tells those rows", {"a": [0, 1, 2], "b": [9, 10, 11]}),
    ],
)
def test_the_call_in_an_error_settles_the_doubt(tmp_path, content, doubt, expected):
    assert series(settled(tmp_path, content, doubt)) == expected


def test_an_sinrs_unit_is_not_guessed(tmp_path):
    trace = settled(tmp_path, "time_s,sinr\n0,20\n", "in dB or a ratio")
    np.testing.assert_allclose(trace["h"], 10)
    np.testing.assert_allclose(tk.open_trace(tmp_path / "a.csv", holds="sinr")["h"], 20**0.5)


@pytest.mark.parametrize("none", [-1, -999])
def test_a_stand_in_among_ratios_does_not_make_them_db(tmp_path, none):
    assert "in dB or a ratio" in refused(tmp_path, f"time_s,sinr\n0,50\n1,{none}\n")


@pytest.mark.parametrize("n_user", [1, 2])
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_an_array_saved_by_pandas(tmp_path, name, n_user):
    frame = pd.DataFrame(np.array([[5, 6], [7, 8], [1, 2]])[:, :n_user])
    (frame.to_csv if name == "a.csv" else frame.to_excel)(tmp_path / name)
    trace = tk.open_trace(tmp_path / name, holds="mcs")
    assert trace["mcs"].values[:, 0].tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_dates_and_times_in_typed_columns_of_their_own(tmp_path, name):
    stamps = pd.to_datetime(["2024-03-09 10:00", "2024-03-10 10:00", "2024-03-11 10:00"])
    frame = pd.DataFrame({"Date": stamps.normalize(), "Time": stamps.time, "MCS": [1, 2, 3]})
    (frame.to_excel if name == "a.xlsx" else frame.to_parquet)(tmp_path / name)
    trace = tk.open_trace(tmp_path / name)
    assert (series(trace), trace.attrs["tti_duration_s"]) == ({0: [1, 2, 3]}, 86_400)


def test_a_second_run_in_one_file_is_remarked(tmp_path):
    run = "".join(f"{t},1\n" for t in range(6))
    with pytest.warns(UserWarning, match="goes back at .*line 8"):
        opened(tmp_path, "time_s,mcs\n" + 2 * run)
    opened(tmp_path, "time_s,mcs\n" + run + "7,1\n6,1\n8,1\n9,1\n10,1\n")  # one late row


def test_a_phone_with_a_new_rnti_is_remarked(tmp_path):
    content = "time_s,rnti,mcs\n0,70,1\n1,70,2\n2,71,3\n3,71,4\n"
    with pytest.warns(UserWarning, match="each rnti starts after.*'ue': None"):
        opened(tmp_path, content)
    assert series(opened(tmp_path, content, columns={"ue": None})) == {0: [1, 2, 3, 4]}


def test_times_without_a_header_are_no_user(tmp_path):
    content = "".join(f"{step / 10},{20 - step}\n" for step in range(12))
    assert settled(tmp_path, content, "rises as a time", holds="sinr_db").sizes["ue"] == 1
    with pytest.warns(UserWarning, match="header=True"):
        opened(tmp_path, "0,1\n5,6\n", holds="mcs")
    assert series(opened(tmp_path, "0,1\n5,6\n", holds="mcs", header=True)) == {0: [5], 1: [6]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG + "\n# note\n\n2.0,7,40\n", {}, "line 10: '40' in column mcs is outside"),
        (LONG + "2.0,7", {}, "line 7, has 2 of 3 fields"),
        (LONG + "2.0,,4\n", {}, "line 7: '' in column ue is empty"),
        (LONG + "2.0,7,1\x005\n", {}, "line 7, holds a zero byte"),
        (LONG.replace(",7,", ",1.01999E+12,"), {}, "lost its last digits"),
        ("#DIV/0!,14\n5,6\n", {"holds": "cqi"}, "line 1: '#DIV/0!' in column 0"),
        ("5\n#N/A\n6\n", {"holds": "cqi"}, "lacks 1 of 3 rows, first tti 1"),
        (LONG.replace("1.0,7", '1.0,"7'), {}, "line 4, has a quote that is not closed"),
        (LONG + "2.0,n/a,4\n", {}, "line 7: 'n/a' in column ue names nobody"),
        ("tti;ue;cqi\n0;1.001;5\n0;1.002;5\n", {}, "thousands separator"),
        ("Frame.Slot,cqi\n5.9,1\n5.10,2\n", {"columns": {"time": 0}}, "a frame and a slot"),
        ("Date,Time,cqi\nday 1,10:00:00,1\nday 2,10:00:01,2\n", {}, "'day 1' .* is no date"),
        (
            gzip.compress(b"# name: cqi\n# type: matrix\n# ndims: 3\n 1 1 2\n 5\n 6\n", mtime=0),
            {},
            "-zip",
        ),
        ("time_s,cqi\n0,-\n", {}, "no report in column cqi"),
        (LONG, {"columns": {"cqi": "mcz"}}, "Did you mean 'mcs'"),
        (LONG, {"columns": {"tim": "time_s"}}, "Did you mean 'time'"),
        (LONG, {"columns": {"cqi": "mcs", "sinr": "ue"}}, "names cqi and sinr"),
        (LONG, {"where": {"ue": 8}}, "choose from: 7, 9"),
        (LONG, {"cqi_table": "cqi_table2"}, "cqi_table cannot act"),
        (LONG, {"sheet": 0}, "sheet cannot act"),
        (LONG, {"date_order": "dmy"}, "date_order cannot act"),
        ("cqi\n5\n", {"mcs_table": "mcs_table2"}, "mcs_table cannot act"),
        ("cqi\n5\n", {"time_unit": "s"}, "time_unit cannot act"),
    ],
)
def test_mistakes(tmp_path, content, options, message):
    assert re.search(message, refused(tmp_path, content, **options))
