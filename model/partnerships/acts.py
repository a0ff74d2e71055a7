"""Anal sex within partnerships and one-time contacts."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from pydantic import Field

from ...errors import suggestion
from ..process import CompiledProcess
from ..runtime.chance import derive, stream_key
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.parameters import (
    Frequency,
    Multiplier,
    Probability,
    ProbabilityTable,
    Section,
    default,
)
from ..schema.settings import SUM_TOLERANCE
from ..state.flags import (
    ANY_RECTAL,
    ANY_STI,
    FIRST_RECTAL,
    HIV,
    INSERTS,
    RECEIVES,
    RECTAL_TO_URETHRAL,
)
from ..state.state import State
from ..state.world import World
from .act_counts import count_table, highest_counts
from .condoms import MOST_HABITS
from .exposure import BEHAVIOUR, ENCOUNTER, STEP, Sex, keep_active
from .fitted.networks import networks_of
from .regression import MOST_RACES, CondomRegression, Regression, add_up, highest_prediction

_BOUNDED_YEARS = 20


class Habit(Section):
    """The `share` of partnerships that `use` a condom in a given share of their acts."""

    share: Probability
    use: Probability


class Acts(CompiledProcess):
    """Sets how pairs behave, and at each step lists those between whom an infection could pass."""

    class Parameters(Section):
        frequency: dict[str, Frequency]
        """Acts in a partnership, by layer. A one-time contact left out is exactly one act."""
        scale: Multiplier = default(1)
        """A factor on every `frequency`."""
        rate: dict[str, Regression] = Field(default_factory=dict)
        """Regressions for the log of a factor on `frequency`."""
        condom: dict[str, CondomRegression] = Field(default_factory=dict)
        """Regressions for the log odds that an act is protected."""
        condom_habits: dict[str, dict[str, Habit]] = Field(default_factory=dict)
        """In place of a regression, by layer: habits, of which each partnership draws one."""
        insists_on_condom: dict[str, ProbabilityTable] = Field(default_factory=dict)
        """By layer, the chance that a man has an act protected whatever his partner wants."""
        risk_compensation: ProbabilityTable = default(0)
        """The share of condom use that is given up when a man is on PrEP."""
        disclosure: dict[str, Probability] = Field(default_factory=dict)
        """By layer, the chance that a diagnosed man tells a new partner."""
        both_ways: Probability = default(0)
        """The chance that two versatile men take both positions in one act."""

    follows = ("networks",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params, layers = config.sections[name], config.sections["networks"].layers
        if len(config.races) > MOST_RACES:
            yield f"condom: regressions take at most {MOST_RACES} races."
        by_layer = ("frequency", "condom_habits", "insists_on_condom", "disclosure")
        named = [(key, layer) for key in by_layer for layer in getattr(params, key)]
        for layer, habits in params.condom_habits.items():
            total = sum(habit.share for habit in habits.values())
            if abs(total - 1) > SUM_TOLERANCE or len(habits) > MOST_HABITS:
                yield f"condom_habits.{layer}: give up to {MOST_HABITS} shares that sum to 1."
        for part in ("rate", "condom"):
            for key, regression in getattr(params, part).items():
                named += [(f"{part}.{key}.layers", layer) for layer in regression.layers]
                axes = (*regression.same_race.attributes, *regression.different_race.attributes)
                if any(axis.name != "race" for axis in axes):
                    yield f"{part}.{key}: give same_race and different_race by race alone."
        for key, regression in params.rate.items():
            for layer in set(regression.layers) & set(layers) - set(params.frequency):
                yield f"rate.{key}: {layer} is exactly one act, unless you give it a frequency."
        for place, layer in named:
            if layer not in layers:
                yield f"{place}: there is no layer '{layer}'. {suggestion(layer, layers)}"
        for layer in layers:
            if layers[layer].is_lasting and layer not in params.frequency:
                yield f'frequency: give one for {layer}, such as "1 / week".'
            has_regression = any(layer in each.layers for each in params.condom.values())
            if has_regression == (layer in params.condom_habits):
                yield f"condom: give {layer} either a regression or condom_habits."

    def bind_step(self) -> Step:
        networks = networks_of(self.sim)
        pairs = networks.ties.pairs
        self.sex = Sex(
            now=self.sim.store.array(f"{self.name}.now", STEP, (1,)),
            pairs=pairs,
            behaviour=self._behaviour(list(networks.layout.layers)),
            counts=count_table(),
            routes=_route_table(),
            hiv_pairs=np.empty(len(pairs) + 1, np.uint32),
            sti_pairs=np.empty(len(pairs) + 1, ENCOUNTER),
            shortlist=np.empty(2 * len(pairs) + 1, np.uint32),
        )
        self.sex.now["both_ways"] = self.parameters.both_ways
        bounded = _BOUNDED_YEARS * self.sim.config.steps_per_year
        return self.bind(_find_discordant, self.sex, networks.ties.lengths, bounded=bounded)

    def _behaviour(self, layers: list[str]) -> Array:
        params, config = self.parameters, self.sim.config
        races = len(config.races)
        weeks = _BOUNDED_YEARS * config.steps_per_year / config.time.step.steps_in("week")
        ages = (config.population.entry_age - 1, config.population.exit_age + 1)
        behaviour = np.zeros(len(layers), BEHAVIOUR)
        for record, layer in zip(behaviour, layers, strict=True):
            add_up(params.rate.values(), layer, races, record["rate"])
            self._fill_condom_use(record["condom"], layer, races)
            record["is_one_act"] = layer not in params.frequency
            record["most_acts"] = 1
            if layer in params.frequency:
                frequency = params.frequency[layer] * params.scale
                record["rate"]["by_care"] += math.log(frequency) if frequency else -math.inf
                highest = min(highest_prediction(record["rate"], weeks, ages), 50)
                record["most_acts"] = highest_counts(math.exp(highest))
        return behaviour

    def _fill_condom_use(self, use: Record, layer: str, races: int) -> None:
        params = self.parameters
        add_up(params.condom.values(), layer, races, use["regression"])
        use["stream"] = stream_key(self.stream, "partnerships")
        use["disclosure"] = params.disclosure.get(layer, 0)
        use["when_disclosed"] = sum(
            r.disclosed for r in params.condom.values() if layer in r.layers
        )
        habits = params.condom_habits.get(layer, {}).values()
        shares = np.cumsum([habit.share for habit in habits])
        use["habits"] = len(habits)
        use["habit_limits"][: len(habits)] = shares / shares[-1:]
        use["habit_use"][: len(habits)] = [habit.use for habit in habits]
        if layer in params.insists_on_condom:
            params.insists_on_condom[layer].pack_into(use["insists"])
        params.risk_compensation.pack_into(use["compensates"])
        by_men = use["insists"]["largest"] or use["compensates"]["largest"]
        use["is_plain"] = not (habits or use["when_disclosed"] or by_men)


def sex_of(sim: State) -> Sex:
    """Return the acts of a simulation, for a process that follows `acts`."""
    acts = sim.processes["acts"]
    assert isinstance(acts, Acts)
    return acts.sex


@kernel
def _find_discordant(world: World, params: Record, sex: Sex, lengths: Array) -> None:
    now, step = sex.now[0], world.clock[0].step
    now.key = derive(params.stream, step)
    now.bounded_since = step - params.bounded
    now.pairs = lengths[0].all
    hiv_pairs = infected = 0
    # Every index is written, and kept by moving past it: a branch here would be mispredicted.
    for index in range(now.pairs):
        one, other = world.status[sex.pairs[index].first], world.status[sex.pairs[index].second]
        sex.hiv_pairs[np.uint64(hiv_pairs)] = sex.shortlist[np.uint64(infected)] = index
        hiv_pairs += (one ^ other) & HIV != 0
        infected += (one | other) & ANY_STI != 0
    now.hiv_pairs = hiv_pairs
    now.sti_pairs = _list_encounters(world, sex, sex.shortlist[:infected])


@helper
def _sites_and_roles(status: int) -> int:
    return np.uint8(np.uint32(status) // np.uint32(INSERTS))  # type: ignore[return-value]


@cache
def _route_table() -> Array:
    """Return an ENCOUNTER's `routes`, over FIRST_RECTAL, by each man's `_sites_and_roles`."""
    status = np.arange(256) * INSERTS
    top, bottom = status[:, None], status
    fits = (top & INSERTS > 0) & (bottom & RECEIVES > 0)
    passable = ((top >> RECTAL_TO_URETHRAL ^ bottom) & ANY_RECTAL) * fits // FIRST_RECTAL
    return (passable << RECTAL_TO_URETHRAL | passable.T).astype(np.uint8, order="C")


@helper
def _list_encounters(world: World, sex: Sex, indices: Array) -> int:
    count = 0
    for index in indices:
        one, other = world.status[sex.pairs[index].first], world.status[sex.pairs[index].second]
        routes = sex.routes[_sites_and_roles(one), _sites_and_roles(other)]
        encounter = sex.sti_pairs[np.uint64(count)]
        encounter.index, encounter.routes = index, routes * FIRST_RECTAL
        count += routes != 0
    return keep_active(world, sex, sex.sti_pairs, count)
