"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest

import tracekit as tk
import tracekit.gym
from tracekit.engine.scheduler import options_model
from tracekit.schedulers import BUILT_IN
from tracekit.study.files import built_in_studies
from tracekit.study.spec import Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = {page.name: page.read_text("utf-8") for page in PAGES}
MANUAL = "\n".join(TEXT.values())
BLOCK = re.compile(r"^```(python|console|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def code_words(text):
    return {
        word for span in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"[\w-]+", span)
    }


@pytest.mark.parametrize("name", [name for name, text in TEXT.items() if BLOCK.search(text)])
def test_examples_run(name, cli):
    """A page's blocks run in order, in one empty folder. A TOML block is its study.toml."""
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(TEXT[name]):
        if language == "python":
            exec(compile(code, name, "exec"), names)
        elif language == "toml":
            Path("study.toml").write_text(code, "utf-8")
        else:
            for command in re.findall(r"^\$ tracekit (.*)", code, re.MULTILINE):
                status, _, complaint = cli(*shlex.split(command, comments=True))
                assert status == 0, complaint


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXT[page.name]):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^a-z0-9 -]", "", t.lower()).replace(" ", "-") for t in titles
            ]


@pytest.mark.parametrize(
    ("prefix", "module"), [("tk", tk), ("tk.phy", tk.phy), ("tracekit.gym", tracekit.gym)]
)
def test_the_public_names_are_those_documented(prefix, module):
    assert set(re.findall(rf"`{prefix}\.(\w+)`", TEXT["api.md"])) == set(module.__all__)


def test_the_readmes_table_lists_every_page():
    listed = re.findall(r"\(docs/([\w.]+)\)", TEXT["README.md"].partition("## Manual")[2])
    assert set(listed) == TEXT.keys() - {"README.md"}


def test_every_analysis_is_documented():
    assert set(tk.analysis.__all__) <= code_words(TEXT["analysis.md"] + TEXT["channels.md"])
    assert set(re.findall(r"tk\.analysis\.(\w+)", MANUAL)) <= set(tk.analysis.__all__)


def test_every_scheduler_study_and_option_is_documented():
    options = [tk.Link, tk.Slice, tk.Traffic, Study, *map(options_model, BUILT_IN.values())]
    names = {name for model in options for name in model.model_fields} - {"kind"}
    names |= {one.name for kind in (tk.Cell, tk.Decision) for one in dataclasses.fields(kind)}
    assert (names | BUILT_IN.keys() | built_in_studies().keys()) - code_words(MANUAL) == set()
