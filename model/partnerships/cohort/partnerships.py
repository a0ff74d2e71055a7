"""Keeping the partnerships of a cohort: habits, dissolution and each man's degree."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ...measures.ratios import Measure, Stock, men_with, share
from ...runtime.chance import derive, uniform
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...schema.model import Model
from ...schema.needs import ERROR, before, unknown_names, wants
from ...schema.packing import pack
from ...schema.parameters import (
    Duration,
    Frequency,
    Multiplier,
    MultiplierTable,
    Probability,
    Section,
    default,
    number,
    timed,
)
from ...schema.units import DAYS_PER_YEAR
from ...state.flags import ALIVE, ANY_CEASED, CHANGED
from ...state.pairs import is_outside
from ...state.world import RACE, World
from ..exposure import open_sex
from ..regression import MOST_RACES
from ..source import PairSource
from .records import ENDING, PARTNERSHIP, POOL, POOLS_SHAPE, Cohort, note_partners

_ENDS = -1
_HIGHEST_DEGREE = 255


class Partnerships(PairSource):
    """Keeps the partnerships that `pair_formation` and `outside_partners` form, and their acts.

    Each ends at one over its own mean length. Its acts in a step are Poisson at its own frequency,
    with its own shares of positions and of condoms; one night is one act. A man's desired role is
    his `role`, or uniform between the two if that is versatile. After Beck et al. (2015),
    supplement 2.3 and 2.4.
    """

    class Parameters(Section):
        desired_frequency: Frequency
        """Desired acts: the mean of an exponential over men. Two men average theirs."""
        desire_by: MultiplierTable = default(1)
        """A factor on a man's desired frequency, by his attributes at entry."""
        without_desire: Annotated[float, PlainValidator(number(0, 0.99))] = default(0)
        """The share of men whose desired frequency is zero. The others make up the mean."""
        frequency_sd: Frequency
        """The sd of a partnership's frequency of acts, around what is desired."""
        frequency_by_exclusivity: Annotated[
            float, PlainValidator(timed(is_rate=True, lower=-30, upper=30))
        ]
        """Acts added for each unit of exclusivity: the distance of the receptive share from a
        half."""
        mean_exclusivity: Probability
        """The exclusivity, from 0 to 0.5, at which nothing is added."""
        role_sd: Multiplier
        """The sd of a pair's receptive share of acts, before it is cut to lie from 0 to 1."""
        both_ways: Probability
        """The chance that an act is in both positions, unless the pair has just one."""
        anal_with_women: Probability
        """The chance that an act with a woman is anal as well as vaginal."""
        shortest: Duration
        """The least mean length of a partnership that lasts."""
        after_ageing_out: str | None = None
        """The kind that a partnership becomes when one man ages out. Without it, it ends."""

    state = {"desire": np.float32, "degree": np.uint8, "partner_bits": np.int64}
    # It must see who is about to leave.
    needs = (wants("ageing"), before("ageing", ERROR), wants("new_partners"))
    provides = ("pairs", "acts", "cohort")
    at_entry = ("without_desire", "desire_by*")
    measures_contacts = False

    @classmethod
    def layers(cls, name: str, config: Model) -> dict[str, bool]:
        sources = config.providers("new_partners")
        return {each: config.sections[each].length is not None for each in sources}

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if len(config.races) > MOST_RACES:
            yield f"kind: it allows {MOST_RACES} races at most."
        if (kind := config.sections[name].after_ageing_out) is not None:
            lasting = [layer for layer, lasts in cls.layers(name, config).items() if lasts]
            yield from unknown_names("after_ageing_out", [kind], lasting)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield from super().measures(name, config)
        partnered = Stock("partnered", lambda sim: sim.processes[name].cohort.degree > 0)
        yield share("partnered", "With a lasting partner", partnered, men_with())

    def bind_step(self) -> Step:
        config, store = self.sim.config, self.sim.store
        becomes = self.parameters.after_ageing_out
        habits = pack(
            self.parameters.model_copy(update={"after_ageing_out": None}),
            days_per_step=DAYS_PER_YEAR / config.steps_per_year,
            exit_age=round(config.population.exit_age * config.steps_per_year),
            becomes=_ENDS if becomes is None else config.providers("new_partners").index(becomes),
        )
        self.cohort = Cohort(
            used=store.array(f"{self.name}.used", np.int64, (1,)),
            rows=store.array(f"{self.name}.rows", PARTNERSHIP, (store.slots,)),
            habits=habits,
            pools=store.array(f"{self.name}.pools", POOL, POOLS_SHAPE),
            **self.columns,
        )
        self.listed, self.length = self.cohort.rows, self.cohort.used
        self.sex = open_sex(self, self.cohort.pools, stream=self.stream, both_ways=1)
        return self.sim.bind(_carry_over, self.cohort)

    def draw_ahead(self, men: Array) -> None:
        rest = 1 - self.parameters.without_desire
        desire = np.maximum(np.log(rest) - np.log1p(-self.lifetime_draw(men, "desire")), 0) / rest
        self.columns["desire"][men] = desire * self.value(self.parameters.desire_by, men)


@helper
def _continues(world: World, habits: Record, pair: Record) -> bool:
    """Return whether a partnership goes on. A man who ages out becomes an outside partner."""
    if pair.length == 0 or not world.status[pair.first] & world.status[pair.second] & ALIVE:
        return False
    if uniform(derive(pair.key, ENDING), world.clock[0].step) * pair.length < 1.0:
        return False
    born_by = world.clock[0].step - habits.exit_age  # Such a man is about to leave.
    first_stays = world.men[pair.first].born_at > born_by
    second_stays = world.men[pair.second].born_at > born_by
    if first_stays == second_stays or habits.becomes == _ENDS:
        return first_stays and second_stays
    if second_stays:
        pair.first, pair.second = pair.second, pair.first
        pair.first_degree = pair.second_degree
        pair.receptive = 1.0 - pair.receptive
    pair.outside_status = world.status[pair.second] & ~ANY_CEASED
    pair.partner_race = world.men[pair.second].level[RACE]
    pair.second, pair.second_degree, pair.layer = pair.first, 0, habits.becomes
    return True


@helper
def _add_partner(cohort: Cohort, man: int) -> None:
    cohort.degree[man] = min(cohort.degree[man] + 1, _HIGHEST_DEGREE)


@kernel
def _carry_over(world: World, cohort: Cohort) -> None:
    for man in range(len(cohort.degree)):
        cohort.degree[man] = 0
        cohort.partner_bits[man] = 0
    kept = 0
    for index in range(cohort.used[0]):
        pair = cohort.rows[index]
        if not _continues(world, cohort.habits, pair):
            continue
        if not is_outside(pair):
            note_partners(cohort, pair.first, pair.second)
        if pair.serious or not pair.oral_only:
            _add_partner(cohort, pair.first)
            if not is_outside(pair):
                _add_partner(cohort, pair.second)
        cohort.rows[kept] = pair
        kept += 1
    cohort.used[0] = kept
    # No partnership now names a man who has left, so his slot may be given to another.
    for index in range(world.changed[0]):
        world.status[world.changed[index + 1]] &= ~CHANGED
    world.changed[0] = 0
