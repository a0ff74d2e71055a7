"""The body of the report: which plots and tables it has, in what order, and how to read them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from ..runs import Run
from ..scenario.descriptions import OutcomeInfo
from ..wording import counted, words, years
from . import averted, economics, place_tables, plots, tables
from .plots.economics import plot_acceptability, plot_plane
from .plots.fit import MAX_HISTORIES, MAX_TARGETS
from .plots.posterior import MAX_PARAMETERS
from .plots.scenarios import (
    LINES,
    MAX_BARS,
    MAX_OUTCOMES,
    MAX_SCENARIOS,
    featured,
    plot_years,
    plotted_over_time,
)
from .plots.series import MAX_SERIES
from .projections import Projections
from .results import Results
from .series_tables import forecast_in_words, forecast_table, series_table
from .summaries import NETWORK_TOLERANCE, histories, is_constant
from .tables import TextTable

#: The name in RUN/plots of each plot that a report can have.
PLOTS: dict[str, Callable[..., Figure]] = {
    "fit": plots.plot_fit,
    "series": plots.plot_series,
    "burn_in": plots.plot_burn_in,
    "posterior": plots.plot_posterior,
    "pairs": plots.plot_pairs,
    "convergence": plots.plot_convergence,
    "network": plots.plot_network,
    "effects": plots.plot_effects,
    "more_effects": plots.plot_effects,
    "trajectories": plots.plot_trajectories,
    "averted_by_year": plot_years,
    "averted_by_race": plots.plot_effects,
    "real_numbers": plot_years,
    "races": plot_years,
    "cost_effectiveness": plot_plane,
    "acceptability": plot_acceptability,
    "tornado": plots.plot_tornado,
    "drivers": plots.plot_drivers,
}


@dataclass(frozen=True)
class Picture:
    """A plot that is yet to be drawn, with its title and a guide to reading it."""

    name: str
    title: str
    caption: str
    draw: Callable[[Run], Figure]


@dataclass(frozen=True)
class Drawer:
    """Many tables, folded away under one caption."""

    caption: str
    tables: list[TextTable]


Part = str | Picture | TextTable | Drawer


def sections(results: Results) -> dict[str, list[Part]]:
    """Return the parts of each section that the run has something for, by its heading."""
    expected = results.projections if results.projections and results.projections.expected else None
    found = {
        "Fit": _fit(results) if results.fits else (),
        "Posterior": _posterior(results) if results.parameters else (),
        "Convergence": _convergence(results),
        "Networks": _networks(results) if len(results.network) else (),
        "Scenarios": _scenarios(results.projections) if results.projections else (),
        "Infections averted": _averted(expected) if expected else (),
        "Real numbers": _real_numbers(expected) if expected and not expected.is_own else (),
        "By year": _by_year(expected) if expected and expected.is_own else (),
        "Goals": _goals(expected) if expected and expected.info.goals else (),
        "Resources": _resources(expected) if expected else (),
        "Cost-effectiveness": _cost_effectiveness(expected) if expected else (),
        "Sensitivity": _sensitivity(results),
    }
    return {heading: parts for heading, section in found.items() if (parts := list(section))}


def _picture(name: str, title: str, caption: str, **only: object) -> Picture:
    return Picture(name, title, caption, partial(PLOTS[name], **only))


def _cut(count: int, most: int, noun: str) -> str:
    return f" The plot has room for {most} of the {count:,} {noun}." if count > most else ""


def _fit(results: Results) -> Iterator[Part]:
    unchecked = " This run is unfinished: its fit has not been checked by simulation." * (
        not all(fit.fresh for fit in results.fits)
    )
    in_series = {fit.name for series in results.series for fit in series.fits}
    if results.series:
        yield _picture(
            "series",
            "Each series, year by year",
            "A band holds 95% of what the source would report if the model were right. Years that "
            "share an error tend to lie on one side together. A source that counts other people "
            "is predicted with the bias that its fitted years show."
            + " Shaded years were held out: the model never saw them."
            * any(fit.held_out for fit in results.fits if fit.name in in_series)
            + unchecked
            + _cut(len(results.series), MAX_SERIES, "series"),
        )
    if len(results.forecast_errors):
        yield forecast_in_words(results.forecast_errors)
        yield forecast_table(results.run, results.forecast_errors)
    if results.series:
        yield series_table(results.series)
    if others := [fit.name for fit in results.fits if fit.name not in in_series]:
        yield _picture(
            "fit",
            f"The model against each {'other ' * bool(in_series)}target",
            "A point on the centre line matches its target exactly. Each line holds 95% of what "
            "the target's source would report if the model were right, so about one line in twenty "
            "should miss the centre." + unchecked + _cut(len(others), MAX_TARGETS, "targets"),
            targets=others,
        )
    yield tables.fit_table(results)
    courses = histories(results.run)
    # For a simulator of a user's own, the years of its series have been plotted already.
    if courses and (results.run.study._model or any(len(each.targets) == 1 for each in courses)):
        reading = (
            "The model starts from an artificial state and runs until it settles (the burn-in). "
            "Nothing in it follows the calendar, so these years count from its start, and are not "
            "history. A dashed target should be met by a curve that has levelled off, unless a "
            "programme is being scaled up."
            if is_constant(results.run)
            else "These are single runs, of the model's own men. It starts from an artificial "
            "state, so the years before the data are not estimates of history."
        )
        cut = _cut(len(courses), MAX_HISTORIES, "statistics")
        yield _picture("burn_in", "The simulated years", reading + cut)


def _posterior(results: Results) -> Iterator[Part]:
    yield _picture(
        "posterior",
        "What the targets say about each parameter",
        "The prior is what was assumed before fitting, and the posterior is what remains plausible "
        "after it. A posterior much like its prior was not informed by the targets. Parameters "
        "with a logarithmic prior are on a logarithmic axis."
        + _cut(len(results.parameters), MAX_PARAMETERS, "parameters"),
    )
    yield tables.posterior_table(results)
    if len(results.parameters) > 1:
        yield _picture(
            "pairs",
            "The most strongly related pairs",
            "A slanted cloud means that two parameters trade off: the targets fix a combination "
            "of them better than either one. So use whole parameter sets, not each one's median. "
            "Correlations are on the plotted scales.",
        )


def _convergence(results: Results) -> Iterator[Part]:
    if len(results.generations):
        yield _picture(
            "convergence",
            "The calibration, round by round",
            "In a settled calibration the miss has levelled off, the posterior has almost stopped "
            "moving, and its effective sample size is 100 or more. Chance in the simulator and "
            "the targets' errors keep the miss above zero.",
        )
        yield tables.generations_table(results)
    if (failures := tables.failures_table(results)).rows:
        yield failures


def _networks(results: Results) -> Iterator[Part]:
    misses = results.network["miss"].abs()
    yield (
        f"The simulated partnerships come within {NETWORK_TOLERANCE:.0%} of the target for "
        f"{(misses <= NETWORK_TOLERANCE).sum()} of {counted(len(misses), 'network statistic')}."
    )
    yield _picture(
        "network",
        "Network statistics, target against simulated",
        "The networks are fitted to these statistics separately from the calibration. A man's "
        "degree is his number of ongoing partners. Small groups are noisy.",
    )


def _scenarios(projections: Projections) -> Iterator[Part]:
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
        "if there is chance in them." * bool(projections.expected)
    )
    for plot, first in (("effects", 0), ("more_effects", MAX_OUTCOMES)):
        if outcomes := projections.headline[first : first + MAX_OUTCOMES]:
            yield _picture(
                plot,
                "Further outcomes" if first else "The effect of each scenario",
                _reading_effects(outcomes) + _cut(count, MAX_SCENARIOS, "scenarios"),
                outcomes=[outcome.name for outcome in outcomes],
            )
    yield tables.headline_table(projections)
    if len(projections.trajectories):
        yield _picture(
            "trajectories",
            "The scenarios over time",
            "Lines are medians, and the grey band holds 95% of the base's runs. A line can lie "
            "inside the band even where its effect is clear, because effects are measured within "
            "each draw. Each panel has its own scale."
            + _cut(count, plotted_over_time(projections), "scenarios"),
        )
    yield tables.definitions_table(projections)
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
        yield _picture(
            "averted_by_year",
            "Infections averted in each year",
            "Lines are expected shares."
            + _cut(len(others), plotted_over_time(projections), "scenarios"),
            outcomes=[each.name for each in shares[:MAX_OUTCOMES]],
        )
    by_race = [f"{shares[0].name}.{race}" for race in place_tables.races_of(projections)]
    if by_race := [name for name in by_race if name in projections.outcomes]:
        yield _picture(
            "averted_by_race",
            f"{shares[0].quantity.label}, by race",
            _reading_effects(shares[:1]) + _cut(len(by_race), MAX_OUTCOMES, "races"),
            outcomes=by_race[:MAX_OUTCOMES],
        )
    each_scenario = [averted.averted_table(projections, each) for each in others]
    yield Drawer("Infections averted by each scenario, by race, age and year", each_scenario)


def _real_numbers(projections: Projections) -> Iterator[Part]:
    place, races = projections.info.place, place_tables.races_of(projections)
    yield {
        "real_size": "Counts are the place's own. The model scales them to its real population in "
        "each draw, so their intervals hold the doubt about its size if that was fitted.",
        "real_population": f"Counts are scaled to the {place.at_risk or 0:,.0f} men without HIV "
        "that the scenarios file gives for the start. That number is taken as exact.",
    }.get(
        place.basis,
        "Counts are of the simulated men, not of the place. For its own numbers, give "
        "real_population in the scenarios file.",
    )
    caption = f"Infections, diagnoses and deaths in {years(projections.info.horizon)}"
    yield place_tables.changes_table(projections, caption, place_tables.CASES)
    cut = _cut(len(projections.alternatives), len(featured(projections)), "scenarios")
    counts = [name for name in place_tables.CASES if name in projections.yearly][:MAX_OUTCOMES]
    reading = "Lines are expected numbers, and the grey band is the base's 95% interval." + cut
    if len(projections.years) > 1 and counts:
        yield _picture("real_numbers", "Counts by year", reading, outcomes=counts)
    if races:
        by_race = {f"hiv_infections.{race}": words(race) for race in races}
        if len(projections.years) > 1:
            yield _picture(
                "races",
                "HIV infections by year and race",
                reading + _cut(len(races), MAX_OUTCOMES, "races"),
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
        yield _picture(
            "real_numbers",
            "Expected values by year",
            "The grey band is the base's 95% interval."
            + _cut(len(projections.alternatives), len(featured(projections)), "scenarios")
            + _cut(len(series), MAX_OUTCOMES, "series"),
            outcomes=series[:MAX_OUTCOMES],
        )


def _goals(projections: Projections) -> Iterator[Part]:
    yield (
        "Each probability is that the place's expected course meets the goal, given all that the "
        "intervals hold. It is not the share of single runs that do, and it leaves out the chance "
        "in a real year's count. A fall is measured from the model's own figure for the earlier "
        "year, not from a reported one."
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
        yield _picture(
            "cost_effectiveness",
            "The cost-effectiveness plane",
            "Each point is a scenario's mean difference from the base, and its bars are 95% "
            "intervals. The line is the frontier, and the slope of each part of it is an ICER.",
        )
        yield from economics.net_benefit_tables(projections, costs)
        yield _picture(
            "acceptability",
            "Cost-effectiveness acceptability curves",
            "Each curve is the probability that a scenario has the highest net benefit of all. "
            "Dots mark the scenario with the highest mean net benefit. That is the one to choose, "
            "even where another is more likely to be the best."
            + _cut(len(projections.alternatives), len(LINES), "scenarios"),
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
        yield _picture(
            "tornado",
            "One parameter at a time",
            f"Each parameter was lowered and raised by {sensitivity.info.change:.0%} with the "
            "others unchanged, and without fitting again. The longest bars matter most."
            + _cut(len(sensitivity.one_way), MAX_BARS, "parameters"),
        )
    if len(sensitivity.drivers):
        yield _picture(
            "drivers",
            "Which fitted parameters drive the outcome",
            "The further from zero, the more the outcome's uncertainty follows that parameter "
            "across posterior draws, allowing for the others."
            + _cut(len(sensitivity.drivers), MAX_BARS, "parameters"),
        )
