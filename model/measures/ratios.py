"""What a process can offer to measure: ratios of stocks and flows, by race and age group."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

from ..runtime.compiling import Array
from ..state.flags import ALIVE
from ..state.state import State
from ..state.world import COUNTS

PER_100_PERSON_YEARS = "per 100 person-years"


@dataclass(frozen=True)
class Stock:
    """Something counted at a census, summed over the living.

    Attributes
    ----------
    key
        Its name in messages.
    of
        Takes the simulation, and returns a truth value or a number for every slot, as does
        ``lambda sim: sim.processes[name].columns["reached"]``.
    at_end
        Whether a window has the last of its censuses, and not their mean.
    """

    key: str
    of: Callable[[State], Array]
    at_end: bool = False


@dataclass(frozen=True)
class Flagged(Stock):
    """The men with just the `wanted` flags among those `examined`, and any of `any_of`.

    They are quick to count.
    """

    examined: int = 0
    wanted: int = 0
    any_of: int = ALIVE


@dataclass(frozen=True)
class Summed(Stock):
    """A stock that is the sum of some `rows` of a table, which has a column for each stratum.

    `of` gives the table. A census calls it once, however many stocks have it.
    """

    rows: tuple[int, ...] = ()


@dataclass(frozen=True)
class Flow:
    """Events counted as they happen. `of` gives the total so far in each stratum."""

    key: str
    of: Callable[[State], Array]
    by_subgroup: bool = True  # False if it may be counted before a man's subgroups are known.


def identity(source: Stock | Flow) -> Hashable:
    """Return what two sources share if a census need count only one.

    Anyone may choose the key of a plain stock, so there the key says nothing.
    """
    if isinstance(source, Flagged | Summed | Flow):
        return source.key
    return id(source.of), source.at_end


@dataclass(frozen=True)
class Ratio:
    """Numerators over denominators, each summed.

    A flow is its events per year, so a flow over a stock is a rate per person-year. If
    `of_everyone`, the denominators count every race and age, whichever the statistic names.
    """

    numerators: tuple[Stock | Flow, ...]
    denominators: tuple[Stock | Flow, ...] = ()
    of_everyone: bool = False


@dataclass(frozen=True)
class Measure:
    """A named sum of ratios, times `scale`."""

    name: str
    label: str
    kind: Literal["share", "rate", "real"]
    ratios: tuple[Ratio, ...]
    scale: float = 1.0
    unit: str = ""

    @property
    def is_count(self) -> bool:
        """Whether it counts men, or their events in a year."""
        return self.unit in ("men", "a year") and not any(each.denominators for each in self.ratios)


def men_with(flags: int = 0, without: int = 0) -> Stock:
    """Return the stock of living men who have all of `flags` and none of `without`."""
    wanted, examined = ALIVE | flags, ALIVE | flags | without

    def of(sim: State) -> Array:
        return (sim.world.status & examined) == wanted

    return Flagged(f"status {flags}-{without}", of, examined=examined, wanted=wanted)


def men_with_any(any_of: int, flags: int = 0) -> Stock:
    """Return the stock of living men who have any of `any_of`, and all of `flags`."""
    wanted = ALIVE | flags

    def of(sim: State) -> Array:
        return (sim.world.status & wanted == wanted) & (sim.world.status & any_of > 0)

    return Flagged(f"status {flags}+{any_of}", of, examined=wanted, wanted=wanted, any_of=any_of)


def events(count: str, process: str | None = None) -> Flow:
    """Return the flow that a process counts under this name, or one of the shared COUNTS."""
    if process is None:
        row = COUNTS.index(count)
        return Flow(count, lambda sim: sim.world.tally[row] + sim.world.adjustments[row])
    return Flow(f"{process} {count}", lambda sim: sim.processes[process].counted(count))


def share(name: str, label: str, who: Stock | Flow, among: Stock | Flow) -> Measure:
    """Return the share that `who` are of `among`."""
    return Measure(name, label, "share", (Ratio((who,), (among,)),))


def mean(name: str, label: str, values: Stock | Flow, among: Stock, unit: str = "") -> Measure:
    """Return the mean of a quantity that is never negative."""
    return Measure(name, label, "rate", (Ratio((values,), (among,)),), unit=unit)


def incidence(name: str, label: str, *parts: tuple[Flow, Stock]) -> Measure:
    """Return events per 100 person-years at risk, summed over the parts."""
    ratios = tuple(Ratio((flow,), (at_risk,)) for flow, at_risk in parts)
    return Measure(name, label, "rate", ratios, 100.0, PER_100_PERSON_YEARS)


def pooled_rate(name: str, label: str, flows: Iterable[Flow], at_risk: Iterable[Stock]) -> Measure:
    """Return all these events per 100 of all these person-years."""
    ratio = Ratio(tuple(flows), tuple(at_risk))
    return Measure(name, label, "rate", (ratio,), 100.0, PER_100_PERSON_YEARS)


def yearly(name: str, label: str, *flows: Flow) -> Measure:
    """Return the number of events a year: among real men, if the model has a `real_size`."""
    return Measure(name, label, "rate", (Ratio(flows),), unit="a year")


def headcount(name: str, label: str, who: Stock) -> Measure:
    """Return a number of men: of real men, if the model has a `real_size`."""
    return Measure(name, label, "rate", (Ratio((who,)),), unit="men")
