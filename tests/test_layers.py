"""Imports at the top of a module point the way that docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

import cmlmt

ROOT = Path(cmlmt.__file__).parent
STRUCTURES = {"parameters", "control", "results", "records", "return_codes", "data"}
ENGINE = STRUCTURES | {"derivatives", "math", "sqp", "estimation"}
MAY_IMPORT = {
    **dict.fromkeys(STRUCTURES, STRUCTURES),
    "derivatives": set(),
    "math": {"derivatives"},
    "sqp": set(),
    "estimation": ENGINE,
    "inference": ENGINE,
    "least_squares": ENGINE,
    "models": ENGINE | {"least_squares", "report"},
    "report": STRUCTURES,
}


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_a_part_imports_only_those_above_it(part):
    files, imported = [*ROOT.glob(f"{part}.py"), *ROOT.glob(f"{part}/**/*.py")], set()
    for file in files:
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(file.relative_to(ROOT).parts):
                imported |= {node.module.split(".")[0]} if node.module else {name.name for name in node.names}
    assert files
    assert {name for name in imported if not name.startswith("_")} <= MAY_IMPORT[part]
