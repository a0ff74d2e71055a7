"""Promises about the project as a whole: its layers, its public names and its wheel."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PARTS = {"model": set(), "targets": set(), "calibration": {"targets"}}
SHARED = {"diagnostic", "errors", "locks", "messages", "shell"}
SHARED |= {"files", "notation", "spreadsheets", "text", "toml_files", "validation"}
PACKAGES = (*PARTS, "workflows")


def imported_by(file):
    """Yield each import as a tuple of names, with relative ones resolved."""
    package = ("cascadefit", *file.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = (*base, *filter(None, (node.module or "").split(".")))
            yield from ((*module, alias.name) for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_one_way(part):
    imports = {names for file in (ROOT / part).rglob("*.py") for names in imported_by(file)}
    ours = {names[1] for names in imports if names[0] == "cascadefit"}
    assert part in ours and ours <= {part, *SHARED, *PARTS[part]}
    if part == "model":
        assert not {names[0] for names in imports} & {"pyabc", "dask", "distributed", "pandas"}


def test_no_code_outside_the_studies_names_one():
    files = [file for part in PARTS for file in (ROOT / part).rglob("*.py")]
    pattern = re.compile("atlanta|houston|baltimore|chicago", re.IGNORECASE)
    assert len(files) > 50
    assert [file.name for file in files if pattern.search(file.read_text(encoding="utf-8"))] == []


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, cascadefit.workflows.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "pandas", "pyabc", "distributed"} & set(loaded.stdout.split())


def test_a_study_of_a_users_simulator_loads_without_the_built_in_model():
    code = "import sys, cascadefit; cascadefit.load_study('sir'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "numba" not in loaded.stdout.split()


def test_the_wheel_holds_every_module_study_and_template(tmp_path):
    source = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in (*ROOT.glob("*.py"), ROOT / "py.typed"):
        shutil.copy(file, source)
    expected = {f"cascadefit/{file.relative_to(source).as_posix()}" for file in source.rglob("*.*")}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("cascadefit/")} == expected
