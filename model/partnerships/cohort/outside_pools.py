"""The infections of partners outside the cohort, which follow those of the men who age out."""

from collections.abc import Iterable

import numpy as np

from ...process import CompiledProcess, provider_of
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...schema.attributes import Table
from ...schema.model import Model
from ...schema.needs import ERROR, before, unknown_names
from ...schema.packing import pack
from ...schema.parameters import (
    Duration,
    Multiplier,
    MultiplierTable,
    Probability,
    ProbabilityTable,
    RateTable,
    Section,
    default,
)
from ...state.flags import ALIVE, FIRST_STI, HIV
from ...state.pairs import is_outside
from ...state.world import RACE, World
from .covariates import not_by_race
from .records import Cohort, draw_infections

_MEN, _WOMEN = range(2)
_HIV = -1

# One prevalence among the men of a race. The rows are HIV in each band, and then each STI. The
# state is the change from `initial`, so a scenario that alters that moves the prevalence with it.
ROW = np.dtype(
    [("initial", "f8"), ("growth", "f8"), ("size", "f8"), ("weight", "f8"), ("pathogen", "i8")],
    align=True,
)


class Band(Section):
    """An age band of older men. As many leave it as enter."""

    size: MultiplierTable
    """The men in the band, for each man of the starting population."""
    weight: Multiplier
    """The band's relative part of the male partners."""
    hiv: ProbabilityTable
    """HIV prevalence in the band at the start."""
    growth: RateTable
    """New infections in the band for each infected man."""


class BySex(Section):
    men: ProbabilityTable
    """The share among male partners, by race."""
    women: ProbabilityTable
    """The share among female partners, by race."""


class Infectiousness(Section):
    men: MultiplierTable
    """The factor for a male partner, by race."""
    women: MultiplierTable
    """The factor for a female partner, by race."""


class StiPool(BySex):
    """Prevalence. The bands count as one, and a woman's infection is genital."""

    rectal_share: Probability
    """The share of the men's infections that are rectal. The rest are urethral."""
    growth: RateTable = default("0 / year")
    """New infections less recoveries, for each infected man."""


