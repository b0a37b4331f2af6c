"""Imports point the way that docs/architecture.md says, wherever in a module they stand."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import cmlmt

ROOT = Path(cmlmt.__file__).parent
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
del FILES["__init__"]

STRUCTURES = {"parameters", "control", "results", "records", "return_codes", "data"}
OUTPUT = {"report", "saving"}
ENGINE = STRUCTURES | {
    "running",
    "derivatives",
    "math",
    "sqp",
    "covariance",
    "problem",
    "verdict",
    "estimation",
}
MAY_IMPORT = {
    "running": set(),
    "data.readers": set(),
    "derivatives": set(),
    "sqp": set(),
    **dict.fromkeys(STRUCTURES, STRUCTURES | {"running", "data.readers"}),
    "math": {"derivatives"},
    "covariance": STRUCTURES,
    "problem": STRUCTURES | {"derivatives", "sqp", "covariance"},
    "verdict": STRUCTURES | {"derivatives", "sqp", "covariance", "problem"},
    "estimation": ENGINE,
    "inference": ENGINE | {"saving"},
    "least_squares": ENGINE,
    "models": ENGINE | {"least_squares", "report"},
    "report": STRUCTURES,
    "saving": STRUCTURES | {"data.readers"},
}


def part_of(module):
    return "data.readers" if module.startswith("data.readers.") else module.partition(".")[0]


def imports_of(module):
    """The package's own modules that it imports, but for the output that a result's methods call."""
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    results = [node for node in tree.body if isinstance(node, ast.ClassDef) and node.name.endswith("Results")]
    in_methods = {inner for node in results for inner in ast.walk(node)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
            names = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
            assert not any(name.partition(".")[0] == "cmlmt" for name in names), (
                f"{module}: use a relative import"
            )
        elif isinstance(node, ast.ImportFrom):
            base = ".".join([*module.split(".")[: -node.level], *filter(None, [node.module])])
            for alias in node.names:
                choices = f"{base}.{alias.name}".lstrip("."), base, f"{base}.__init__"
                found = next(name for name in choices if name in FILES)
                if not (node in in_methods and part_of(found) in OUTPUT):
                    yield found


def test_every_part_has_its_rule():
    assert {part for part in map(part_of, FILES) if not part.startswith("_")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_a_part_imports_only_those_that_it_may(part):
    wrong = {
        (module, other)
        for module in FILES
        if part_of(module) == part
        for other in imports_of(module)
        if part_of(other) not in {part, *MAY_IMPORT[part]} and not other.startswith("_")
    }
    assert not wrong


def test_no_circle_crosses_a_folder():
    names = list(FILES)
    edges = np.array([np.isin(names, list(imports_of(module))) for module in names])
    count, labels = connected_components(edges, connection="strong")
    for circle in (np.array(names)[labels == k] for k in range(count)):
        assert len({FILES[module].parent for module in circle}) == 1, circle
