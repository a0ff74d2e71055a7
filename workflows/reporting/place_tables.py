"""The tables of real numbers, goals and resources, as text."""

from collections.abc import Sequence

from ..scenario.descriptions import ScenarioInfo
from ..wording import as_probability, rounded, words
from .projections import ABSENT, BASE, PLACE_INFECTIONS, Projections
from .tables import MAX_OPEN_ROWS, TextTable

CASES = {
    "hiv_infections": "HIV infections",
    "hiv_diagnoses": "HIV diagnoses",
    "deaths_diagnosed": "Deaths of diagnosed men",
    "deaths": "Deaths of all men",
}
RESOURCES = {"hiv_tests": "HIV tests", "prep_years": "Years of PrEP", "art_years": "Years of ART"}


def changes_table(projections: Projections, caption: str, counts: dict[str, str]) -> TextTable:
    """Return base's total of each count that was measured, and how each scenario changes it."""
    counts = {k: v for k, v in counts.items() if (BASE, f"place_{k}") in projections.expected}

    def cell(scenario: ScenarioInfo, name: str) -> str:
        stem, dot, race = name.partition(".")
        if scenario.name == BASE:
            return count_cell(projections, scenario, f"place_{name}")
        return count_cell(projections, scenario, f"place_{stem}_difference{dot}{race}", signed=True)

    return _by_scenario(
        projections,
        caption,
        list(counts.values()),
        [[cell(each, name) for name in counts] for each in projections.scenarios],
        "The first row gives totals. The others give the change from it. Each is an expected "
        "number, with its 95% interval.",
    )


def races_of(projections: Projections) -> list[str]:
    """Return the races by which infections were counted."""
    prefix = f"{PLACE_INFECTIONS}."
    return [name.removeprefix(prefix) for name in projections.outcomes if name.startswith(prefix)]


def gaps_table(projections: Projections) -> TextTable:
    """Return how far each race's incidence is from the reference's, in the last year."""
    yearly = projections.yearly
    names = [x for x in yearly if x.startswith(("hiv_incidence_ratio.", "hiv_incidence_gap."))]
    year = max(projections.years, default=0)
    return _by_scenario(
        projections,
        f"The gap between races in {year_in_words(projections, year)}",
        [yearly[name].quantity.name for name in names],
        [
            [yearly[x].quantity.interval(*projections.in_year(each, x, year)) for x in names]
            for each in projections.scenarios
        ],
        "Without a gap, a ratio is 1 and a difference 0.",
    )


def year_tables(projections: Projections) -> list[TextTable]:
    """Return each scenario's counts by year and race."""
    counts = [name for name in CASES if name in projections.yearly]
    groups = {"": "All"} | {f".{race}": words(race) for race in races_of(projections)}
    return [
        TextTable(
            scenario.label,
            ("Year and men", *(CASES[name] for name in counts)),
            [
                (
                    f"{year_in_words(projections, year).capitalize()}, {group}",
                    *(rounded(*projections.in_year(scenario, x + part, year)) for x in counts),
                )
                for year in projections.years
                for part, group in groups.items()
            ],
            numbers=range(1, len(counts) + 1),
            folded=True,
        )
        for scenario in projections.scenarios
    ]


def goal_table(projections: Projections, name: str) -> TextTable:
    """Return each scenario's probability of meeting a goal, and what it is expected to reach."""
    goal = projections.info.goals[name]
    found = (projections.goals.get((each.name, name), ABSENT) for each in projections.scenarios)
    cells = [[as_probability(x.probability), goal.quantity.interval(*x[:3])] for x in found]
    return _by_scenario(projections, goal.goal, ["Probability", goal.quantity.name], cells)


def _by_scenario(
    projections: Projections,
    caption: str,
    headings: Sequence[str],
    cells: Sequence[Sequence[str]],
    note: str = "",
) -> TextTable:
    """Return a table with a row for each scenario, or with no row if it has no column."""
    rows = [
        (each.label, *row) for each, row in zip(projections.scenarios, cells, strict=True) if row
    ]
    numbers = range(1, len(headings) + 1)
    return TextTable(
        caption, ("Scenario", *headings), rows, numbers, len(rows) > MAX_OPEN_ROWS, note
    )


def count_cell(
    projections: Projections, scenario: ScenarioInfo, name: str, *, signed: bool = False
) -> str:
    """Return an expected count with its interval."""
    if (found := projections.expected.get((scenario.name, name))) is None:
        return "n/a"
    return "+" * (signed and found.median > 0) + rounded(*found[:3])


def year_in_words(projections: Projections, year: int) -> str:
    """Return a calendar year, or the year of a model that has no calendar."""
    return str(year) if projections.start_year else f"year {year}"
