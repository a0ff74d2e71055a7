"""The tables of real numbers, goals, resources and costs, as text."""

import math
from collections.abc import Sequence

from .projections import BASE, PLACE_INFECTIONS, Goal, Projections, Scenario
from .tables import MAX_OPEN_ROWS, Table, in_order
from .wording import chance, rounded, words

CASES = {
    "hiv_infections": "HIV infections",
    "hiv_diagnoses": "HIV diagnoses",
    "deaths_diagnosed": "Deaths of diagnosed men",
    "deaths": "Deaths of all men",
}
RESOURCES = {"hiv_tests": "HIV tests", "prep_years": "Years of PrEP", "art_years": "Years of ART"}
COST_FOR_EACH = "cost_per_infection_averted"


def changes_table(projections: Projections, caption: str, counts: dict[str, str]) -> Table:
    """Return base's total of each count that was measured, and how each scenario changes it."""
    counts = {k: v for k, v in counts.items() if (BASE, f"place_{k}") in projections.expected}

    def cell(scenario: Scenario, name: str) -> str:
        stem, dot, race = name.partition(".")
        if scenario.name == BASE:
            return _count(projections, scenario, f"place_{name}")
        return _count(projections, scenario, f"place_{stem}_difference{dot}{race}", signed=True)

    return _by_scenario(
        projections,
        caption,
        list(counts.values()),
        [[cell(each, name) for name in counts] for each in in_order(projections)],
        "The first row gives totals. The others give the change from it. Each is an expected "
        "number, with its 95% interval.",
    )


def races_of(projections: Projections) -> list[str]:
    """Return the races by which infections were counted."""
    prefix = f"{PLACE_INFECTIONS}."
    return [name.removeprefix(prefix) for name in projections.outcomes if name.startswith(prefix)]


def gaps_table(projections: Projections) -> Table:
    """Return how far each race's incidence is from the reference's, in the last year."""
    place = projections.place
    names = [
        x for x in place.yearly if x.startswith(("hiv_incidence_ratio.", "hiv_incidence_gap."))
    ]
    year = max(place.years, default=0)
    return _by_scenario(
        projections,
        f"The gap between races in {_year(projections, year)}",
        [place.yearly[name].quantity.name for name in names],
        [
            [place.yearly[x].quantity.interval(*place.estimate(each, x, year)[:3]) for x in names]
            for each in in_order(projections)
        ],
        "Without a gap, a ratio is 1 and a difference 0.",
    )


def year_tables(projections: Projections) -> list[Table]:
    """Return each scenario's counts by year and race."""
    place = projections.place
    counts = [name for name in CASES if name in place.yearly]
    groups = {"": "All"} | {f".{race}": words(race) for race in races_of(projections)}
    return [
        Table(
            scenario.label,
            ("Year and men", *(CASES[name] for name in counts)),
            [
                (
                    f"{_year(projections, year).capitalize()}, {group}",
                    *(rounded(*place.estimate(scenario, x + part, year)[:3]) for x in counts),
                )
                for year in place.years
                for part, group in groups.items()
            ],
            numbers=range(1, len(counts) + 1),
            folded=True,
        )
        for scenario in in_order(projections)
    ]


def goal_table(projections: Projections, goal: Goal) -> Table:
    """Return each scenario's probability of meeting a goal, and what it is expected to reach."""
    cells = [
        [
            chance(goal.probabilities[each.name]),
            goal.quantity.interval(*goal.estimates[each.name][:3]),
        ]
        if each.name in goal.estimates
        else ["n/a"] * 2
        for each in in_order(projections)
    ]
    return _by_scenario(projections, goal.label, ["Probability", goal.quantity.name], cells)


def costs_table(projections: Projections) -> Table:
    """Return what each scenario costs, and which other beats it on both cost and infections."""
    place, labels = projections.place, {each.name: each.label for each in projections.scenarios}
    unit = f" ({place.currency})" if place.currency else ""
    rows = []
    for each in in_order(projections):
        rival, probability = place.rivals.get(each.name, ("", math.nan))
        cells = [
            "Reference" if each.name == BASE else _count(projections, each, name)
            for name in ("place_cost_difference", COST_FOR_EACH)
        ]
        beaten = f"“{labels.get(rival, rival)}”, with probability {chance(probability)}"
        rows.append((each.label, *cells, beaten if rival else "None"))
    prices = [
        f"{name}: {'no price, so not counted' if price is None else f'{price:,g} each'}"
        for name, price in place.prices.items()
    ]
    return Table(
        "Costs",
        ("Scenario", f"Cost added{unit}", f"Per HIV infection averted{unit}", "Beaten on both by"),
        rows,
        numbers=(1, 2),
        folded=len(rows) > MAX_OPEN_ROWS,
        note=f"{'. '.join(prices)}. Costs and infections are discounted by "
        f"{100 * place.discount_rate:g}% a year. A negative cost is a saving, and ∞ means that no "
        "infection is averted. The cost of running a programme, and all that follows the horizon, "
        "are left out.",
    )


def _by_scenario(
    projections: Projections,
    caption: str,
    headings: Sequence[str],
    cells: Sequence[Sequence[str]],
    note: str = "",
) -> Table:
    """Return a table with a row for each scenario, or with no row if it has no column."""
    rows = [
        (each.label, *row) for each, row in zip(in_order(projections), cells, strict=True) if row
    ]
    numbers = range(1, len(headings) + 1)
    return Table(caption, ("Scenario", *headings), rows, numbers, len(rows) > MAX_OPEN_ROWS, note)


def _count(projections: Projections, scenario: Scenario, name: str, *, signed: bool = False) -> str:
    if (found := projections.expected.get((scenario.name, name))) is None:
        return "n/a"
    return "+" * (signed and found.median > 0) + rounded(*found[:3])


def _year(projections: Projections, year: int) -> str:
    return str(year) if projections.start_year else f"year {year}"
