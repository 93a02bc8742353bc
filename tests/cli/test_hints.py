"""On the command line, advice names flags, and those flags work."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import gaussian
from tracekit.cli.hints import with_trace_flags

FLAG = r"--(?:option|format|select|n-rb) (?:'[^']*'|\S*[^\s.,;])"


def first_advice(complaint):
    return shlex.split(re.search(rf"{FLAG}(?: {FLAG})*", complaint)[0])


@pytest.mark.parametrize(
    "content",
    [
        "5,6\n7,8\n",
        "time,cqi\n0,5\n250,6\n",
        "tti,cqi\n0,5\n1,6\n3,7\n",
        "time_s,dl cqi,wb cqi\n0,5,6\n",
        "time_s,dir,cqi\n0,DL,5\n0,UL,6\n",
        "time_s,prb,mcs\n0,10,1\n1,25,2\n2,10,3\n",
        "time_s,ue,cqi\n0,Zoë,5\n",
    ],
)
def test_the_flags_in_an_error_open_the_log(cli, content):
    Path("a.csv").write_text(content, "cp1252")
    status, _, complaint = cli("info", "a.csv")
    only_warns = content.startswith("time,")  # its unit is guessed
    assert (status, "tk." in complaint) == (0 if only_warns else 2, False)
    assert cli("info", "a.csv", *first_advice(complaint))[::2] == (0, "")


def test_a_guess_at_the_axes_is_a_flag(cli):
    np.save("a.npy", gaussian((3, 16)))
    complaint = cli("info", "a.npy")[2]
    assert "--format sionna" in complaint
    flags = shlex.split(re.search(r"--option 'dims=.*?'", complaint)[0])
    assert "3 ue × 16 antenna" in cli("info", "a.npy", *flags)[1]


def test_warnings_name_flags_too(cli):
    Path("a.csv").write_text("tti,cqi,cqi2\n0,5,6\n")
    assert cli("info", "a.csv", *first_advice(cli("info", "a.csv")[2]))[::2] == (0, "")
    np.save("a.npy", gaussian((2, 10, 1, 2)) * (np.arange(10) != 4)[:, None, None])
    replay = ["replay", "a.npy", "--option", "dims=[tti,rb,ue,antenna]", "-s", "round-robin"]
    assert first_advice(cli(*replay)[2]) == ["--select", "rb=0-3,5-9"]


def test_patterns_become_flags_and_paths_stay():
    message = "/x/format=a: use tk.open_trace(path, format='sionna', n_rb=...), or give delays= it."
    assert with_trace_flags(message, {"format", "n_rb", "delays"}) == (
        "/x/format=a: use --format sionna --n-rb ..., or give --option delays=... it."
    )
