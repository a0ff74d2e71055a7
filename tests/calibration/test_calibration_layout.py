"""Who may import whom inside `calibration/`."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[2] / "calibration"
#: Each may import those before it.
LAYERS = ["weights", "settings", "priors", "stages", "samplers", "simulations", "result"]
LAYERS += ["execution", "observation", "problem", "emulator", "methods", "diagnostics", "budget"]
LAYERS += ["driver", "summary", "fit", "verification", "prior_predictive", "influence"]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            inner = [path / f"{alias.name}.py" for alias in node.names]
            yield from [each for each in inner if each.is_file()] or [
                path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            ]


FILES = [file for file in ROOT.rglob("*.py") if file != ROOT / "__init__.py"]
GRAPH = {file: {each for each in imports(file) if ROOT in each.parents} for file in FILES}


def layer(file):
    return LAYERS.index(file.relative_to(ROOT).parts[0].removesuffix(".py"))


def test_few_files_are_loose_and_no_import_runs_upward_or_in_a_circle():
    assert len(list(ROOT.glob("*.py"))) <= 12
    edges = [(file, other) for file, others in GRAPH.items() for other in others]
    assert len(edges) > 150
    assert [(file, other) for file, other in edges if layer(other) > layer(file)] == []
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(FILES)
