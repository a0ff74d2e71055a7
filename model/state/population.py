"""Giving new men their slots, ages and attributes."""

import numpy as np

from ..runtime.balance import spacing, trait_draw
from ..runtime.chance import stream_key, uniform
from ..runtime.compiling import Array, bind, kernel
from .flags import ALIVE, CHANGED, INSERTS, RECEIVES
from .state import State
from .world import AGE, INSERTIVE, RACE, RECEPTIVE, ROLE, World


def found_population(sim: State) -> None:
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
    for process in sim.running():
        process.enter(slots)


def give_identities(sim: State, slots: Array) -> None:
    """Blank these slots, and number the men who will take them."""
    sim.store.reset(slots)
    sim.world.men["identity"][slots] = sim.world.clock["entrants"][0] + np.arange(len(slots))
    sim.world.clock["entrants"] += len(slots)
    sim.world.clock["slots_used"] = slots.max(initial=sim.world.clock["slots_used"][0] - 1) + 1


def draw_men(sim: State, slots: Array, youngest: float, oldest: float) -> None:
    """Draw ages and attributes for men who have not yet entered.

    `born_at` is set as if they entered at step 0. Each draw is keyed by the man's identity, so
    drawing again after a change of parameters alters only what the change must alter.
    """
    config, men = sim.config, sim.world.men
    slots = slots.astype(np.uint32)

    def key(purpose: str) -> int:
        return stream_key(sim.seed, f"population.{purpose}")

    year = config.steps_per_year
    ages = round(youngest * year), round(oldest * year)
    bind(
        _draw_traits,
        men,
        slots,
        key("age"),
        key("insertivity"),
        *ages,
        spacing(AGE, sim.reduced_noise),
    )()
    place_by_age(sim, slots)
    for name, shares in config.shares.items():
        cumulative = shares.values.cumsum(axis=-1).reshape(-1, shares.values.shape[-1])
        parents = np.array([(each.index, len(each.levels)) for each in shares.attributes], int)
        index = config.attributes[name].index
        draws = key(name), spacing(index, sim.reduced_noise)
        bind(_draw_level, men, slots, index, *draws, parents.reshape(-1, 2), cumulative)()
    derive_from_levels(sim, slots)
    for process in sim.running():
        process.draw_ahead(slots)


def place_by_age(sim: State, slots: Array) -> None:
    """Give men who have not yet entered the levels that follow from their age."""
    config, slots = sim.config, slots.astype(np.uint32)
    for attribute in config.attributes.values():
        if attribute.first_ages:
            starts = np.array([round(age * config.steps_per_year) for age in attribute.first_ages])
            bind(_set_age_level, sim.world.men, slots, attribute.index, starts)()


def derive_from_levels(sim: State, slots: Array) -> None:
    """Give men who have not yet entered the stratum and the flags that their levels imply."""
    sim.bind(_derive, slots.astype(np.uint32), len(sim.config.attributes["age"].levels))()


@kernel
def _draw_traits(
    men: Array,
    slots: Array,
    age_key: int,
    insertivity_key: int,
    youngest: int,
    oldest: int,
    apart: float,
) -> None:
    for slot in slots:
        man = men[slot]
        man.born_at = -youngest - int(
            trait_draw(age_key, man.identity, apart) * (oldest - youngest)
        )
        man.insertivity = uniform(insertivity_key, man.identity)


@kernel
def _set_age_level(men: Array, slots: Array, attribute: int, starts: Array) -> None:
    for slot in slots:
        level = 0
        while level + 1 < len(starts) and starts[level + 1] <= -men[slot].born_at:
            level += 1
        men[slot].level[attribute] = level


@kernel
def _draw_level(
    men: Array,
    slots: Array,
    attribute: int,
    key: int,
    apart: float,
    parents: Array,
    cumulative: Array,
) -> None:
    """Draw from the row of `cumulative` for a man's levels of the `parents` (attribute, size)s."""
    for slot in slots:
        man, row, level = men[slot], 0, 0
        for nth in range(len(parents)):
            row = row * parents[nth, 1] + man.level[parents[nth, 0]]
        height = trait_draw(key, man.identity, apart) * cumulative[row, -1]
        for nth in range(cumulative.shape[1] - 1):
            level += cumulative[row, nth] <= height
        man.level[attribute] = level


@kernel
def _derive(world: World, slots: Array, age_groups: int) -> None:
    for slot in slots:
        man = world.men[slot]
        man.stratum = man.level[RACE] * age_groups + man.level[AGE]
        role = man.level[ROLE]
        world.status[slot] = INSERTS * (role != RECEPTIVE) | RECEIVES * (role != INSERTIVE)
