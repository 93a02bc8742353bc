"""Small logs, written and opened in one step."""

import re

import pytest

import tracekit as tk


def opened(folder, content, name="a.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tk.open_trace(folder / name, **options)


def refused(folder, content, **options):
    with pytest.raises(tk.TracekitError) as error:
        opened(folder, content, **options)
    return str(error.value)


def settled(folder, content, doubt, choice=0, **options):
    """The trace that a call shown in the error gives."""
    message = refused(folder, content, **options)
    assert re.search(doubt, message), message
    call = re.findall(r"tk\.open_trace\(path, .*?\)(?= |\.$|,)", message)[choice]
    return eval(call, {"tk": tk, "path": folder / "a.csv"})


def series(trace):
    return dict(zip(trace["ue"].values.tolist(), trace["mcs"].values[:, 0].T.tolist(), strict=True))