class OutsidePools(CompiledProcess):
    """Prevalence by race among older men and among women. That of women is constant.

    In each step a band's prevalence p gains ``growth * p + leavers * (p of entrants - p) / size``,
    where the leavers are the men who age out of the cohort. After Beck et al. (2015), supplement
    equations 45, 47 and 51.
    """

    class Parameters(Section):
        begins: Duration = default("0 years")
        """Prevalence is as given until then. Partners of the time then have theirs drawn anew."""
        bands: dict[str, Band]
        """From the youngest, which the cohort ages into."""
        women_hiv: ProbabilityTable
        """HIV prevalence among female partners, by race."""
        diagnosed: BySex
        """The share diagnosed, of partners with HIV."""
        infectiousness: Infectiousness
        """The mean over infected partners, relative to untreated chronic infection."""
        stis: dict[str, StiPool] = {}

    needs = ("cohort", before("ageing", ERROR))  # It must see who is about to leave.
    provides = ("outside_infections",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        yield from unknown_names("stis", params.stis, config.providers("sti"))
        yield from not_by_race(dict(_tables(params)))
        if not sum(band.weight for band in params.bands.values()):
            yield "bands: give at least one, with a weight above zero."
        for key, band in params.bands.items():
            if not band.size.values.all():
                yield f"bands.{key}.size: it must be above zero."

    def bind_step(self) -> Step:
        params, config = self.parameters, self.sim.config
        races = len(config.races)
        bands, stis = params.bands.values(), params.stis.values()
        numbers = [config.providers("sti").index(name) for name in params.stis]

        def by_race(tables: Iterable[Table]) -> Array:
            return np.array([np.full(races, table.values) for table in tables])

        cohort = provider_of(self, "cohort").cohort
        pools = cohort.pools[:, :races]
        pools["hiv"][_WOMEN] = params.women_hiv.values
        for field in ("diagnosed", "infectiousness"):
            pools[field] = by_race([getattr(params, field).men, getattr(params, field).women])
        for number, sti in zip(numbers, stis, strict=True):
            pools["sti"][_WOMEN, :, number] = sti.women.values
            pools["rectal_share"][_MEN, :, number] = sti.rectal_share

        rows = np.zeros((len(bands) + len(stis), races), ROW)
        rows["initial"] = by_race([*(band.hiv for band in bands), *(sti.men for sti in stis)])
        rows["growth"] = by_race(each.growth for each in (*bands, *stis))
        sizes = by_race(band.size for band in bands) * config.population.size
        rows["size"] = [*sizes, *(sizes.sum(axis=0) for _ in stis)]
        weights = np.array([[band.weight] for band in bands])
        rows["weight"][: len(bands)] = weights / weights.sum()
        rows["pathogen"] = np.array([_HIV] * len(bands) + numbers)[:, None]
        change = self.sim.store.array(f"{self.name}.change", np.float64, rows.shape)
        params = pack(None, first_update=round(params.begins) + 1)
        return self.sim.bind(_update, params, cohort, rows, change, np.zeros(races))


def _tables(value: object, path: str = "") -> Iterable[tuple[str, Table]]:
    if isinstance(value, Table):
        yield path.removeprefix("."), value
    elif isinstance(value, Section | dict):
        for key, item in dict(value).items():
            yield from _tables(item, f"{path}.{key}")


@helper
def _prevalence(rows: Array, change: Array, row: int, race: int) -> float:
    return min(max(rows[row, race].initial + change[row, race], 0.0), 1.0)


@helper
def _publish(cohort: Cohort, rows: Array, change: Array) -> None:
    for race in range(rows.shape[1]):
        pool = cohort.pools[_MEN, race]
        pool.hiv = 0.0
        for row in range(len(rows)):
            prevalence = _prevalence(rows, change, row, race)
            pool.hiv += rows[row, race].weight * prevalence
            if rows[row, race].pathogen != _HIV:
                pool.sti[rows[row, race].pathogen] = prevalence


@helper
def _turn_over(world: World, exit_age: int, rows: Array, change: Array, moving: Array) -> None:
    """Grow each prevalence, and replace as many men of each band as age out of the cohort."""
    leavers = 0
    for race in range(len(moving)):
        moving[race] = 0
    for man in range(len(world.men)):
        if world.clock[0].step - world.men[man].born_at == exit_age and world.status[man] & ALIVE:
            world.due[leavers] = man
            leavers += 1
            moving[world.men[man].level[RACE]] += 1
    for row in range(len(rows) - 1, -1, -1):  # Oldest first, so each takes from last step's.
        pathogen = rows[row, 0].pathogen
        from_cohort = row == 0 or pathogen != _HIV
        for race in range(len(moving)):
            cell, prevalence = rows[row, race], _prevalence(rows, change, row, race)
            entering = 0.0 if from_cohort else _prevalence(rows, change, row - 1, race)
            prevalence += (
                prevalence * cell.growth + moving[race] * (entering - prevalence) / cell.size
            )
            change[row, race] = prevalence - cell.initial
        flags = HIV if pathogen == _HIV else FIRST_STI << pathogen
        for index in range(leavers if from_cohort else 0):
            man = world.due[index]
            race = world.men[man].level[RACE]
            change[row, race] += (world.status[man] & flags != 0) / rows[row, race].size


@kernel
def _update(
    world: World, params: Record, cohort: Cohort, rows: Array, change: Array, moving: Array
) -> None:
    if world.clock[0].step >= params.first_update:
        _turn_over(world, cohort.habits.exit_age, rows, change, moving)
    _publish(cohort, rows, change)
    if world.clock[0].step == params.first_update:
        for index in range(cohort.used[0]):
            if is_outside(cohort.rows[index]):
                draw_infections(cohort, cohort.rows[index])
