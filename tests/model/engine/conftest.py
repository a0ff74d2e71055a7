import copy
import tomllib
from importlib.resources import files

import numpy as np
import pytest

from cascadefit.model import ModelConfig, Simulation

# Sections that tests start from. One small network serves them all, so it is fitted once.
SECTIONS = {
    "ageing": {},
    "mortality": {"rate": "0 / year"},
    "arrivals": {"rate": "0.1 / year"},
    "initial_hiv": {"prevalence": 1, "diagnosed": 0, "shortest": "20 weeks", "longest": "20 weeks"},
    "hiv_testing": {"rate": "0.05 / week", "window": "21 days"},
    "art": {"start_rate": "0.2 / week", "stop_rate": "0 / week", "restart_rate": "0 / week"},
    "viral_load": {
        "time_to_peak": "45 days",
        "peak": 6.886,
        "time_to_set_point": "45 days",
        "set_point": 4.5,
        "on_art": 1.5,
        "change": "0.25 / week",
        "aids_if_never_treated": "520 weeks",
        "aids_after_time_off_art": "780 weeks",
        "aids_peak": 7,
        "time_to_aids_peak": "104 weeks",
    },
    "networks": {
        "main": {
            "mean_degree": 0.6,
            "max_degree": 3,
            "duration": "20 weeks",
            "men_with_degree": {"2+": 0.1},
            "same": {"race": 0.8},
            "degree_by": {"race": {"black": 0.7}},
        },
        "onetime": {
            "contact_rate": "0.2 / week",
            "sqrt_age_gap": 0.25,
            "rate_by": {"total": {"1+": "0.3 / week"}},
        },
    },
    "acts": {
        "frequency": {"main": "2 / week"},
        "condom": {"all": {"layers": ["main", "onetime"], "intercept": -50}},
    },
    "sti": {
        "acquisition": {"rectal": 0, "urethral": 0},
        "condom": 0.3,
        "symptomatic": {"rectal": 0, "urethral": 0},
        "treated": {"symptomatic": 0.9, "asymptomatic": 0},
        "duration": "20 weeks",
        "treated_duration": "2 weeks",
        "initial_prevalence": 0,
    },
    "prep_quota": {"begins": "0 years"},
    "prep": {"stop_rate": "0 / week"},
}


def _config(*processes, size=10_000, step="1 week", attributes=None, **sections):
    raw = {
        "processes": list(processes),
        "time": {"step": step, "years": 5},
        "population": {"size": size, "entry_age": 20, "exit_age": 30, "age_groups": [20, 25]},
        "attributes": {
            "race": {"black": 0.4, "white": 0.6},
            "role": {"insertive": 0.2, "receptive": 0.3, "versatile": 0.5},
            **(attributes or {}),
        },
    }
    for name in processes:
        raw[name] = copy.deepcopy(SECTIONS.get(name, {})) | sections.get(name, {})
    return ModelConfig.from_mapping(raw)


@pytest.fixture(scope="session")
def small_config():
    """Build a config of the named processes, with keywords that override their sections."""
    return _config


@pytest.fixture(scope="session")
def start():
    """Start a simulation of such a config."""
    return lambda *processes, seed=1, **changes: Simulation(_config(*processes, **changes), seed)


@pytest.fixture(scope="session")
def bundled():
    """Load the model of a bundled study."""

    def load(name):
        path = files("cascadefit.workflows") / "studies" / name / "model.toml"
        return ModelConfig.from_mapping(tomllib.loads(path.read_text(encoding="utf-8")))

    return load


@pytest.fixture(scope="session")
def assert_share():
    """Assert that a boolean sample agrees with a probability, within four standard errors."""

    def check(sample, probability):
        sample = np.asarray(sample)
        assert sample.size > 100
        error = np.sqrt(probability * (1 - probability) / sample.size)
        assert sample.mean() == pytest.approx(probability, abs=4 * error + 1e-12)

    return check
