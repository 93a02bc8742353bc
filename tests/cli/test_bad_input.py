"""Absurd sizes are refused at once, and slips are named."""

import json
from pathlib import Path

import pytest

import tracekit as tk
from tests.processes import run_python

SMALL = "synthetic:mcs,n_tti=3,n_rb=4,n_ue=5"
TRACE = tk.synthesize("mcs", n_tti=3, n_rb=4, n_ue=5)
STUDY = {
    "trace": {"model": "mcs", "n_ue": 1, "n_rb": 2},
    "n_tti": 2,
    "schedulers": ["round-robin"],
}
CLUSTERED = STUDY | {"trace": {"model": "clustered", "n_ue": 8, "n_rb": 2}}

ABSURD = [
    "sweep(seeds=range(10**12))",
    "sweep(seeds=range(10**30))",
    "sweep(grid={'link.snr_db': range(10**8)})",
    "sweep(grid={f'trace.{key}': list(range(1, 101)) for key in 'abcd'})",
    "sweep(n_tti=1e11)",
    "sweep(users={'ues': range(10**12)})",
    "sweep(slices=[{'ues': range(10**12)}])",
    "sweep(slices=[{'ues': '0-999999999999'}])",
    "tk.Slice('a', range(10**12))",
    "tk.Slice('a', itertools.count())",
    "tk.Traffic('poisson', range(10**12))",
    "tk.replay(trace, 'pf', n_tti=1e11)",
    "tk.replay(trace, 'pf', n_tti=1e11, out='a.nc')",
    "tk.replay(tk.synthesize('mcs', n_ue=10**5, n_tti=1), 'pf', n_tti=1e8)",
    "tk.synthesize('rayleigh', n_tti=1e11)",
    "tk.replay(trace, tk.scheduler('r3', samples=10**12, window=10**12))",
    "tk.replay(trace, 'round-robin', traffic=tk.Traffic('uniform', 1, frame_tti=10**12))",
    "tk.synthesize('mmwave', n_path=10**12)",
    "tk.place_users(tk.synthesize('clustered', n_tti=1, n_rb=1), 'fast', [2], n_tti=10**11)",
    "make_slices(trace, None, 10**12, '1M')",
]
CAPPED = """
import itertools, resource, signal, psutil
import tracekit as tk
from tracekit.cli.inputs import make_slices
trace = tk.synthesize("rayleigh", n_tti=1, n_ue=4, n_rb=2)
def sweep(**keys):
    tk.sweep({"trace": {"model": "mcs"}, "schedulers": ["pf"]} | keys, workers=1)
tk.sweep, tk.replay(tk.synthesize("mcs", n_tti=1), "round-robin")  # imports come before the cap
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, -1))
for code in %s:
    signal.setitimer(signal.ITIMER_PROF, 10)  # seconds of work, after which the process ends
    try:
        exec(code)
    except tk.TracekitError as error:
        print(error)
"""


def test_absurd_sizes_name_their_limit_within_a_cap_on_memory_and_time(tmp_path):
    pytest.importorskip("resource")
    errors = run_python(CAPPED % json.dumps(ABSURD), tmp_path).stdout.splitlines()
    assert [code for code, error in zip(ABSURD, errors, strict=True) if "limit" not in error] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tk.replay(TRACE, "round-robin", detail="no"), "detail is 'no'.*True or False"),
        (lambda: tk.replay(TRACE, "round-robin", progress="no"), "progress is 'no'"),
        (lambda: tk.replay(TRACE, "round-robin", out=True), "a path as out, not a bool"),
        (lambda: tk.save(TRACE, None), "a path, not a NoneType"),
        (lambda: tk.analysis.report(TRACE, None), "a path, not a NoneType"),
        (lambda: tk.sweep(STUDY, out=True), "a folder as out"),
        (lambda: tk.sweep(STUDY, force="no"), "force is 'no'"),
        (lambda: tk.sweep(CLUSTERED | {"users": {"clusters": [0, 99]}}), "no users in cluster 99"),
        (lambda: tk.sweep(STUDY | {"show": ["rate_bsp"]}), "Did you mean 'rate_bps'"),
        (lambda: tk.Slice("a", [0], "2m"), "sla_bps is '2m'"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(tk.TracekitError, match=message):
        call()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"users": {"dwell_tti": 5}}, "dwell_tti=5 has no effect"),
        ({"slices": [{"name": "a", "size": 0}]}, "'a' has no users"),
        ({"users": {"clusters": [0]}}, "clusters has no effect"),
    ],
)
def test_what_has_no_effect_draws_a_warning(keys, message):
    with pytest.warns(UserWarning, match=message):
        tk.sweep(STUDY | keys)


@pytest.mark.parametrize("flags", ["--option path=b.nc", "--traffic poisson,kind=constant"])
def test_an_option_that_the_command_takes_otherwise(cli, flags):
    status, _, error = cli("replay", SMALL, "-s", "pf", *flags.split())
    assert status == 2
    assert "is no option here" in error


def test_every_rate_may_have_a_prefix():
    assert tk.Slice("a", [0], "2M").sla_bps == 2e6
    assert tk.Traffic("poisson", ["500k", 3]).rate_bps == [5e5, 3]
    assert tk.scheduler("r3", qos_bps="1.5Mbps").qos_bps == 1.5e6
    keys = {"traffic": {"kind": "constant"}, "grid": {"traffic.rate_bps": ["1k", "2k"]}}
    assert tk.sweep(STUDY | keys, workers=1)["arrived_bits"].values.ravel().tolist() == [1, 2]


def test_an_error_in_a_users_scheduler_shows_its_file_and_line(cli):
    Path("own.py").write_text(
        "import numpy as np, tracekit as tk\nclass Own(tk.Scheduler):\n"
        "    def decide(self, observation):\n        return np.stack([])\n"
    )
    status, _, error = cli("replay", SMALL, "-s", "own.py:Own")
    assert (status, error.count("\n")) == (1, 1)
    assert "ValueError: need at least one array" in error
    assert "own.py, line 4, in decide" in error
