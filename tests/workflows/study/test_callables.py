"""A Python callable as a simulator, with priors as a dict and targets as a DataFrame."""

import functools
import importlib
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import cascadefit
from cascadefit import InputError, check_study, load_study

PRIORS = {"rate": {"uniform": (0, np.float64(2))}}
TARGETS = pd.DataFrame({"measure": ["total"], "value": [1.0], "sd": [0.1]})
NOTEBOOK = """
import concurrent.futures, dataclasses, functools, multiprocessing

SCALE, NAMES, shift = 3, {"a", "b", "c", "d"}, None

@dataclasses.dataclass
class Part:
    value: float

@functools.cache
def power(n):
    return 1 if n == 0 else 2 * power(n - 1)

def begin(value):
    global shift
    shift = value

def one(part):
    return Part(SCALE * part.value + shift + power(len(NAMES)))

def simulate(p, seed):
    context = multiprocessing.get_context(["fork", "spawn", "forkserver"][int(p["method"])])
    with concurrent.futures.ProcessPoolExecutor(1, context, begin, (100,)) as pool:
        (result,) = pool.map(one, [Part(p["rate"])])
    assert isinstance(result, Part)
    return {"total": result.value}
"""


def defined(code, file="<cell 1>"):
    """Return the function `simulate`, as a notebook's cell would define it."""
    names = {"__name__": "__main__"}
    exec(compile(code, file, "exec"), names)
    return names["simulate"]


def fingerprint(function):
    return load_study(function, priors=PRIORS).to_dict()["simulator"]["fingerprint"]


def test_a_function_and_a_frame_give_the_posterior_and_the_run_resumes(tmp_path):
    code = "def simulate(p, seed): return {'total': p['rate'] + p['shift'], 'name': 'A'}"
    options = {"priors": PRIORS, "targets": TARGETS, "set": {"shift": 0.25}, "progress": False}
    options |= {"max_simulations": 300, "workers": 1}
    run = cascadefit.calibrate(defined(code), tmp_path, **options)
    draws = run.draws(2000)["rate"]
    assert (draws.mean(), draws.std()) == pytest.approx((0.75, 0.1), abs=0.025)
    again = cascadefit.calibrate(defined("\n\n" + code, "<cell 9>"), tmp_path, **options)
    assert again.info["usage"] == run.info["usage"]
    with pytest.raises(InputError, match="the function, or a value that it uses, has changed"):
        cascadefit.calibrate(defined(code.replace("+", "-")), tmp_path, **options)
    saved = cascadefit.open_run(tmp_path).study
    assert saved.own_simulator()({"rate": 1}, 0) == {"total": 1.25}


class Trap:
    """Leaves a file behind when it is unpickled."""

    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return open, (self.file, "w")

    def __call__(self, parameters, seed):
        return {}


def test_a_saved_callable_is_not_unpickled_by_opening_it(tmp_path):
    saved = load_study(Trap(str(tmp_path / "ran")), priors=PRIORS, targets=TARGETS).to_dict()
    study = cascadefit.Study.from_dict(json.loads(json.dumps(saved)))
    assert study.to_dict()["simulator"] == saved["simulator"] and study.stages()
    assert not (tmp_path / "ran").exists()


def test_a_function_may_start_a_pool_of_any_kind(write, capfd):
    sets = pd.DataFrame({"rate": [1, 1, 1], "method": [0, 1, 2]})
    priors = PRIORS | {"method": {"uniform": [0, 2]}}
    folder = write({"study.toml": 'simulator = "m.py:simulate"', "m.py": NOTEBOOK})
    for source in (defined(NOTEBOOK), folder):
        study = load_study(source, priors=priors, targets=TARGETS)
        found = cascadefit.simulate(study, parameters=sets, workers=1, progress=False)
        assert list(found["total"]) == [119] * 3
    assert capfd.readouterr().err == ""


def test_the_fingerprint_is_that_of_another_session_and_follows_every_change():
    script = (
        f"{NOTEBOOK}\nfrom cascadefit.workflows.study.user_code import gather_callable\n"
        "print(gather_callable(simulate).fingerprint)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    elsewhere = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert elsewhere.strip() == fingerprint(defined(NOTEBOOK))
    changes = [
        ("= 3,", "= 4,"),
        ('"d"', '"e"'),
        ("2 *", "3 *"),
        ("float", "float = 1"),
        ("00", "01"),
    ]
    found = {fingerprint(defined(NOTEBOOK.replace(old, new))) for old, new in changes}
    assert len(found - {elsewhere.strip()}) == len(changes)

    def closure(data):
        return functools.partial(lambda p, seed, by: {"total": by * data["x"].sum()}, by=2)

    frames = [pd.DataFrame({"x": [1.0, last], "who": ["a", "b"]}) for last in (2, 2, 3)]
    first, same, other = (fingerprint(closure(frame)) for frame in frames)
    assert first == same != other


def test_a_module_beside_the_script_travels_as_it_was_imported(write, monkeypatch):
    folder = write(
        {
            "my_parts.py": "FACTOR = 2",
            "my_town.py": """
                import my_parts
                class Town:
                    def __init__(self, size): self.size = size
                    def run(self, p, seed): return {"total": my_parts.FACTOR * self.size}
                """,
        }
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(folder)
        study = load_study(
            importlib.import_module("my_town").Town(4).run, priors=PRIORS, targets=TARGETS
        )
    for name in ("my_town", "my_parts"):
        del sys.modules[name]
        (folder / f"{name}.py").unlink()
    assert check_study(study).targets["trial"].item() == 8


def test_a_study_may_name_a_function_of_the_running_script(write, monkeypatch):
    folder = write({"study.toml": 'simulator = "__main__:my_function"'})
    with pytest.raises(InputError, match="Put the function in a file"):
        load_study(folder)
    function = defined("def simulate(p, seed): return {'total': 5}")
    monkeypatch.setattr(sys.modules["__main__"], "my_function", function, raising=False)
    assert load_study(folder).own_simulator()({}, 1) == {"total": 5}


def test_what_cannot_be_a_study_is_explained():
    lock, fine = threading.Lock(), defined("def simulate(p, seed): pass")
    for function, priors, cause in (
        (lambda p: {}, PRIORS, "two arguments"),
        (lambda p, seed: lock, PRIORS, "cannot be sent to workers"),
        (functools.partial(fine, seed=0), PRIORS, "two arguments"),
        (fine, None, "Give a dict, such as priors="),
        (fine, {"rate": (0, 1)}, "is not a prior"),
        (fine, {"rate": {"unifrom": [0, 1]}}, "Did you mean 'uniform'"),
    ):
        with pytest.raises(InputError, match=cause):
            load_study(function, priors=priors, targets=TARGETS)
