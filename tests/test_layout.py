"""The direction of imports, and who may ask which kind of rate is in use."""

import ast
import re
from pathlib import Path

import pytest

import tracekit

PACKAGE = Path(tracekit.__file__).parent
# Each tier imports only from those before it. Folders of one tier never import each other.
TIERS = "base compute phy trace gpu link engine loaders,schedulers,analysis api,gym study cli"
TIER_OF = {name: rank for rank, tier in enumerate(TIERS.split()) for name in tier.split(",")}


def sources(part):
    return list((PACKAGE / part).rglob("*.py")) or [PACKAGE / f"{part}.py"]


def imported_parts(path):
    """Also within functions. The package's root, which lies just below cli, is named ""."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{one.name}" for one in node.names]
        else:
            names = [one.name for one in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{one}.".split(".")[1] for one in names if one.split(".")[0] == "tracekit")


def test_every_part_has_its_tier():
    parts = {one.stem for one in PACKAGE.iterdir() if one.is_dir() or one.suffix == ".py"}
    assert parts - {"__init__", "__main__", "__pycache__", "data"} == TIER_OF.keys()


@pytest.mark.parametrize("part", TIER_OF)
def test_imports_go_one_way(part):
    upward = [
        (path.name, other)
        for path in sources(part)
        for other in imported_parts(path)
        if other != part and TIER_OF.get(other, TIER_OF["cli"] - 0.5) >= TIER_OF[part]
    ]
    assert upward == []


def test_schedulers_take_their_rates_from_the_rate_model():
    asks = re.compile(r"link\.rate\b|mcs_table\b|has_harq")
    assert [
        path.name for path in sources("schedulers") if asks.search(path.read_text("utf-8"))
    ] == []
