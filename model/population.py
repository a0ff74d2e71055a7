"""Giving new men their slots, ages and attributes."""

from typing import TYPE_CHECKING

import numpy as np

from .chance import stream_key, uniforms
from .compiling import Array
from .world import AGE, ALIVE, CHANGED, INSERTIVE, INSERTS, RACE, RECEIVES, RECEPTIVE, ROLE

if TYPE_CHECKING:
    from .simulation import Simulation


def found_population(sim: "Simulation") -> None:
    """Fill the first slots with the starting population, evenly spread over all ages."""
    population = sim.config.population
    slots = np.arange(int(population.size))
    give_identities(sim, slots)
    draw_men(sim, slots, population.entry_age, population.exit_age)
    world = sim.world
    world.men["holds_slot"][slots] = True
    world.status[slots] |= ALIVE | CHANGED
    world.changed[0] = world.clock["alive"] = len(slots)
    world.changed[1 : len(slots) + 1] = slots


def give_identities(sim: "Simulation", slots: Array) -> None:
    """Blank these slots, and number the men who will take them."""
    sim.store.reset(slots)
    sim.world.men["identity"][slots] = sim.world.clock["entrants"][0] + np.arange(len(slots))
    sim.world.clock["entrants"] += len(slots)


def draw_men(sim: "Simulation", slots: Array, youngest: float, oldest: float) -> None:
    """Draw ages and attributes for men who have not yet entered.

    `born_at` is set as if they entered at step 0. Each draw is keyed by the man's identity, so
    drawing again after a change of parameters alters only what the change must alter.
    """
    config = sim.config
    men = sim.world.men.take(slots)

    identities = men["identity"].astype(np.uint64)

    def draw(purpose: str) -> Array:
        return uniforms(stream_key(sim.seed, f"population.{purpose}"), identities)

    first, last = (round(age * config.steps_per_year) for age in (youngest, oldest))
    steps_lived = first + (draw("age") * (last - first)).astype(int)
    men["born_at"] = -steps_lived
    men["insertivity"] = draw("insertivity")
    for attribute in config.attributes.values():
        if attribute.first_ages:
            starts = np.round(np.array(attribute.first_ages) * config.steps_per_year)
            men["level"][:, attribute.index] = np.searchsorted(starts, steps_lived, "right") - 1
    for name, shares in config.shares.items():
        cumulative = shares.values.cumsum(axis=-1) / shares.values.sum(axis=-1, keepdims=True)
        given = tuple(men["level"][:, each.index] for each in shares.attributes)
        chance = draw(name)
        passed = (limit[given] <= chance for limit in np.moveaxis(cumulative, -1, 0)[:-1])
        men["level"][:, config.attributes[name].index] = sum(passed)
    age_groups = len(config.attributes["age"].levels)
    men["stratum"] = men["level"][:, RACE].astype(int) * age_groups + men["level"][:, AGE]
    sim.world.men.put(slots, men)
    role = men["level"][:, ROLE]
    sim.world.status[slots] = INSERTS * (role != RECEPTIVE) | RECEIVES * (role != INSERTIVE)
    for process in sim.processes.values():
        process.enter(slots)
