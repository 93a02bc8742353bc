import os

import pytest

from tests.processes import run_python


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
def test_each_fault_in_each_command_leaves_files_whole_and_a_rerun_the_same():
    """Twelve rounds pair each fault with each command; the last sends Ctrl-C to workers."""
    code = "from tests.interruptions.rounds import play_rounds; print(play_rounds(13))"
    report = run_python(code).stdout
    assert report.endswith("True\n"), report
