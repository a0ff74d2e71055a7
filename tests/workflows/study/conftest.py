import textwrap

import pytest

SIMULATOR = """
def simulate(parameters, seed):
    return {"total": sum(parameters.values()), **parameters}
"""
STUDY = """
simulator = "my_model.py:simulate"
targets = [{ measure = "total", value = 1, sd = 0.1 }]
"""


@pytest.fixture
def write(tmp_path):
    """Write files by relative path, and return the folder of the first."""

    def write_files(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return (tmp_path / next(iter(files))).parent

    return write_files


@pytest.fixture
def own(write):
    """Write a study of a user's simulator, with more lines for study.toml and other files."""

    def write_study(more="[priors]\nrate = { uniform = [0, 1] }", files=None, folder="own"):
        every = {"study.toml": STUDY + textwrap.dedent(more), "my_model.py": SIMULATOR}
        return write({f"{folder}/{name}": text for name, text in (every | (files or {})).items()})

    return write_study


@pytest.fixture
def city(write):
    """Write a study that extends the bundled atlanta."""
    return lambda more="": write(
        {"city/study.toml": 'extends = "atlanta"\n' + textwrap.dedent(more)}
    )
