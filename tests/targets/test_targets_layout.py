"""The layout of `targets/`: each step imports only those before it."""

import ast
import graphlib
from pathlib import Path

TARGETS = Path(__file__).parents[2] / "targets"
ORDER = (
    *("limits", "target", "table", "cells", "options"),
    *("files", "layouts", "sources", "interpretation", "errors"),
    *("steps", "several", "read", "__init__"),
)


def imports(file):
    """Yield each module of `targets/` that a file imports, for type checking too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = file.parents[node.level - 1].joinpath(*node.module.split("."))
            if TARGETS in path.parents:
                yield path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


GRAPH = {file: set(imports(file)) for file in TARGETS.rglob("*.py")}
EDGES = [(file, other) for file, others in GRAPH.items() for other in others]


def step(file):
    return ORDER.index(file.relative_to(TARGETS).with_suffix("").parts[0])


def test_few_files_are_loose_and_no_import_runs_upward_or_in_a_circle():
    assert len(list(TARGETS.glob("*.py"))) <= 12
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(GRAPH)
    assert len(EDGES) > 100
    assert [(file, other) for file, other in EDGES if step(other) > step(file)] == []


def test_only_the_list_of_sources_imports_an_adapter():
    listing = TARGETS / "sources" / "__init__.py"
    adapters = set(listing.parent.glob("*.py")) - {listing, listing.with_name("source.py")}
    assert {file for file, other in EDGES if other in adapters} == {listing}
    assert adapters <= GRAPH[listing]
