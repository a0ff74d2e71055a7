"""The body of the report: which plots and tables it has, in what order, and how to read them."""

from collections.abc import Iterator
from dataclasses import replace

from ...diagnostic import warning
from ..wording import counted
from . import learned, tables
from .about import LIMITS, description, on_race, provenance
from .concerns import concerns, notes
from .fit_summary import fit_in_words
from .influence import influence_parts
from .methods import methods, references
from .next_steps import next_steps
from .parts import Part, Points, cut, folded, picture
from .plots.fit import MAX_HISTORIES, MAX_TARGETS
from .plots.posterior import MAX_PARAMETERS
from .plots.series import MAX_SERIES
from .results import Results
from .scenario_sections import scenario_section
from .series_tables import (
    forecast_in_words,
    forecast_table,
    score_table,
    scores_in_words,
    series_table,
)
from .summaries import NETWORK_TOLERANCE, histories, is_constant
from .tables import TextTable

PROVISIONAL = warning(
    "They come from a posterior that is not known to be trustworthy.",
    "These estimates are provisional.",
    "untrusted",
)


def sections(results: Results) -> dict[str, list[Part]]:
    """Return the parts of each section that the run has something for, by its heading.

    The first part of all is the picture of the fit, so that only the verdict stands before it.
    """
    found = {
        "Fit": _fit(results) if results.fits else (),
        "What was learned": _learned(results) if results.parameters else (),
        "What the estimates rest on": influence_parts(results.run),
        "Scenarios": scenario_section(results),
        "What to do next": _to_do(results),
        "Methods": _methods(results),
    }
    return {heading: parts for heading, section in found.items() if (parts := list(section))}


def _fit(results: Results) -> Iterator[Part]:
    first, *others = _fit_pictures(results)
    yield first
    yield " ".join(fit_in_words(results))
    if len(results.forecast_errors):
        yield forecast_in_words(results.forecast_errors)
    yield from others
    if len(results.forecast_errors):
        yield replace(forecast_table(results.run, results.forecast_errors), folded=True)
        if scores_in_words(results.forecast_errors):
            yield score_table(results.run, results.forecast_errors)
    if results.series:
        yield series_table(results.series)
    yield tables.fit_table(results)
    yield from folded("The simulated years, from the model's start", _burn_in(results))


def _fit_pictures(results: Results) -> Iterator[Part]:
    unchecked = " This run is unfinished: its fit has not been checked by simulation." * (
        not all(fit.fresh for fit in results.fits)
    )
    in_series = {fit.name for series in results.series for fit in series.fits}
    if results.series:
        forecasts = any(fit.held_out for fit in results.fits if fit.name in in_series)
        yield picture(
            "series",
            "The model's fit and forecast" if forecasts else "The model's fit, year by year",
            "Points are data. A band is the 95% posterior predictive interval: where the data "
            "should lie if the model is right."
            + " Shaded years were held out of the fit, so there the band is a forecast." * forecasts
            + " A series' errors are correlated, so neighbouring years may lie on the same side."
            * any(target.correlation for each in results.series for target in each.targets)
            + " Where a source counts other people than the model does, the band includes that "
            "source's estimated bias."
            * any(target.biased for each in results.series for target in each.targets)
            + unchecked
            + cut(len(results.series), MAX_SERIES, "series"),
        )
    if others := [fit.name for fit in results.fits if fit.name not in in_series]:
        yield picture(
            "fit",
            "The targets that are not time series"
            if in_series
            else "The model against each target",
            "A target is an observed value. A point on the centre line matches its target exactly. "
            "Each bar is a 95% posterior predictive interval, so if the model is right, about "
            "nineteen bars in twenty cross the centre line."
            + unchecked
            + cut(len(others), MAX_TARGETS, "targets"),
            targets=others,
        )


