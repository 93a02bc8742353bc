import numpy as np
import pytest

import tracekit as tk
from tests.loaders.log_files import opened

PLAIN = "tti,ue,h\n0,Zoë,1.5+2j\n0,b,-0.25j\n1,Zoë,1e-3-4j\n1,b,7\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        SEMICOLONS,
        "sep=;\r\n" + SEMICOLONS.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t").replace("\n", "\r"),
        "Drive test, May\n\n" + PLAIN.replace("\n", "\n\n") + ",,\n",
        PLAIN.replace("tti,ue,h", " TTI , User ID ,CSI"),
        PLAIN.replace("j", "i").replace("+", " + "),
        PLAIN.replace("1.5+2j", '"(1.5+2j)"').replace("\n", ",\n"),
    ],
)
def test_spellings_give_the_same_trace(tmp_path, content):
    trace = opened(tmp_path, content)
    np.testing.assert_allclose(trace["h"].squeeze(), [[1.5 + 2j, -0.25j], [1e-3 - 4j, 7]])
    assert trace["ue"].values.tolist() == ["Zoë", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.encode("cp1252"), "line 2, is not utf-8.*encoding="),
        (PLAIN.replace("7", "seven"), "line 5: 'seven' in column h is not a finite number"),
        (PLAIN.replace("7", "nan"), "line 5.*not a finite"),
        (PLAIN.replace("7", ""), "line 5.*is empty"),
        (PLAIN.replace("7", "7,5"), "line 5.*beyond the header"),
        (SEMICOLONS.replace("7", "7.5"), "line 2.*also has decimal points"),
        (PLAIN + "\n0,b,1\n", "lines 3 and 7, have the same tti, ue"),
        (PLAIN + "3,b,1\n", "lacks 3 of 8 rows, first tti 2, ue Zoë"),
        (PLAIN + "1.000,b,1\n", "thousands separator"),
        ("ue,cqi\n0,16\n", "line 2: '16' in column cqi is outside 0 … 15"),
        ("ue,cqi,mcs\n0,1,1\n", "holds cqi and mcs.*variable='cqi'"),
        ("tti,user,user_id,mcs\n0,1,1,1\n", "user, user_id could each be the ue"),
        ("ue,mcs\n", "no rows"),
        ("ue,h\n0,0\n", "only zeros"),
        ("tti,mcs\n0,1\n1,1\n99999999999999,1\n", "limit"),
    ],
)
def test_mistakes_name_their_line(tmp_path, content, message):
    with pytest.raises(tk.TracekitError, match=message):
        opened(tmp_path, content)


def test_missing_rows_can_be_out_of_coverage(tmp_path):
    trace = opened(tmp_path, "tti,ue,mcs\n10,10,5\n14,9,7\n16,9,0\n", fill_missing=True)
    assert trace["mcs"][:, 0].values.tolist() == [[-1, 5], [-1, -1], [7, -1], [0, -1]]
