"""Other people's machines, by imitation."""

import shutil

from tests.processes import ROOT, run_python

COMMANDS = """
import tracekit
from tracekit.cli import main
assert "checkout" in tracekit.__file__
for command in [
    "replay --help",
    "replay log.csv -s own.py:Own --slice café:0:1M",
    "list",
]:
    try:
        main(command.split())
    except SystemExit as end:
        assert end.code == 0, command
"""


def test_a_read_only_checkout_without_symlinks_or_a_home_on_a_japanese_console(tmp_path):
    """Files stand in the way of folders, as permissions do not bind the superuser."""
    checkout, linked = tmp_path / "checkout", ["loaders", "schedulers", "analysis", "data"]
    for name in ["tracekit", *linked]:
        skipped = shutil.ignore_patterns("__pycache__", *linked * (name == "tracekit"))
        shutil.copytree(ROOT / name, checkout / name, ignore=skipped)
    for name in linked:
        (checkout / "tracekit" / name).write_text(f"../{name}")  # what Git leaves on Windows
    for folder in [one for one in checkout.rglob("*") if one.is_dir()]:
        (folder / "__pycache__").touch()
    # With these, only the referee's kernels are compiled, which no cache here can spare.
    (tmp_path / "log.csv").write_text("tti,ue,rb,mcs\n0,0,0,5\n")
    (tmp_path / "own.py").write_text(
        "import tracekit as tk\nclass Own(tk.Scheduler):\n"
        "    def decide(self, observation):\n        return tk.Decision([0])\n"
    )
    (home := tmp_path / "home").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], str(home))
    printed = run_python(
        COMMANDS,
        tmp_path,
        "cp932",
        PYTHONPATH=str(checkout),
        PYTHONIOENCODING="cp932",
        TMPDIR=str(tmp_path),
        COLUMNS="200",
        **homes,
    ).stdout
    assert "Decision time, median, us" in printed
    assert r"caf\xe9 (SLA 1)" in printed