def _burn_in(results: Results) -> Iterator[Part]:
    courses = histories(results.run)
    # For a simulator of a user's own, the years of its series have been plotted already.
    if courses and (results.run.study._model or any(len(each.targets) == 1 for each in courses)):
        reading = (
            "The model starts from an artificial state and runs to equilibrium (the burn-in). "
            "Nothing in it follows the calendar, so these years count from its start, and are not "
            "history. A dashed target should be met by a curve that has levelled off, unless a "
            "programme is being scaled up."
            if is_constant(results.run)
            else "These are single runs, without observation error. The model starts from an "
            "artificial state, so the years before the data are not estimates of history."
        )
        room = cut(len(courses), MAX_HISTORIES, "statistics")
        yield picture("burn_in", "The simulated years", reading + room)


def _learned(results: Results) -> Iterator[Part]:
    count = len(results.parameters)
    if about := description(results.run):
        yield about
    if not results.run.stored.trustworthy:
        yield PROVISIONAL
    elif results.run.stored.quick:
        yield replace(PROVISIONAL, message="They come from a coarse run (--quick).")
    yield learned.summary(results)
    posteriors = picture(
        "posterior",
        "Each parameter's prior and posterior",
        "The prior is what was assumed before fitting, and the posterior is what remains plausible "
        "after it. Parameters with a logarithmic prior are on a logarithmic axis."
        + cut(count, MAX_PARAMETERS, "parameters"),
    )
    yield tables.estimates_table(learned.best_estimated(results), count)
    if count <= learned.MAX_ALL:
        yield posteriors
    if limits := list(learned.limits(results)):
        yield Points(limits)
    yield from on_race(results.run)
    if count > learned.MAX_ALL:
        yield from folded("Every parameter's prior and posterior, plotted", [posteriors])
    yield tables.posterior_table(results)
    if count > 1:
        pairs = picture(
            "pairs",
            "The most strongly correlated pairs",
            "A slanted cloud means that the targets determine a combination of two parameters "
            "better than either one. So use whole parameter sets, not each one's median. "
            "Correlations are on the plotted scales.",
        )
        yield from folded("Correlations between parameters", [pairs])


def _to_do(results: Results) -> Iterator[Part]:
    found, steps = concerns(results), list(next_steps(results))
    if not found:
        yield "The checks raised no warning."
    yield from found
    if steps:
        yield Points(steps)
    if any(each.command for each in found) or any(each.advice for each in steps):
        yield "In a command, RUN stands for the folder that holds this report."
    if results.fits:
        yield LIMITS
    if remarks := notes(results):
        caption = f"{counted(len(remarks), 'note')} on the calibration and its inputs"
        yield from folded(caption, [Points(remarks)])


def _methods(results: Results) -> Iterator[Part]:
    paragraph = methods(results)
    yield paragraph
    if cited := references(paragraph):
        yield from folded("References", cited)
    yield from folded("Convergence, round by round", _convergence(results))
    yield from folded("Partnership networks", _networks(results) if len(results.network) else ())
    if (failures := tables.failures_table(results)).rows:
        yield failures
    yield TextTable(
        "Seed, dates and versions", ("Item", "Value"), provenance(results.run), (), True
    )


def _convergence(results: Results) -> Iterator[Part]:
    if len(results.generations):
        yield picture(
            "convergence",
            "The calibration, round by round",
            "In a calibration that has converged, the residuals have levelled off, the posterior "
            "has almost stopped moving, and its effective sample size is 100 or more. Simulation "
            "noise and observation error keep the residuals above zero.",
        )
        yield tables.generations_table(results)


def _networks(results: Results) -> Iterator[Part]:
    misses = results.network["miss"].abs()
    yield (
        f"The simulated partnerships come within {NETWORK_TOLERANCE:.0%} of the target for "
        f"{(misses <= NETWORK_TOLERANCE).sum()} of {counted(len(misses), 'network statistic')}."
    )
    yield picture(
        "network",
        "Network statistics, target against simulated",
        "The networks are fitted to these statistics separately from the calibration. A man's "
        "degree is his number of ongoing partners. Small groups are noisy.",
    )
