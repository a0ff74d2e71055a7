"""Offering PrEP by point of entry: an STI diagnosis, any STI test, or the community."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..measures.ratios import Measure, events, yearly
from ..process import CompiledProcess, provider_of
from ..runtime.chance import derive, pick, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section, default, number
from ..state.actions import start_prep, take_hiv_test
from ..state.flags import ALIVE, DIAGNOSED, ON_PREP, PREP_INDICATED
from ..state.world import NEVER, World

_AT_DIAGNOSIS, _AT_TEST, _IN_COMMUNITY, _UPTAKE = range(4)
PerDiagnosis = Annotated[float, PlainValidator(number(0, 10_000))]


class PrepEntry(CompiledProcess):
    """Men who are approached take an HIV test, and may start PrEP if negative and indicated.

    Only men with no HIV diagnosis who are not on PrEP are approached. The effort at every point of
    entry is counted in approaches for each STI diagnosis among such men in the same step, so equal
    values approach equal numbers. After Kasaie et al. (2019), appendix 1.7.
    """

    class Parameters(Section):
        begins: Duration = default("0 years")
        """The time from the start of the run before which nobody is approached."""
        at_diagnosis: Probability = default(0)
        """The share approached, of the men diagnosed with an STI in this step."""
        at_test: PerDiagnosis = default(0)
        """Approaches for each STI diagnosis among the men tested in this step, while they last."""
        in_community: PerDiagnosis = default(0)
        """Approaches for each STI diagnosis among all men."""
        uptake: ProbabilityTable
        """The chance that an approached man starts PrEP, if he tests negative and is indicated."""

    state = {"approached_at": np.int32}
    counts = ("approaches",)
    needs = ("hiv_testing", "prep_indications", "sti", wants("prep"))
    provides = ("prep_start",)
    read_by_man = ("uptake",)

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        order, indicator = list(config.classes), config.provider("prep_indications", name)
        if order.index(indicator) < order.index(last := config.providers("sti")[-1]):
            yield f"kind: put '{indicator}' after '{last}', or a diagnosis indicates men too late."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield yearly("prep_approaches", "Men approached for PrEP", events("approaches", name))

    def first_step(self) -> int:
        params = self.parameters
        if not params.at_diagnosis + params.at_test + params.in_community:
            return -NEVER
        return max(int(params.begins) + 1, provider_of(self, "prep_indications").first_step())

    def bind_step(self) -> Step:
        window = self.sim.config.test_window(self.name)
        return self.bind(_offer, self.columns["approached_at"], self.tally, window=window)


@helper
def _is_candidate(status: int) -> bool:
    return status & (ALIVE | DIAGNOSED | ON_PREP) == ALIVE


@helper
def _list_candidates(world: World, approached_at: Array, entry: int) -> int:
    """List in `world.due` the men who could still be approached at a point of entry."""
    step, count = world.clock[0].step, 0
    if entry == _IN_COMMUNITY:
        for man in range(len(world.status)):
            world.due[np.uint32(count)] = man
            count += _is_candidate(world.status[man]) & (approached_at[man] != step)
        return count
    seen = world.sti_seen[0] if world.clock[0].sti_seen_at == step else 0
    for man in world.sti_seen[1 : 1 + seen]:
        is_here = entry == _AT_TEST or world.chart[man].sti_treated_at == step
        world.due[np.uint32(count)] = man
        count += is_here & _is_candidate(world.status[man]) & (approached_at[man] != step)
    return count


@kernel
def _offer(world: World, params: Record, approached_at: Array, tally: Array) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    diagnoses = _list_candidates(world, approached_at, _AT_DIAGNOSIS)
    for entry, effort in enumerate((params.at_diagnosis, params.at_test, params.in_community)):
        wanted = int(effort * diagnoses + uniform(derive(key, entry), 0))  # Rounded at random.
        left = _list_candidates(world, approached_at, entry) if wanted else 0
        for nth in range(min(wanted, left)):
            place = pick(derive(derive(key, entry), 1 + nth), left)[0]
            man = world.due[place]
            left -= 1
            world.due[place] = world.due[left]
            approached_at[man] = step
            tally[0, world.men[man].stratum] += 1
            take_hiv_test(world, man, params.window)
            accepts = uniform(derive(key, _UPTAKE), man) < value_for(params.uptake, world.men[man])
            if accepts and world.status[man] & PREP_INDICATED:
                start_prep(world, man)
