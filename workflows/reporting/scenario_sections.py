"""The report's section on scenarios: the answers first, and the detail folded away."""

from collections.abc import Iterator

from ..scenario.descriptions import OutcomeInfo
from ..wording import counted, words, years
from . import answers, averted, economics, place_tables, tables
from .parts import Drawer, Part, Points, cut, folded, picture
from .plots.scenarios import (
    LINES,
    MAX_BARS,
    MAX_OUTCOMES,
    MAX_SCENARIOS,
    featured,
    plotted_over_time,
)
from .projections import Projections
from .results import Results


def scenario_section(results: Results) -> Iterator[Part]:
    """Yield what the scenarios and the sensitivity analysis show, if they have been run."""
    if projections := results.projections:
        if caution := answers.caution(projections, results.run):
            yield caution
        yield Points([*answers.without_change(projections), *answers.first_answers(projections)])
        yield from _effects(projections, "effects", "The effect of each scenario", 0)
        yield answers.context(projections, len(results.run.study.priors))
        yield tables.definitions_table(projections)
        others = Points(list(answers.other_outcomes(projections)) if projections.benefit else [])
        yield Drawer("All outcomes, and their course over time", [others, *_outcomes(projections)])
    if projections and projections.expected:
        yield from folded("Infections averted, by year, race and age", _averted(projections))
        if projections.is_own:
            yield from folded("Expected values by year", _by_year(projections))
        else:
            yield from folded("Infections, diagnoses and deaths", _real_numbers(projections))
        yield from folded("Goals", _goals(projections) if projections.info.goals else ())
        yield from folded("Resources", _resources(projections))
        yield from folded("Cost-effectiveness", _cost_effectiveness(projections))
    yield from folded("Sensitivity analysis", _sensitivity(results))


def _effects(projections: Projections, plot: str, title: str, first: int) -> Iterator[Part]:
    if outcomes := projections.headline[first : first + MAX_OUTCOMES]:
        room = cut(len(projections.alternatives), MAX_SCENARIOS, "scenarios")
        names = [outcome.name for outcome in outcomes]
        yield picture(plot, title, _reading_effects(outcomes) + room, outcomes=names)


def _outcomes(projections: Projections) -> Iterator[Part]:
    count, info = len(projections.alternatives), projections.info
    timing = (
        f"Totals, shares averted and ratios cover {years(info.horizon)}. Rates and levels are "
        f"read {years(info.read_at)} after the start, unless they name another time."
    )
    if projections.is_own:
        timing = "A changed value holds for the simulator's whole run, from its beginning."
    yield (
        f"Each scenario is compared with the base on the same {counted(info.draws, 'draw')} "
        f"of the posterior. {timing}"
        + " An expected result is the mean over many runs of the model. Single runs vary more, "
        "because of simulation noise." * bool(projections.expected)
    )
    yield from _effects(projections, "more_effects", "Further outcomes", MAX_OUTCOMES)
    yield tables.headline_table(projections)
    if len(projections.trajectories):
        yield picture(
            "trajectories",
            "The scenarios over time",
            "Lines are medians, and the grey band contains 95% of the base's runs. A line can lie "
            "inside the band even where its effect is clear, because effects are measured within "
            "each draw. Each panel has its own scale."
            + cut(count, plotted_over_time(projections), "scenarios"),
        )
    yield Drawer("Every outcome, by scenario", tables.outcome_tables(projections))


def _averted(projections: Projections) -> Iterator[Part]:
    shares, others = averted.shares_averted(projections), projections.alternatives
    if not shares or not others or projections.is_own:
        return
    yield (
        "Each figure is the expected share of the base's infections that a scenario averts, with "
        "its 95% interval. A negative share is an excess. An infection counts under the man's age "
        "when he caught it. Few infections make an interval wide, as in a small group or one year."
    )
    if len(projections.years) > 1:
        yield picture(
            "averted_by_year",
            "Infections averted in each year",
            "Lines are expected shares."
            + cut(len(others), plotted_over_time(projections), "scenarios"),
            outcomes=[each.name for each in shares[:MAX_OUTCOMES]],
        )
    by_race = [f"{shares[0].name}.{race}" for race in place_tables.races_of(projections)]
    if by_race := [name for name in by_race if name in projections.outcomes]:
        yield picture(
            "averted_by_race",
            f"{shares[0].quantity.label}, by race",
            _reading_effects(shares[:1]) + cut(len(by_race), MAX_OUTCOMES, "races"),
            outcomes=by_race[:MAX_OUTCOMES],
        )
    each_scenario = [averted.averted_table(projections, each) for each in others]
    yield Drawer("Infections averted by each scenario, by race, age and year", each_scenario)


