"""Discounted costs and QALYs, as outcomes of each scenario, and what they rest on in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...messages import Problems, quoted
from ...model.interventions.programme_totals import MEN_REACHED
from ...model.interventions.scenario_programme import ScenarioProgramme
from ...model.prep.prep_product import PrepProduct
from ...model.sti.doxy_pep import DoxyPep
from ..wording import in_sentence
from .comparisons import COST_PER_INFECTION, MORE
from .descriptions import CostsInfo
from .drawn import Drawn
from .outcomes import Outcome, Quantity, Readings, stacked
from .place import INFECTIONS, RESOURCES, STATES, Place
from .prices import Price, Spending, in_words, read_price, reading_of
from .schema import CostsTable, QalysTable
from .summaries import Values

if TYPE_CHECKING:
    from .own_outcomes import OwnOutcomes

#: The reading that holds the present value of a scenario's own spending.
PROGRAMME = ("programme", ())
#: Health states, each with the states and counts whose men are in it too.
_OVERLAPS = {
    "with_hiv": ("undiagnosed", "not_on_art", "on_art", "art_users"),
    "on_art": ("art_users",),
}


@dataclass(frozen=True)
class Term:
    """A discounted count of the statistic or health state `name`, and what one of it is worth."""

    name: str
    label: str
    count: Quantity
    price: Price

    def __call__(self, readings: Readings) -> Values:
        price = readings[reading_of(self.price)] if isinstance(self.price, Drawn) else self.price
        return self.count(readings) * price


@dataclass(frozen=True)
class Economics:
    """How scenarios are valued.

    Attributes
    ----------
    prices, later_costs
        What is paid within the horizon, and for those who are alive at its end.
    utilities, losses, later_qalys
        QALYs lived and lost within the horizon, and still to come at its end.
    cases
        The discounted infections, or other cases, that scenarios avert.
    spending
        Each scenario's own costs, with those of base.
    """

    place: Place | OwnOutcomes
    costs: CostsTable
    qalys: QalysTable | None
    thresholds: list[float]
    prices: list[Term]
    later_costs: list[Term]
    utilities: list[Term]
    losses: list[Term]
    later_qalys: list[Term]
    cases: Term | None
    spending: Mapping[str, Sequence[Spending]]

    @property
    def drawn(self) -> tuple[Drawn, ...]:
        """The prices, utilities and programme costs that have a distribution."""
        terms = (*self.prices, *self.later_costs, *self.utilities, *self.losses, *self.later_qalys)
        amounts = [term.price for term in terms]
        amounts += [each.amount for spent in self.spending.values() for each in spent]
        return tuple(dict.fromkeys(each for each in amounts if isinstance(each, Drawn)))

    def given(self, scenario: str, seed: int, draws: Sequence[int]) -> Readings:
        """Return the readings that need no simulation: drawn prices, and the programme's cost."""
        values = {each: each.values(seed, draws) for each in self.drawn}
        spent = np.zeros(len(draws))
        for each in self.spending[scenario]:
            amount = values[each.amount] if isinstance(each.amount, Drawn) else each.amount
            spent += amount * each.discounted_times(self.place.window, self.costs.discount_rate)
        return {PROGRAMME: spent} | {reading_of(each): found for each, found in values.items()}

    def cost(self, readings: Readings) -> Values:
        """Return the discounted cost of each run."""
        return readings[PROGRAMME] + _total([*self.prices, *self.later_costs], readings)

    def health(self, readings: Readings) -> Values:
        """Return each run's discounted QALYs or, if they are not valued, its cases negated."""
        if self.qalys is None and self.cases:
            return -self.cases(readings)
        lived = _total([*self.utilities, *self.later_qalys], readings)
        return lived - _total(self.losses, readings)

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """Yield the outcomes by name."""
        money, cost = self.costs.currency, self.cost
        valued = partial(Outcome, drawn=self.drawn)
        yield "place_cost", valued("Cost, discounted", money, "rate", cost)
        added = valued("Cost added, discounted", money, "real", cost, MORE, 0)
        yield "place_cost_difference", added
        if self.cases:
            words = f"Cost per {self._case} averted"
            both = partial(stacked, self.cases, cost)
            ratio = valued(words, money, "real", both, COST_PER_INFECTION)
            yield "cost_per_infection_averted", ratio
        if self.qalys:
            yield "place_qalys", valued("QALYs, discounted", "", "real", self.health)
            gained = valued("QALYs gained, discounted", "", "real", self.health, MORE, 0)
            yield "place_qalys_difference", gained
        for threshold in self.thresholds:
            words = f"Net monetary benefit at {in_words(threshold)}"
            benefit = valued(words, money, "real", partial(self._benefit, threshold), MORE, 0)
            yield f"net_benefit_{threshold:.15g}", benefit

    @property
    def _case(self) -> str:
        return "HIV infection" if self.cases and self.cases.name == INFECTIONS else "case"

    def _benefit(self, threshold: float, readings: Readings) -> Values:
        return threshold * self.health(readings) - self.cost(readings)

    def notes(self) -> Iterator[str]:
        """Yield what may make the valuation wrong."""
        if any(self.spending.values()) and self.place.is_sample:
            yield (
                "A programme's cost is added to the costs and effects of the simulated men alone. "
                "If it is the whole place's, give real_population, so that they are too."
            )
        priced = [term.name for term in self.prices]
        for users in _products(self.place) if "prep_users" in priced else ():
            if users not in priced:
                yield f"[costs.prices] has no {users}, so that product costs the same as pills."
        for terms, what, others in (
            (self.prices, "cost", [*self.later_costs, *_of_living_with_hiv(self.prices)]),
            (
                self.losses,
                "loss of QALYs",
                [*self.later_qalys, *self.utilities, *_of_living_with_hiv(self.losses)],
            ),
        ):
            if others and any(term.name == INFECTIONS for term in terms):
                yield (
                    f"Each HIV infection has a {what}, and so has the time that men live with HIV. "
                    "If the first is for a lifetime, that time is counted twice."
                )
        tables = {
            "[costs]": self.prices,
            "costs.after_horizon": self.later_costs,
            "qalys.lost": self.losses,
        }
        for table, terms in tables.items() if isinstance(self.place, Place) else ():
            names = {term.name for term in terms}
            for whole, parts in _OVERLAPS.items():
                if whole in names and (within := [x for x in parts if x in names]):
                    named = " and ".join(within).replace("art_users", "years of ART")
                    yield (
                        f"In {table}, the amount for {whole} is added to that for {named}, "
                        f"since those men are {whole} too."
                    )

    def unpriced(self, added: Sequence[str], spending: Sequence[Spending]) -> Iterator[str]:
        """Say so if a scenario with this `spending` gets the processes that it adds for nothing."""
        assert isinstance(self.place, Place)
        priced = {term.name.partition(".")[0] for term in self.prices}
        for name in () if spending else added:
            process = self.place.outcomes.model.classes[name]
            if process is ScenarioProgramme and MEN_REACHED not in priced:
                yield (
                    "reaching men costs nothing, apart from the tests, PrEP and ART that have a "
                    f"price. Give the scenario a cost or a yearly_cost, or price {MEN_REACHED}."
                )
            is_free = process is DoxyPep or (process is PrepProduct and "prep_users" not in priced)
            if is_free and f"{name}_users" not in priced:
                yield f"{name} costs nothing. Give {name}_users a price under [costs.prices]."

    def beyond_horizon(self) -> str:
        """Say what is counted after the horizon."""
        if not self.place.window.years:
            return "Nothing is counted beyond what the simulator returns."
        parts = {"costs": self.later_costs} | ({"QALYs": self.later_qalys} if self.qalys else {})
        said = [
            f"Later {what}, for each person at the end of the horizon: {_listed(terms)}."
            for what, terms in parts.items()
            if terms
        ]
        if left_out := " and ".join(what for what, terms in parts.items() if not terms):
            said.append(
                f"The {left_out} that follow the horizon of {self.place.window.years:g} years are "
                "left out, except as far as an event was given a lifetime value. That usually "
                "understates what prevention is worth."
            )
        return " ".join(said)

    def describe(self) -> CostsInfo:
        """Return what a reader of the results needs to know."""
        cases = self.cases.label if self.cases else ""
        return CostsInfo(
            discount_rate=self.costs.discount_rate,
            currency=self.costs.currency,
            prices={term.label: _usual(term.price) for term in self.prices},
            cases=cases,
            effect="QALYs gained" if self.qalys else f"{cases} averted",
            unit_of_effect="QALY gained" if self.qalys else f"{self._case} averted",
            willingness_to_pay=self.thresholds,
            beyond_horizon=self.beyond_horizon(),
            assumptions=list(self._assumptions()),
        )

    def _assumptions(self) -> Iterator[str]:
        window, rate = self.place.window, self.costs.discount_rate
        of_health = _health_rate(self.costs, self.qalys)
        if window.years:
            rates = f"Costs and effects are discounted by {100 * rate:g}% a year"
            if of_health != rate:
                rates = f"Costs are discounted by {100 * rate:g}% a year, and QALYs by "
                rates += f"{100 * of_health:g}%"
            yield f"{rates}, from the middle of each calendar year to the start."
        terms = [*self.prices, *self.utilities, *self.losses, *filter(None, [self.cases])]
        if undated := [term.label for term in terms if not self.place.is_dated(term.name)]:
            names = "; ".join(dict.fromkeys(undated))
            yield f"These have no year, and so are not discounted: {names}."
        for words, listed in (
            ("Prices, for each event or person-year", self.prices),
            ("Utilities", self.utilities),
            ("QALYs lost, for each event or person-year", self.losses),
        ):
            if listed:
                yield f"{words}: {_listed(listed)}."
        if any(self.spending.values()):
            yield "Whatever has no price costs nothing. Programmes' own costs are included."
        else:
            yield "Whatever has no price costs nothing, and no programme has a cost of its own."


