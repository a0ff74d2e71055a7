"""HIV transmission by stage, attributed to the kind of partnership."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..measures.ratios import Flow, Measure, events, share, yearly
from ..partnerships.exposure import Sex, open_step, outside_infectiousness, risk_in_step
from ..process import provider_of
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import unknown_names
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
    HIV,
    MOST_PATHOGENS,
    ON_ART,
    ON_PREP,
    RECTAL,
    URETHRAL,
    sti_flag,
)
from ..state.pairs import direction, identity, is_female_and_serious, is_outside
from ..state.state import State
from ..state.world import World
from .common import HivTransmitter, risk_on_prep

_SUSCEPTIBILITY, _TRANSMISSIBILITY = range(2)
_RECEPTIVE, _INSERTIVE = range(2)


class ByPosition(Section):
    """By the position of the man who has the STI."""

    receptive: Multiplier = default(1)
    """A factor on the risk of HIV when he is receptive."""
    insertive: Multiplier = default(1)
    """A factor on the risk of HIV when he is insertive."""


class BySite(Section):
    rectal: ByPosition = default({})
    """For an STI of the rectum."""
    urethral: ByPosition = default({})
    """For an STI of the urethra."""


class Cofactor(Section):
    susceptibility: BySite = default({})
    """If the exposed man has the STI."""
    transmissibility: BySite = default({})
    """If the partner with HIV has it."""


class Effects(NamedTuple):
    """The factors by layer and by STI, and the infections by layer and in serious partnerships."""

    scales: Array
    cofactors: Array
    by_kind: Array
    serious: Array


class PartnershipHiv(HivTransmitter):
    """An act's risk is that of its position, times the stage, treatment, STI and condom factors.

    The two risks of an act in both positions add up. An outside partner has the mean infectiousness
    of his or her pool. After Beck et al. (2015), supplement 3.2.2 and 3.2.3.
    """

    class Parameters(Section):
        begins: Duration = default("0 years")
        """The time from the start of the run before which HIV does not pass."""
        receptive: ProbabilityTable
        """The risk to a receptive man, in a condomless act with an untreated, chronic case."""
        insertive: ProbabilityTable
        """The risk to an insertive man, in such an act."""
        vaginal: ProbabilityTable
        """The risk to a man in such an act of vaginal sex."""
        acute: Multiplier
        """A factor on the risk while the man with HIV is in the acute stage."""
        aids: Multiplier
        """A factor on the risk while he has AIDS."""
        on_art: MultiplierTable
        """A factor on the risk while he is on ART, by his attributes."""
        on_prep: MultiplierTable = default(1)
        """A factor on the risk while the uninfected man is on PrEP, by his attributes."""
        condom: Multiplier
        """A factor on the risk of an act with a condom."""
        stis: dict[str, Cofactor] = {}
        """By pathogen. Only the largest factor that applies to an act counts."""
        by_kind: dict[str, Multiplier] = {}
        """A factor by layer, which in a cohort is the process that formed the partnership."""

    counts = ("serious",)
    passes_from_outside = True

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        yield from unknown_names("stis", params.stis, config.providers("sti"))
        yield from unknown_names("by_kind", params.by_kind, config.layers(name))

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def of_kind(number: int) -> Callable[[State], Array]:
            return lambda sim: sim.store.arrays[f"{name}.by_kind"][number]

        flows = {
            kind: Flow(f"{name} in {kind}", of_kind(number))
            for number, kind in enumerate(config.layers(name))
        }
        if config.providers("cohort"):
            flows["serious"] = events("serious", name)
        for kind, flow in flows.items():
            words = f"{kind.replace('_', '-')} partnerships"
            yield yearly(f"hiv_infections.{kind}", f"HIV infections in {words}", flow)
            label = f"Share of HIV infections in {words}"
            yield share(f"hiv_source.{kind}", label, flow, events("hiv_infections"))

    def bind_step(self) -> Step:
        params, config = self.parameters, self.sim.config
        kinds = config.layers(self.name)
        scales = np.array([params.by_kind.get(kind, 1.0) for kind in kinds], float)
        cofactors = np.ones((2, MOST_PATHOGENS, 2, 2))  # By effect, pathogen, site and position.
        for name, cofactor in params.stis.items():
            cofactors[:, config.providers("sti").index(name)] = [
                [(site.receptive, site.insertive) for site in (effect.rectal, effect.urethral)]
                for effect in (cofactor.susceptibility, cofactor.transmissibility)
            ]
        shape = (len(kinds), self.tally.shape[1])
        by_kind = self.sim.store.array(f"{self.name}.by_kind", np.int64, shape)
        sex = provider_of(self, "acts").sex
        return self.bind(_transmit, sex, Effects(scales, cofactors, by_kind, self.tally))

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1


@helper
def _cofactor(cofactors: Array, exposed: int, source: int, position: int) -> float:
    """Return the largest factor of the STIs in two statuses, for the exposed man's position."""
    largest = -1.0
    for number in range(MOST_PATHOGENS):
        for site in (RECTAL, URETHRAL):
            flag = sti_flag(number, site)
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
def _transmit(world: World, params: Record, sex: Sex, effects: Effects) -> None:
    open_step(world, sex)
    step = world.clock[0].step
    for index in sex.hiv_pairs[: sex.now.hiv_pairs]:
        pair = sex.pairs[index]
        source, exposed, theirs, is_open = direction(world, pair, HIV)
        if not is_open or (world.chart[source].infected_at == step and not is_outside(pair)):
            continue
        man, his = world.men[exposed], world.status[exposed]
        factor = effects.scales[pair.layer]
        if is_outside(pair):
            factor *= outside_infectiousness(sex, pair)
        else:
            factor *= _infectiousness(world, params, source)
        if his & ON_PREP:
            factor *= risk_on_prep(world, params.on_prep, exposed)
        receiving = factor * _cofactor(effects.cofactors, his, theirs, _RECEPTIVE)
        inserting = factor * _cofactor(effects.cofactors, his, theirs, _INSERTIVE)
        vaginal = inserting * value_for(params.vaginal, man)
        receiving *= value_for(params.receptive, man)
        inserting *= value_for(params.insertive, man)
        is_female, is_serious = is_female_and_serious(pair)
        bare = (inserting, receiving, inserting + receiving)
        if is_female:  # Every act is vaginal, and one in both positions is anal too.
            bare = (vaginal, vaginal, vaginal + inserting)
        risk = risk_in_step(world, sex, pair, exposed, bare, params.condom)
        if uniform(derive(params.stream, step), identity(pair)) < risk:
            infect_with_hiv(world, exposed)
            effects.by_kind[pair.layer, man.stratum] += 1
            effects.serious[0, man.stratum] += is_serious
