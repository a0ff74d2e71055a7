"""Target against simulated, for every statistic of a model's networks."""

import math
from typing import Any

import numpy as np

from ...config import ModelConfig
from ...simulation import Simulation
from ...state.flags import ALIVE
from ...state.world import ROLE, VERSATILE
from .census import survey
from .networks import Networks
from .ties import BREAK_UP, DEATH

_MEASURED_SHARE = 1 / 3
_CENSUSES = 60
_RUNS = 6


def network_table(config: ModelConfig, seed: int = 1) -> list[dict[str, Any]]:
    """Run the whole model and measure its networks over the last third of the burn-in.

    Each row has `layer`, `statistic`, `target`, `simulated` (the mean of a few runs) and `miss`,
    relative to the target. Rates are per week and durations in weeks. A duration is time in
    partnership over break-ups and deaths: a man who ages out leaves the model, not his partner.
    There are no rows for a model whose partnerships are not fitted to such statistics.
    """
    if "networks" not in config.classes:
        return []
    runs = [_measure(Simulation(config, seed * _RUNS + run)) for run in range(_RUNS)]
    rows = []
    for (layer, statistic), (target, _, _) in runs[0].items():
        total, base = np.sum([run[layer, statistic][1:] for run in runs], axis=0).tolist()
        simulated = total / base if base else math.nan
        miss = simulated / target - 1 if target else simulated
        row = {"layer": layer, "statistic": statistic, "target": target, "simulated": simulated}
        rows.append(row | {"miss": miss})
    return rows


def forbidden_ties(networks: Networks) -> int:
    """Count the ties that break a rule: roles, caps, the same man, the same pair, the absent."""
    pairs, world = networks.records(), networks.sim.world
    first, second = pairs["first"], pairs["second"]
    role = world.men["level"][:, ROLE]
    broken = (first == second) | ((role[first] == role[second]) & (role[first] != VERSATILE))
    broken |= (world.status[first] & world.status[second] & ALIVE) == 0
    count = int(broken.sum())
    for index, name in enumerate(networks.layout.layers):
        if name in networks.layout.caps:
            ends = np.sort(np.column_stack([first, second])[pairs["layer"] == index], axis=1)
            count += len(ends) - len(np.unique(ends, axis=0))
            count += int((np.bincount(ends.ravel()) > networks.layout.caps[name]).sum())
    return count


def _measure(sim: Simulation) -> dict[tuple[str, str], tuple[float, float, float]]:
    """Return the target, total and base of each statistic in one run."""
    networks = sim.processes["networks"]
    week = sim.config.time.step.steps_in("week")
    end = sim.config.burn_in_steps
    layers, endings = survey(sim, round(end * (1 - _MEASURED_SHARE)), end, _CENSUSES)
    found: dict[tuple[str, str], tuple[float, float, float]] = {}
    for (name, layer), census in zip(networks.layout.layers.items(), layers, strict=True):
        for term, total, base in zip(census.terms, census.totals, census.bases, strict=True):
            unit = week if term.is_rate else 1.0
            found[name, term.name] = (float(term.target * unit), total * unit, base)
        if layer.is_lasting:
            kinds, durations, _ = networks.layout.duration_kinds(name)
            ended = endings[census.index][:, [BREAK_UP, DEATH]].sum(axis=1) * census.exposure
            for kind, label in enumerate(kinds):
                target, weeks = float(durations[kind] / week), census.exposure[kind] / week
                found[name, f"duration.{label}"] = (target, weeks, ended[kind])
    found["all", "forbidden_ties"] = (0.0, forbidden_ties(networks), 1.0)
    return found