def _real_numbers(projections: Projections) -> Iterator[Part]:
    place, races = projections.info.place, place_tables.races_of(projections)
    yield {
        "real_size": "Counts are for the real population. The model scales them to it in "
        "each draw, so their intervals include the uncertainty about its size if that was fitted.",
        "real_population": f"Counts are scaled to the {place.at_risk or 0:,.0f} men without HIV "
        "that the scenarios file gives for the start. That number is taken as exact.",
    }.get(
        place.basis,
        "Counts are of the simulated men. For those of the real population, give "
        "real_population in the scenarios file.",
    )
    caption = f"Infections, diagnoses and deaths in {years(projections.info.horizon)}"
    yield place_tables.changes_table(projections, caption, place_tables.CASES)
    room = cut(len(projections.alternatives), len(featured(projections)), "scenarios")
    counts = [name for name in place_tables.CASES if name in projections.yearly][:MAX_OUTCOMES]
    reading = "Lines are expected numbers, and the grey band is the base's 95% interval." + room
    if len(projections.years) > 1 and counts:
        yield picture("real_numbers", "Counts by year", reading, outcomes=counts)
    if races:
        by_race = {f"hiv_infections.{race}": words(race) for race in races}
        if len(projections.years) > 1:
            yield picture(
                "races",
                "HIV infections by year and race",
                reading + cut(len(races), MAX_OUTCOMES, "races"),
                outcomes=list(by_race)[:MAX_OUTCOMES],
            )
        caption = f"HIV infections by race in {years(projections.info.horizon)}"
        yield place_tables.changes_table(projections, caption, by_race)
    if (gaps := place_tables.gaps_table(projections)).rows:
        yield gaps
    if projections.years:
        yield Drawer("Every count, by year and race", place_tables.year_tables(projections))


def _by_year(projections: Projections) -> Iterator[Part]:
    series = [name for name, each in projections.yearly.items() if not each.paired]
    if series and len(projections.years) > 1:
        yield picture(
            "real_numbers",
            "Expected values by year",
            "The grey band is the base's 95% interval."
            + cut(len(projections.alternatives), len(featured(projections)), "scenarios")
            + cut(len(series), MAX_OUTCOMES, "series"),
            outcomes=series[:MAX_OUTCOMES],
        )


def _goals(projections: Projections) -> Iterator[Part]:
    yield (
        "Each probability is that the expected epidemic meets the goal, given the same "
        "uncertainty as the intervals. It is not the share of single runs that do, and it leaves "
        "out the random variation in a real year's count. A fall is measured from the model's own "
        "figure for the earlier year, not from a reported one."
    )
    yield from (place_tables.goal_table(projections, name) for name in projections.info.goals)


def _resources(projections: Projections) -> Iterator[Part]:
    men = "" if projections.is_real else ", among the simulated men"
    caption = f"What each scenario adds in {years(projections.info.horizon)}{men}"
    if (used := place_tables.changes_table(projections, caption, place_tables.RESOURCES)).rows:
        yield used
        if projections.costs is None:
            yield "For costs, give your own prices under [costs] in the scenarios file."


def _cost_effectiveness(projections: Projections) -> Iterator[Part]:
    if (costs := projections.costs) is None:
        return
    yield economics.assumptions(projections, costs)
    yield costs.beyond_horizon
    if len(projections.frontier) > 1:
        yield economics.frontier_table(projections, costs)
        yield picture(
            "cost_effectiveness",
            "The cost-effectiveness plane",
            "Each point is a scenario's mean difference from the base, and its bars are 95% "
            "intervals. The line is the frontier, and the slope of each part of it is an ICER.",
        )
        yield from economics.net_benefit_tables(projections, costs)
        yield picture(
            "acceptability",
            "Cost-effectiveness acceptability curves",
            "Each curve is the probability that a scenario has the highest net benefit of all. "
            "Dots mark the scenario with the highest mean net benefit. That is the one to choose, "
            "even where another is more likely to be the best."
            + cut(len(projections.alternatives), len(LINES), "scenarios"),
        )
    if projections.rivals:
        yield economics.costs_table(projections, costs)


def _reading_effects(outcomes: list[OutcomeInfo]) -> str:
    said = []
    if any(outcome.null is not None for outcome in outcomes):
        said.append(
            "Where an effect's interval crosses the dashed line, the model cannot tell that "
            "scenario from the base."
        )
    if levels := [f"“{outcome.quantity.label}”" for outcome in outcomes if outcome.null is None]:
        said.append(
            f"For {' and '.join(levels)}, the dashed line is the base's median, and an interval "
            "can cross it even where the scenario differs from the base in every draw."
        )
    return " ".join(said)


def _sensitivity(results: Results) -> Iterator[Part]:
    if (sensitivity := results.sensitivity) is None:
        return
    labels = results.projections.labels if results.projections else {}
    scenario = labels.get(sensitivity.info.scenario, words(sensitivity.info.scenario))
    outcome = sensitivity.info.quantity.label
    yield f"The outcome is “{outcome}”, in the scenario “{scenario}”."
    yield from sensitivity.info.notes
    if len(sensitivity.one_way):
        yield picture(
            "tornado",
            "One parameter at a time",
            f"Each parameter was lowered and raised by {sensitivity.info.change:.0%} with the "
            "others unchanged, and without fitting again. The longest bars matter most."
            + cut(len(sensitivity.one_way), MAX_BARS, "parameters"),
        )
    if len(sensitivity.drivers):
        yield picture(
            "drivers",
            "Which fitted parameters drive the outcome",
            "The further from zero, the more the outcome's uncertainty follows that parameter "
            "across posterior draws, allowing for the others."
            + cut(len(sensitivity.drivers), MAX_BARS, "parameters"),
        )
