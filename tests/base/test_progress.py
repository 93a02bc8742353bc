import types

import IPython
import IPython.display

import tracekit as tk
from tests.helpers import Fixed, trace_of


def test_the_terminal_bar_shows_only_on_request_or_to_a_person(capsys):
    tk.replay(trace_of([[1]]), Fixed([0]), n_tti=7)
    assert "TTIs" not in capsys.readouterr().err
    tk.replay(trace_of([[1]]), Fixed([0]), n_tti=7, progress=True)
    assert "7/7 TTIs" in capsys.readouterr().err


def test_the_notebook_bar_updates_one_display(monkeypatch):
    pages = []
    handle = types.SimpleNamespace(update=lambda page: pages.append(page.data))
    monkeypatch.setattr(IPython, "get_ipython", lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setattr(IPython.display, "display", lambda page, display_id: handle)
    scheduler = Fixed([0])
    scheduler.name = "<b>"
    tk.replay(trace_of([[1]]), scheduler, n_tti=7)
    assert pages[-1].startswith('&lt;b&gt; <progress value="7" max="7">')
