"""Anal sex within partnerships and one-time contacts."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from pydantic import Field

from ..process import SteplessProcess, provider_of
from ..runtime.chance import stream_key
from ..runtime.compiling import Array, Record
from ..schema.model import Model
from ..schema.needs import unknown_names
from ..schema.packing import Same, copy_of
from ..schema.parameters import (
    Frequency,
    Multiplier,
    Probability,
    ProbabilityTable,
    Section,
    default,
)
from ..schema.settings import SUM_TOLERANCE
from .act_counts import QUANTILES, highest_counts
from .condoms import CONDOM_USE, MOST_HABITS
from .exposure import open_sex
from .regression import (
    MOST_RACES,
    PREDICTOR,
    CondomRegression,
    Regression,
    add_up,
    highest_prediction,
)

_BOUNDED_YEARS = 20

BEHAVIOUR = np.dtype(  # Of one layer.
    [
        ("is_one_act", "?"),
        ("rate", PREDICTOR),  # Of the log of the mean count in a step.
        ("condom", CONDOM_USE),
        ("most_acts", "u1", (QUANTILES,)),  # By the quantile of the count.
    ],
    align=True,
)


class Habit(Section):
    """The `share` of partnerships that `use` a condom in a given share of their acts."""

    share: Probability
    """The share of the layer's partnerships that have this habit. The shares sum to 1."""
    use: Probability
    """The chance of a condom in each of their acts."""


class Acts(SteplessProcess):
    """Anal sex in each layer: how many acts a pair has, which use a condom, and in which position.

    Acts in a step are Poisson with mean ``frequency * scale * exp(rate regression)``. Each is
    protected with ``logistic(condom regression)``, or by the pair's habit. Of two versatile men,
    each is insertive in proportion to his insertivity. After Jenness et al. (2021), appendix 4;
    disclosure follows Jenness et al. (2017), and habits Khanna et al.
    """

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

    needs = ("layers",)
    provides = ("acts",)
    read_by_man = ("insists_on_condom.*", "risk_compensation")

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params, layers = config.sections[name], config.layers(name, "layers")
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
            yield from unknown_names(place, [layer], layers)
        for layer in layers:
            if layers[layer] and layer not in params.frequency:
                yield f'frequency: give one for {layer}, such as "1 / week".'
            has_regression = any(layer in each.layers for each in params.condom.values())
            if has_regression == (layer in params.condom_habits):
                yield f"condom: give {layer} either a regression or condom_habits."

    def connect(self) -> None:
        super().connect()
        config, population = self.sim.config, self.sim.config.population
        bounded_for = _BOUNDED_YEARS * config.steps_per_year
        behaviour = _behaviour(
            Same(self.parameters),
            tuple(config.layers(self.name, "layers")),
            len(config.races),
            bounded_for / config.time.step.steps_in("week"),
            (population.entry_age - 1, population.exit_age + 1),
        )
        rules = copy_of(behaviour)
        rules["condom"]["stream"] = stream_key(self.stream, "partnerships")
        self.sex = open_sex(
            provider_of(self, "layers"),
            rules,
            stream=self.stream,
            both_ways=self.parameters.both_ways,
            bounded_for=bounded_for,
        )


@lru_cache(maxsize=16)
def _behaviour(
    section: Same, layers: tuple[str, ...], races: int, weeks: float, ages: tuple[float, float]
) -> Array:
    """Return each layer's BEHAVIOUR but for its stream. It is bounded for these weeks and ages."""
    params = section.value
    behaviour = np.zeros(len(layers), BEHAVIOUR)
    for record, layer in zip(behaviour, layers, strict=True):
        add_up(params.rate.values(), layer, races, record["rate"])
        _fill_condom_use(params, record["condom"], layer, races)
        record["is_one_act"] = layer not in params.frequency
        record["most_acts"] = 1
        if layer in params.frequency:
            frequency = params.frequency[layer] * params.scale
            record["rate"]["by_care"] += math.log(frequency) if frequency else -math.inf
            highest = min(highest_prediction(record["rate"], weeks, ages), 50)
            record["most_acts"] = highest_counts(math.exp(highest))
    return behaviour


def _fill_condom_use(params: Acts.Parameters, use: Record, layer: str, races: int) -> None:
    add_up(params.condom.values(), layer, races, use["regression"])
    use["disclosure"] = params.disclosure.get(layer, 0)
    use["when_disclosed"] = sum(r.disclosed for r in params.condom.values() if layer in r.layers)
    habits = params.condom_habits.get(layer, {}).values()
    shares = np.cumsum([habit.share for habit in habits])
    use["habits"] = len(habits)
    use["habit_limits"][: len(habits)] = shares / shares[-1:]
    use["habit_use"][: len(habits)] = [habit.use for habit in habits]
    if layer in params.insists_on_condom:
        params.insists_on_condom[layer].pack_into(use["insists"])
    params.risk_compensation.pack_into(use["compensates"])
    by_men = use["insists"]["largest"] or use["compensates"]["largest"]
    use["leeway"] = math.inf if habits or use["when_disclosed"] or by_men else 0