def read_economics(
    costs: CostsTable | None,
    qalys: QalysTable | None,
    place: Place | OwnOutcomes,
    spending: Mapping[str, Sequence[Spending]],
    named: Mapping[str, Drawn],
) -> Economics | None:
    """Validate `[costs]` and `[qalys]`, and have their counts read in every branch."""
    if costs is None:
        if qalys or any(spending.values()):
            needs = "[qalys]" if qalys else "a scenario's cost"
            raise InputError(f"costs: {needs} needs this table too, with a discount_rate.")
        return None
    problems, health_rate = Problems(), _health_rate(costs, qalys)

    def terms(table: str, written: dict[str, Any], rate: float) -> list[Term]:
        found, is_utility = [], table == "qalys.utilities"
        is_later = table.endswith("after_horizon")
        if table.startswith("qalys") and (is_utility or is_later) and written:
            with problems.at(table):
                written = place.for_everyone(written)
        for key, value in written.items():
            with problems.at():
                price = read_price(f"{table}.{key}", value, named, 1 if is_utility else np.inf)
                name = RESOURCES[key][0] if table == "costs" else key
                with problems.at(f"{table}.{key}"):
                    count = (place.at_horizon if is_later else place.discounted)(name, rate)
                    found.append(Term(name, place.label(name), count, price))
        return found

    rate, valued = costs.discount_rate, qalys or QalysTable.model_validate({})
    effect = costs.effect or place.usual_effect
    cases = terms("costs.effect", {effect: 1}, rate) if effect else []
    prices = terms("costs", costs.resources(), rate) + terms("costs.prices", costs.prices, rate)
    economics = Economics(
        place=place,
        costs=costs,
        qalys=qalys,
        thresholds=_thresholds(costs.willingness_to_pay),
        prices=_each_product_once(prices, place),
        later_costs=terms("costs.after_horizon", costs.after_horizon, rate),
        utilities=terms("qalys.utilities", valued.utilities, health_rate),
        losses=terms("qalys.lost", valued.lost, health_rate),
        later_qalys=terms("qalys.after_horizon", valued.after_horizon, health_rate),
        cases=next(iter(cases), None),
        spending=spending,
    )
    problems.refuse()
    _check_complete(economics)
    return economics


