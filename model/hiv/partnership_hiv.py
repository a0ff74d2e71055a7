"""HIV transmission in `partnerships`, by stage, and attributed to the kind of partnership."""

from collections.abc import Callable, Iterable

import numpy as np

from ..measures.ratios import Flow, Measure, events, share, yearly
from ..partnerships.cohort.kinds import Pathogen, Source, unknown_names
from ..partnerships.cohort.records import (
    Cohort,
    can_transmit,
    cohort_of,
    is_outside,
    partner_status,
    risk_in_step,
)
from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import (
    Duration,
    Multiplier,
    MultiplierTable,
    ProbabilityTable,
    Section,
    default,
)
from ..state.actions import infect_with_hiv
from ..state.flags import (
    ACUTE,
    AIDS,
    FIRST_RECTAL,
    HIV,
    MOST_PATHOGENS,
    ON_ART,
    ON_PREP,
    RECTAL_TO_URETHRAL,
)
from ..state.state import State
from ..state.world import World

_SUSCEPTIBILITY, _TRANSMISSIBILITY = range(2)
_RECEPTIVE, _INSERTIVE = range(2)


class ByPosition(Section):
    """By the position of the man who has the STI."""

    receptive: Multiplier = default(1)
    insertive: Multiplier = default(1)


class BySite(Section):
    rectal: ByPosition = default({})
    urethral: ByPosition = default({})


class Cofactor(Section):
    susceptibility: BySite = default({})
    """If the exposed man has the STI."""
    transmissibility: BySite = default({})
    """If the partner with HIV has it."""


class PartnershipHiv(CompiledProcess):
    """An act's risk is that of its position, times the stage, treatment, STI and condom factors."""

    class Parameters(Section):
        begins: Duration = default("0 years")
        receptive: ProbabilityTable
        insertive: ProbabilityTable
        vaginal: ProbabilityTable
        """Of one condomless act with an untreated, chronically infected partner."""
        acute: Multiplier
        aids: Multiplier
        on_art: MultiplierTable
        on_prep: MultiplierTable = default(1)
        """By the attributes of the uninfected man."""
        condom: Multiplier
        stis: dict[str, Cofactor] = {}
        """By pathogen. Only the largest factor that applies to an act counts."""
        by_kind: dict[str, Multiplier] = {}
        """By the process that formed the partnership."""

    counts = ("serious",)
    follows = ("partnerships",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        yield from unknown_names("stis", params.stis, config.names_of(Pathogen))
        yield from unknown_names("by_kind", params.by_kind, config.names_of(Source))

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def of_kind(number: int) -> Callable[[State], Array]:
            return lambda sim: sim.store.arrays[f"{name}.by_kind"][number]

        flows = {
            kind: Flow(f"{name} in {kind}", of_kind(number))
            for number, kind in enumerate(config.names_of(Source))
        }
        for kind, flow in (flows | {"serious": events("serious", name)}).items():
            words = f"{kind.replace('_', '-')} partnerships"
            yield yearly(f"hiv_infections.{kind}", f"HIV infections in {words}", flow)
            label = f"Share of HIV infections in {words}"
            yield share(f"hiv_source.{kind}", label, flow, events("hiv_infections"))

    def bind_step(self) -> Step:
        params, config = self.parameters, self.sim.config
        kinds = config.names_of(Source)
        scales = np.array([params.by_kind.get(kind, 1.0) for kind in kinds], float)
        cofactors = np.ones((2, MOST_PATHOGENS, 2, 2))  # By effect, pathogen, site and position.
        for name, cofactor in params.stis.items():
            cofactors[:, config.names_of(Pathogen).index(name)] = [
                [(site.receptive, site.insertive) for site in (effect.rectal, effect.urethral)]
                for effect in (cofactor.susceptibility, cofactor.transmissibility)
            ]
        shape = (len(kinds), self.tally.shape[1])
        by_kind = self.sim.store.array(f"{self.name}.by_kind", np.int64, shape)
        return self.bind(_transmit, cohort_of(self.sim), scales, cofactors, by_kind, self.tally)

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1


@helper
def _cofactor(cofactors: Array, exposed: int, source: int, position: int) -> float:
    """Return the largest factor of the STIs in two statuses, for the exposed man's position."""
    largest = -1.0
    for number in range(MOST_PATHOGENS):
        for site in range(2):
            flag = FIRST_RECTAL << (number + RECTAL_TO_URETHRAL * site)
            if exposed & flag:
                largest = max(largest, cofactors[_SUSCEPTIBILITY, number, site, position])
            if source & flag:
                largest = max(largest, cofactors[_TRANSMISSIBILITY, number, site, 1 - position])
    return 1.0 if largest < 0 else largest


@helper
def _infectiousness(world: World, params: Record, man: int) -> float:
    status = world.status[man]
    stage = params.acute if status & ACUTE else params.aids if status & AIDS else 1.0
    return stage * value_for(params.on_art, world.men[man]) if status & ON_ART else stage


@kernel
def _transmit(
    world: World,
    params: Record,
    cohort: Cohort,
    scales: Array,
    cofactors: Array,
    by_kind: Array,
    serious: Array,
) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    for index in range(cohort.used[0]):
        pair = cohort.rows[index]
        one, other = world.status[pair.first], partner_status(world, pair)
        if not (one ^ other) & HIV or not can_transmit(pair, one, other):
            continue
        from_first = one & HIV != 0
        source, exposed = (pair.first, pair.second) if from_first else (pair.second, pair.first)
        if from_first if is_outside(pair) else world.chart[source].infected_at == step:
            continue
        if is_outside(pair):
            factor = cohort.pools[np.uint8(pair.female), pair.partner_race].infectiousness
        else:
            factor = _infectiousness(world, params, source)
        factor *= scales[pair.kind]
        man, his, theirs = world.men[exposed], world.status[exposed], one if from_first else other
        if his & ON_PREP:
            factor *= value_for(params.on_prep, man)
        receiving = factor * _cofactor(cofactors, his, theirs, _RECEPTIVE)
        inserting = factor * _cofactor(cofactors, his, theirs, _INSERTIVE)
        vaginal = inserting * value_for(params.vaginal, man)
        receiving *= value_for(params.receptive, man)
        inserting *= value_for(params.insertive, man)
        if from_first:  # The risks are by the first man's position.
            inserting, receiving = receiving, inserting
        risk = risk_in_step(pair, step, inserting, receiving, vaginal, params.condom)
        if uniform(key, pair.key) < risk:
            infect_with_hiv(world, exposed)
            by_kind[pair.kind, man.stratum] += 1
            serious[0, man.stratum] += pair.serious
