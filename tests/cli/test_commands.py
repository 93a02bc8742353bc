import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.processes import run_python
from tests.reference import phy as reference

SMALL = "synthetic:clustered,n_tti=5,n_rb=6,n_ue=12,n_antenna=8"


def test_convert_info_replay(cli):
    assert cli("convert", SMALL, "t.nc", "--ues", "2-9,11", "--select", "antenna=0-3")[0] == 0
    assert cli("convert", "t.nc", "t.nc")[0] == 0
    assert "h, 5 tti × 6 rb × 9 ue × 4 antenna" in cli("info", "t.nc")[1]

    status, out, _ = cli(
        *["replay", "t.nc", "--scheduler", "dro", "-s", "drs,max_layers=2", "--snr-db", "25"],
        *[
            "--slice",
            "[red]a:b:2-5:1.5M:private",
            "--slice",
            "far:6,11:9G",
            "--link",
            "csi_delay_tti=1",
        ],
    )
    result = tk.open_result("results/drs_max_layers=2.nc")
    assert status == 0
    assert result["sla_bps"].values.tolist() == [1.5e6, 9e9]
    assert '"csi_delay_tti":1' in result.attrs["link"]
    far_mbps = result["rate_bps"].sel(ue=[6, 11]).sum("ue").mean().item() / 1e6
    assert "[red]a:b (SLA 1.5)" in out
    assert f"{far_mbps:.1f} MISSED" in out
    assert f"{far_mbps:.1f} MISSED" in cli("info", "results/drs_max_layers=2.nc")[1]


def test_list_shows_options(cli):
    out = cli("list")[1]
    assert all(word in out for word in ("dro", "max_layers=16", "techtile", "clustered"))


@pytest.mark.parametrize("rate", ["mcs", "shannon"])
def test_measured_positions_match_a_float64_calculation(cli, real_data, rate):
    path = real_data / "techtile" / "techtile.nc"
    flags = "--n-ue 200 --n-rb 52 --n-slice 8 --sla 8M --n-tti 10 --detail -s dro -s drs --rate"
    assert cli("replay", path, *flags.split(), rate)[0] == 0
    with xr.open_dataset(path) as survey:
        h = (survey["csi_real"] + 1j * survey["csi_imag"]).values.reshape(-1, 42)
    h = h[np.isfinite(h).all(axis=1)]
    for name in ("dro", "drs"):
        result = tk.open_result(f"results/{name}.nc")
        chosen = np.broadcast_to(h[result["ue"]], (52, 200, 42))
        assert result.attrs["noise_w"] == pytest.approx((abs(chosen) ** 2).sum(-1).mean() / 100)
        assert result["rate_bps"].sum("ue").mean() >= 64e6 * 0.999
        for scheduled, rate_bps in zip(result["scheduled"].values, result["rate_bps"], strict=True):
            expected = reference.rates_of_allocation(chosen, scheduled, result, rate)
            np.testing.assert_allclose(rate_bps, expected, rtol=2e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("info missing.nc", "does not exist"),
        ("replya", "No such command"),
        (f"replay {SMALL}", "--scheduler"),
        (f"replay {SMALL} -s drs --n-tti many", "--n-tti"),
        (f"replay {SMALL} -s dsr", "Did you mean"),
        (f"replay {SMALL} -s drs,8", "key=value"),
        (f"replay {SMALL} -s drs --slice a:0-99:1M", "the trace lacks: 12, 13"),
        (f"replay {SMALL} -s drs --slice a:0-3", "campus:0-99:50M"),
        (f"replay {SMALL} -s drs --slice a:3-0:1M", "as a range"),
        (f"replay {SMALL} -s drs --sla 20m", "as a rate"),
        (f"replay {SMALL} -s drs --n-slice 2", "--sla 20M"),
        (f"replay {SMALL} -s drs --n-slice 3 --sla 1,2", "2 rates for 3 slices"),
        (f"replay {SMALL} -s drs --n-ue 13", "between 1 and 12"),
        (f"replay {SMALL} -s drs --ues 12", "no users 12"),
        (f"replay {SMALL} -s drs --select rb=6", "from 0 to 5"),
        (f"convert {SMALL} .", "not a file"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(cli, arguments, message):
    status, _, error = cli(*arguments.split())
    assert (status, error.count("\n")) == (2, 1)
    assert message in error


def test_help_imports_nothing_heavy():
    done = run_python(
        "import atexit, sys; from tracekit.cli import main\n"
        "atexit.register(lambda: print({'numba', 'xarray', 'numpy', 'dask'} & set(sys.modules)))\n"
        "main(['--help'])"
    )
    assert "replay" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    code = "import tracekit as tk; tk.phy.mcs_table().highest_mcs(1.0)"
    runs = [run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2)]
    assert [run.count("compiling kernels") for run in runs] == [1, 0]
