"""However a study's files are damaged, loading ends in a study or in a message."""

import copy
import json
import math
import os
import random
import tomllib

import pytest
import tomli_w

from cascadefit.errors import InputError
from cascadefit.workflows.study import Study, init_study, load_study

# Set MUTATIONS=20 for a longer search.
EFFORT = int(os.environ.get("MUTATIONS", "1"))
OWN = """
format_version = 1
title = "Mine"
simulator = "my_model.py:simulate"
files = ["*.py"]
scenarios = "scenarios.toml"
seed = 3
targets = [
    { measure = "total", value = 1, sd = 0.1, year = 2020, held_out = false },
    { file = "t.csv", where = { race = ["black"] }, indicators = { y = "z" }, hold_out = [] },
]
set = { fixed = 2 }
priors.a = { normal = [0, 1], bounds = [0, 1], label = "A", sets = { b = 2, c = { odds = 2 } } }
priors.late = { log_uniform = [1, 2] }
calibration = { method = "abc", max_simulations = 900 }
cluster = { time_limit_seconds = 5, slurm = { jobs = 1, cores = 1, memory = "1 GB" } }
stages = [{ name = "one" }, { name = "two", parameters = ["late"], targets = ["z"] }]
quick = { set = { fixed = 1 }, stages.two.max_simulations = 50, scenarios.draws = 5 }
""".replace(", hold_out = []", ', sheet = "a"')
STRANGE = [
    *(0, -1, 0.5, 1e300, -1e-320, 2**62, math.inf, -math.inf, math.nan, True, False),
    *("", " ", ".", "..", "*", "**x", "[", "a\0b", "x" * 5000, "1 / week", "0 days", "~nobody/x"),
    *([], [[]], [1], ["a", 1], [1, 0], [{}], {}, {"a": {}}, {"": 1}, {"odds": "x"}, {"file": 1}),
]


def places(tree):
    keys = list(tree) if isinstance(tree, dict) else range(len(tree))
    for key in keys:
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def mutated(text, draw):
    if draw.random() < 0.25:
        at = draw.randrange(len(text))
        return (
            text[:at] + draw.choice(["", *"\"'[]{}=,.\n#\\ x9-"]) + text[at + draw.randint(0, 3) :]
        )
    document = tomllib.loads(text)
    parent, key = draw.choice(list(places(document)))
    action = draw.random()
    if action < 0.7:
        parent[key] = copy.deepcopy(draw.choice(STRANGE))
    elif action < 0.85 or isinstance(parent, list):
        del parent[key]
    else:
        parent[draw.choice([key[:-1], f"{key}.x", key.upper(), ""])] = parent.pop(key)
    return tomli_w.dumps(document)


def survive(file, count):
    """Load `count` mutations of a file, and return how many were refused."""
    text, refused, crashes = file.read_text(encoding="utf-8"), 0, []
    for seed in range(count):
        draw = random.Random(seed)
        file.write_text(mutated(text, draw), encoding="utf-8")
        try:
            saved = load_study(file.parent, quick=draw.random() < 0.5).to_dict()
        except InputError:
            refused += 1
        except Exception as error:
            crashes.append((seed, error))
        else:
            assert Study.from_dict(json.loads(json.dumps(saved))).to_dict() == saved, seed
    if crashes:
        raise ExceptionGroup(f"seeds {[seed for seed, _ in crashes]}", [e for _, e in crashes])
    return refused


def test_a_study_of_a_users_simulator(own):
    files = {"study.toml": OWN, "t.csv": "measure,race,value\ny,black,1\n", "scenarios.toml": ""}
    folder = own(files=files)
    assert len(load_study(folder, quick=True).priors) == 2
    assert 0.3 < survive(folder / "study.toml", 300 * EFFORT) / (300 * EFFORT) < 0.95


@pytest.mark.parametrize("name", ["study.toml", "model.toml"])
def test_a_copy_of_atlanta(tmp_path, name):
    folder = init_study(tmp_path / "city", "atlanta")
    assert survive(folder / name, 30 * EFFORT) > 10 * EFFORT
