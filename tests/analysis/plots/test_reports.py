"""What a page holds. Drawing is slow and tested elsewhere, so most figures here are only named."""

import html

import numpy as np
import pytest
import xarray as xr

import tracekit as tk
from tests.helpers import gaussian, trace_of
from tracekit import analysis
from tracekit.analysis.plots.style import detached_axes
from tracekit.analysis.reports.page import Page

PLACES = {"x_m": ("ue", [0.0, 1, 2, 4]), "y_m": ("ue", [5.0, 6, 7, 9])}
WAVES = np.exp(1j * np.outer([-2, -1, 0.3, 1.5], np.arange(16)))


@pytest.fixture
def page_on(tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda page, caption, _: page.text(caption))
    return lambda x: html.unescape(analysis.report(x, tmp_path / "a.html").read_text("utf-8"))


def test_a_survey_gets_a_map_and_nothing_that_needs_time_or_a_line(page_on, tmp_path):
    tk.save(trace_of(gaussian((4, 16))).assign_coords(PLACES), tmp_path / "survey.nc")
    page = page_on(tk.open_trace(tmp_path / "survey.nc", n_rb=3))
    assert all(one in page for one in ("survey.nc", "Where all 4", "far apart", "Effective rank:"))
    for unsuited in (str(tmp_path), "form a line", "Coherence", "hardening", "How long groups"):
        assert unsuited not in page


@pytest.mark.parametrize(
    ("coords", "is_line"),
    [
        ({}, True),
        ({"antenna_x_m": ("antenna", np.arange(16) * 0.05)}, True),
        ({"antenna_x_m": ("antenna", np.arange(16) % 4 * 0.05)}, False),
        ({"antenna_name": ("antenna", list("abcdefghijklmnop"))}, False),
    ],
)
def test_only_a_line_has_an_angular_spectrum(page_on, coords, is_line):
    assert ("form a line" in page_on(trace_of(WAVES).assign_coords(coords))) == is_line


def test_pages_name_the_trace_the_link_and_the_slas(page_on, tmp_path):
    tk.save(trace_of(gaussian((2, 2, 4, 4))), path := tmp_path / "hall.nc")
    keys = {"trace": {"path": str(path)}, "link": {"snr_db": 17, "csi_delay_tti": 3}}
    keys |= {"slices": [{"name": "video", "size": 4, "sla_bps": "2.5M"}], "schedulers": ["pf"]}
    study = tk.sweep(keys | {"grid": {"link.csi_delay_tti": [0, 1]}}, workers=1)
    slices = [tk.Slice("video", range(4), 2.5e6)]
    result = tk.replay(tk.open_trace(path), "pf", link=tk.Link(snr_db=17), slices=slices)
    for page in map(page_on, [study, result]):
        assert "<td>hall.nc" in page
        assert "<td>rate = mcs, snr_db = 17" in page
        assert "csi_delay_tti = 3" not in page  # the grid replaces it
        assert "video: 2.5 Mbit/s, 4 users" in page
        assert str(tmp_path) not in page


def test_a_map_puts_each_value_at_its_users_place():
    trace = trace_of(gaussian((4, 2))).assign_coords(PLACES)
    rates = xr.DataArray([3e6, np.inf, 1e6], {"ue": [3, 1, 0]}, attrs={"units": "bit/s"})
    coloured, grey = analysis.plot_positions(trace, rates, detached_axes()).collections
    assert coloured.get_offsets().tolist() == [[0, 5], [4, 9]]
    assert coloured.get_array().tolist() == [1, 3]
    assert grey.get_offsets().tolist() == [[1, 6], [2, 7]]
    labels = xr.DataArray([7, 2, 7], {"ue": [3, 1, 0]}, name="cell")
    ax = analysis.plot_positions(trace, labels, detached_axes())
    assert [one.get_text() for one in ax.get_legend().texts] == ["Cell 2", "Cell 7"]
    assert ax.collections[1].get_offsets().tolist() == [[0, 5], [4, 9]]
    with pytest.raises(tk.TracekitError, match="trace lacks"):
        analysis.plot_positions(trace.isel(ue=[0, 1]), labels)