def _each_product_once(prices: list[Term], place: Place | OwnOutcomes) -> list[Term]:
    """Take the years on each PrEP product that has its own price out of the years of PrEP."""
    priced = [term for term in prices if term.name in _products(place)]

    def on_pills(term: Term) -> Term:
        return replace(
            term,
            label="Years of PrEP, apart from products with their own price",
            count=lambda readings: term.count(readings) - sum(x.count(readings) for x in priced),
        )

    return [on_pills(term) if priced and term.name == "prep_users" else term for term in prices]


def _products(place: Place | OwnOutcomes) -> list[str]:
    """Return the statistics that count the users of further PrEP products."""
    classes = place.outcomes.model.classes if isinstance(place, Place) else {}
    return [f"{name}_users" for name, each in classes.items() if issubclass(each, PrepProduct)]


def _of_living_with_hiv(terms: Sequence[Term]) -> list[Term]:
    names = {*STATES, "art_users", "living_diagnosed"} - {"without_hiv"}
    return [term for term in terms if term.name in names]


def _check_complete(economics: Economics) -> None:
    names = [term.name for term in economics.prices]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"costs: {twice[0]} has two prices. Keep one.")
    if not (names or economics.later_costs or any(economics.spending.values())):
        raise InputError("costs: give at least one price, or give a scenario a cost of its own.")
    if economics.qalys and not (economics.utilities or economics.losses):
        raise InputError("qalys: give `utilities`, or the QALYs that are `lost`.")
    if not (economics.qalys or economics.cases):
        raise InputError(
            'costs: name the statistic that scenarios should lower, like effect = "cases", or '
            "add [qalys]."
        )


def _thresholds(written: Any) -> list[float]:
    given = written if isinstance(written, list) else [written]
    if not all(type(each) in (int, float) and 0 <= each < 1e15 for each in given):
        raise InputError(
            "costs.willingness_to_pay: give a number of zero or more, or a list like "
            f"[50000, 100000], not {quoted(written)}."
        )
    return sorted(set(map(float, given)))


def _health_rate(costs: CostsTable, qalys: QalysTable | None) -> float:
    own = qalys.discount_rate if qalys else None
    return costs.discount_rate if own is None else own


def _total(terms: Sequence[Term], readings: Readings) -> Values:
    return sum((term(readings) for term in terms), np.zeros_like(readings[PROGRAMME]))


def _usual(price: Price) -> float:
    return float(price.prior.ppf(0.5)) if isinstance(price, Drawn) else price


def _listed(terms: Sequence[Term]) -> str:
    return "; ".join(f"{in_sentence(term.label)}, {in_words(term.price)}" for term in terms)
