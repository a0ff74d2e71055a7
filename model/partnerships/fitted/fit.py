"""Fitting the formation coefficients, by matching simulated statistics to their targets.

The networks run with demography alone, in a population of steady size. Each round lets them
settle, measures them and takes a Newton step, and the later rounds are averaged. A penalty keeps
the coefficients of targets that conflict from running away: those targets are missed instead.
"""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...config import ModelConfig
from ...runtime.cache import cache_folder, source_digest
from ...runtime.compiling import Array
from ...schema.model import Model
from ...simulation import Simulation
from .census import LayerCensus, survey
from .layout import Layout
from .parameters import LEVERS
from .terms import terms_of
from .ties import DEATH
from .weights import LayerFit

Fit = dict[str, LayerFit]

_MEN = 10_000  # Rates are per man, so one fit serves any size of population.
_STAND_IN = "stand-in for disease"
_ROUNDS, _AVERAGED_ROUNDS = 30, 16
_SETTLING, _MEASURED = 0.22, 0.14  # Shares of the years that a man spends in the population.
_CENSUSES = 16
_PENALTY_AT_SLACK, _PENALTY_POWER, _RIDGE = 0.05, 5, 0.002
_DAMPING, _LONGEST_STEP = 0.03, 0.7
_MOST_FITS_IN_MEMORY = 64


def fitted(config: Model, layout: Layout) -> Fit:
    """Return the fit for a model's networks: from memory, from disk, or made now."""
    inputs = _inputs(config, layout)
    key = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:24]
    if key not in config.fits:
        method = source_digest(Path(__file__).with_name("networks.py"))
        file = cache_folder() / "networks" / f"{key}-{method}.json"
        try:
            fit = json.loads(file.read_text())
        except (OSError, ValueError):
            fit = _fit(inputs, key)
            _keep(fit, file)
        if len(config.fits) >= _MOST_FITS_IN_MEMORY:
            config.fits.popitem()
        config.fits[key] = fit
    return config.fits[key]


def _inputs(config: Model, layout: Layout) -> dict[str, Any]:
    """Return the part of a model that its networks depend on, which is itself a model.

    Shares and mortality are taken as written, so that a trend in them costs no further fit.
    """
    raw = config.basis | {"networks": config.raw["networks"]}
    mortality = [name for name in config.providers("mortality") if name != _STAND_IN]
    tables = [config.sections["networks"].disease_mortality]
    tables += [config.sections[name].rate for name in mortality]
    used = {"race", "role", *(each.name for each in layout.cell_attributes)}
    used |= {each.name for table in tables for each in table.attributes}
    for name in reversed(config.shares):
        if name in used:
            used |= {each.name for each in config.shares[name].attributes}
    oldest_entrant = raw.get("arrivals", {}).get("oldest_age")
    population = {key: value for key, value in raw["population"].items() if key != "real_size"}
    networks = {key: value for key, value in raw["networks"].items() if key != "own_deaths"}
    for name in layout.layers:
        networks[name] = {key: value for key, value in networks[name].items() if key not in LEVERS}
    return {
        "processes": ["ageing", *mortality, "arrivals", "networks"],
        "time": {"step": raw["time"].get("step", "1 week"), "years": 1},
        "population": population | {"size": _MEN},
        "attributes": {name: v for name, v in raw.get("attributes", {}).items() if name in used},
        **{name: raw[name] for name in mortality},
        "arrivals": {"rate": f"{1 / config.population.span} / year", "oldest_age": oldest_entrant},
        "networks": networks,
    }


def _keep(fit: Fit, file: Path) -> None:
    with contextlib.suppress(OSError):  # A full disk costs a refit, no more.
        file.parent.mkdir(exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(fit))
        draft.replace(file)


def _fit(inputs: dict[str, Any], key: str) -> Fit:
    disease = {"kind": "mortality", "rate": inputs["networks"].get("disease_mortality", "0 / year")}
    processes = [*inputs["processes"][:-1], _STAND_IN, "networks"]
    config = ModelConfig.from_mapping({**inputs, "processes": processes, _STAND_IN: disease})
    layout = Layout(config.sections["networks"].layers, config.attributes)
    guesses = {name: np.array([t.guess for t in terms_of(layout, name)]) for name in layout.layers}
    coefficients = dict(guesses)
    deaths = {name: np.zeros(len(layout.duration_kinds(name)[0])) for name in layout.layers}
    lifetime = config.population.span * config.steps_per_year
    config.fits[key] = _as_fit(coefficients, deaths)
    sim = Simulation(config, seed=0)
    history = []
    for _ in range(_ROUNDS):
        config.fits[key] = _as_fit(coefficients, deaths)
        sim.connect()
        start = sim.now + round(_SETTLING * lifetime)
        layers, endings = survey(sim, start, start + round(_MEASURED * lifetime), _CENSUSES)
        for name, census in zip(layout.layers, layers, strict=True):
            step = _newton_step(census, coefficients[name] - guesses[name])
            coefficients[name] = coefficients[name] + step
            deaths[name] = endings[census.index, : len(deaths[name]), DEATH]
        history.append((dict(coefficients), dict(deaths)))
    settled = history[-_AVERAGED_ROUNDS:]
    return _as_fit(
        {name: np.mean([each[name] for each, _ in settled], axis=0) for name in layout.layers},
        {name: np.mean([each[name] for _, each in settled], axis=0) for name in layout.layers},
    )


def _as_fit(coefficients: dict[str, Array], deaths: dict[str, Array]) -> Fit:
    # Rounding hides the last bits, in which linear algebra libraries differ.
    return {
        name: {"coefficients": values.round(6).tolist(), "deaths": deaths[name].round(9).tolist()}
        for name, values in coefficients.items()
    }


def _newton_step(census: LayerCensus, drift: Array) -> Array:
    """Return the step that balances each statistic's shortfall against its penalty."""
    free = np.array([not term.is_prohibition for term in census.terms])
    slack = np.array([term.slack for term in census.terms])
    wanted = census.targets * census.bases
    size = np.maximum(wanted, 1.0)
    stiffness = _PENALTY_AT_SLACK * np.abs(drift / slack) ** (_PENALTY_POWER - 1) / slack
    ridge = _RIDGE / slack
    shortfall = wanted - census.totals - size * (stiffness + ridge) * drift
    slope = census.response + np.diag(size * (_PENALTY_POWER * stiffness + ridge + _DAMPING))
    step = np.zeros(len(drift))
    step[free] = np.linalg.lstsq(slope[np.ix_(free, free)], shortfall[free], rcond=None)[0]
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
