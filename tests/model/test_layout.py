"""The layout of `model/`: who may import whom, and who may touch numba's internals."""

import ast
import gc
import graphlib
import inspect
import re
import tomllib
import weakref
from pathlib import Path

import numba

from cascadefit import load_study
from cascadefit.model import Simulation
from cascadefit.model.registry import BUNDLED, find_process

ROOT = Path(__file__).parents[2]
MODEL = ROOT / "model"
MACHINERY = ("runtime", "schema", "state", "measures", "")  # Each may import those before it.
SUBJECTS = {  # With the other subjects that each may import, besides all the machinery.
    "demography": (),
    "partnerships": ("demography",),
    "hiv": ("partnerships",),
    "care": (),
    "sti": ("partnerships",),
    "prep": ("partnerships",),
}


def imports(file):
    """Yield each module that a file imports, at any depth and for type checking too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            yield file.parents[node.level - 1].joinpath(*node.module.split(".")).with_suffix(".py")
        elif isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


FILES = [file for file in MODEL.rglob("*.py") if file != MODEL / "__init__.py"]
GRAPH = {
    file: {each for each in imports(file) if isinstance(each, Path) and MODEL in each.parents}
    for file in FILES
}


def folder(file):
    return next(iter(file.relative_to(MODEL).parent.parts), "")


def test_few_files_are_loose_and_no_import_runs_in_a_circle():
    assert len(list(MODEL.glob("*.py"))) <= 12
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_imports_run_from_subjects_to_machinery():
    allowed = {name: MACHINERY[: place + 1] for place, name in enumerate(MACHINERY)}
    allowed |= {name: (*MACHINERY, name, *others) for name, others in SUBJECTS.items()}
    allowed["interventions"] = (*MACHINERY, "interventions", "care", "prep")
    edges = [(file, other) for file, others in GRAPH.items() for other in others]
    assert len(edges) > 300
    assert [edge for edge in edges if folder(edge[1]) not in allowed[folder(edge[0])]] == []
    ways = {MODEL / "partnerships" / name for name in ("fitted", "search", "cohort")}
    assert [(a, b) for a, b in edges if b.parent in ways and a.parent != b.parent] == []


def test_every_process_is_listed_and_cites_its_paper():
    classes = {find_process(kind, {}) for kind in BUNDLED}
    named = {
        file.stem
        for file in FILES
        if folder(file) in SUBJECTS and "Parameters" in file.read_text(encoding="utf-8")
    }
    assert named <= set(BUNDLED)
    assert [
        each for each in classes if "et al." not in " ".join(inspect.getdoc(each).split())
    ] == []


def test_one_file_uses_numbas_private_interface_under_a_version_cap():
    private = re.compile(r"numba\.(core|np|config)|llvmlite|_nrt|\.compile\(tuple")
    users = [file.name for file in FILES if private.search(file.read_text(encoding="utf-8"))]
    assert users == ["numba_internals.py"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (wanted,) = (each for each in project["dependencies"] if each.startswith("numba"))
    cap = tuple(map(int, wanted.partition(",<")[2].split(".")))
    assert tuple(map(int, numba.__version__.split(".")[:2])) < cap


def test_a_finished_simulation_frees_its_arrays_at_once():
    for study in ("atlanta", "baltimore", "chicago"):
        config = load_study(study, set={"population.size": 200}).model
        Simulation(config, 1)  # Compiling leaves garbage of its own.
        gc.disable()
        try:
            status = weakref.ref(Simulation(config, 1).world.status)
            assert status() is None
        finally:
            gc.enable()
