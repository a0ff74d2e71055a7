"""The tables of infections averted by race, age, group and year, as text."""

from ..scenario.descriptions import OutcomeInfo, ScenarioInfo
from ..wording import words
from .place_tables import races_of, year_in_words
from .projections import Projections
from .tables import TextTable

_MOST_OPEN = 8


def shares_averted(projections: Projections) -> list[OutcomeInfo]:
    """Return the share of each infection that is averted among all men, if it is known by year."""
    names = (name for name in projections.yearly if name.endswith("_averted"))
    return [projections.outcomes[name] for name in names if name in projections.outcomes]


def strata_of(projections: Projections, share: OutcomeInfo) -> dict[str, str]:
    """Return the words for each race, age, group or site for which a share is given."""
    prefix, races = f"{share.name}.", races_of(projections)
    levels = (name.removeprefix(prefix) for name in projections.outcomes if name.startswith(prefix))
    return {
        level: f"Ages {level}" if level[0].isdigit() and level not in races else words(level)
        for level in levels
        if "." not in level
    }


def averted_table(projections: Projections, scenario: ScenarioInfo) -> TextTable:
    """Return the shares that one scenario averts, with a column for each infection."""
    shares = shares_averted(projections)

    def among(share: OutcomeInfo, level: str) -> str:
        outcome = projections.outcomes.get(f"{share.name}.{level}")
        return projections.shown(scenario, outcome) if outcome else "n/a"

    def in_year(share: OutcomeInfo, year: int) -> str:
        return share.quantity.interval(*projections.in_year(scenario, share.name, year))

    strata = {k: v for share in shares for k, v in strata_of(projections, share).items()}
    rows = [("All men, in all years", *(projections.shown(scenario, each) for each in shares))]
    rows += [(said, *(among(each, level) for each in shares)) for level, said in strata.items()]
    rows += [
        (year_in_words(projections, year).capitalize(), *(in_year(each, year) for each in shares))
        for year in projections.years
    ]
    return TextTable(
        scenario.label,
        ("Men or year", *(each.quantity.name for each in shares)),
        rows,
        numbers=range(1, len(shares) + 1),
        folded=len(projections.alternatives) > _MOST_OPEN,
    )
