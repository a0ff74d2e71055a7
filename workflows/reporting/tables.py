"""The report's tables, as text."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..runs import Run
from ..wording import FAMILY_NAMES, Quantity, number, plain, words
from .projections import BASE, Projections
from .results import Results
from .summaries import Marginal

FIT_WORDS = {
    "inside": "Inside",
    "near": "Just outside",
    "missed": "Missed",
    "unchecked": "Not simulated",
}
MAX_FAILURES = 10
MAX_HEADLINE = 6
MAX_OPEN_ROWS = 15


@dataclass(frozen=True)
class TextTable:
    """A table whose columns at the positions `numbers` align right. `folded` hides it at first."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int] = ()
    folded: bool = False
    note: str = ""


def fit_table(results: Results) -> TextTable:
    """Return each target with its error and source."""
    return TextTable(
        "Targets, their errors and their sources",
        (
            "Target",
            "Observed",
            "Standard error",
            "Likelihood",
            "Model (95% predicted)",
            "Result",
            "Source",
        ),
        [
            (
                fit.quantity.name,
                fit.shown,
                "" if fit.target.censored else fit.quantity.show(fit.sd),
                FAMILY_NAMES[fit.target.likelihood],
                fit.quantity.interval(fit.median, fit.lower, fit.upper),
                (FIT_WORDS[fit.outcome] if fit.fresh else "Not checked")
                + (", held out" if fit.held_out else ""),
                plain(fit.target.source),
            )
            for fit in results.fits
        ],
        numbers=(1, 2, 4),
        note="“Inside” means within the 95% posterior predictive interval. “Just outside” is "
        "outside it by no more than is expected among this many targets, and “Missed” is further.",
        folded=True,
    )


def estimates_table(shown: Sequence[Marginal], count: int) -> TextTable:
    """Return the posterior beside the prior, for some of the `count` parameters."""
    return TextTable(
        "Estimates" if len(shown) == count else f"The {len(shown)} parameters that narrowed most",
        ("Parameter", "Posterior median (95% interval)", "Prior median (95% interval)"),
        [(each.label, _interval(each), _interval(each.before_fitting)) for each in shown],
        numbers=(1, 2),
    )


def posterior_table(results: Results) -> TextTable:
    """Return each parameter's prior and weighted posterior, and how well that was sampled."""
    return TextTable(
        "Every parameter's estimate, prior and sampling diagnostics",
        ("Parameter", "Median (95% interval)", "Posterior sd / prior sd", "ESS", "R-hat", "Prior"),
        [
            (
                each.label,
                _interval(each),
                f"{each.spread:.0%}" + " (not informed)" * (each.name in results.uninformed),
                *_sampling(results.run, each.name),
                each.prior.describe(),
            )
            for each in results.parameters
        ],
        numbers=(1, 2, 3, 4),
        folded=True,
        note="The effective sample size (ESS) is the number of independent draws that the sample "
        "is worth, and R-hat is near 1 if the sampler's chains agree. The estimates are also in "
        "parameters.csv.",
    )


def _interval(each: Marginal) -> str:
    levels = each.quantiles(0.5, 0.025, 0.975)
    if each.prior.integer:
        return "{:,.0f} ({:,.0f} to {:,.0f})".format(*levels)
    return Quantity(each.label).interval(*levels)


def _sampling(run: Run, name: str) -> tuple[str, ...]:
    figures = run.stored.sampling.get(name, {})
    shown = ((figures.get("ess"), ",.0f"), (figures.get("r_hat"), ".2f"))
    return tuple("n/a" if x is None else format(x, form) for x, form in shown)


def generations_table(results: Results) -> TextTable:
    """Return a row per generation or round."""
    return TextTable(
        "Generations and rounds",
        (
            "Stage",
            "Step",
            "Simulations so far",
            "Accepted",
            "Median residual (sd)",
            "Largest shift of a mean (sd)",
            "ESS",
        ),
        [
            (
                words(str(row["stage"])),
                "ABC-SMC generation" if row["phase"] == "abc" else "Emulator round",
                f"{row['total_simulations']:,.0f}",
                Quantity("", "%").show(row["acceptance"]),
                number(row["distance"]),
                number(row["shift"], 2),
                number(row["ess"]),
            )
            for row in results.generations.to_dict("records")
        ],
        numbers=(2, 3, 4, 5, 6),
        folded=True,
    )


def failures_table(results: Results) -> TextTable:
    """Return the commonest errors of failed simulations."""
    failures = results.run.failures
    errors = failures["error"].map(plain).value_counts().items() if "error" in failures else ()
    rows = [(str(error)[:300], f"{count:,}") for error, count in errors][:MAX_FAILURES]
    return TextTable("Commonest errors of failed simulations", ("Error", "Simulations"), rows, (1,))


def headline_table(projections: Projections) -> TextTable:
    """Return the headline outcomes of each scenario."""
    outcomes = projections.headline[:MAX_HEADLINE]
    scenarios = projections.scenarios
    if all(outcome.null is not None for outcome in outcomes):
        scenarios = projections.alternatives
    return TextTable(
        f"Main outcomes: {projections.kind.lower()} (95% interval)",
        ("Scenario", *(outcome.quantity.name for outcome in outcomes)),
        [(s.label, *(projections.shown(s, outcome) for outcome in outcomes)) for s in scenarios],
        numbers=range(1, len(outcomes) + 1),
        folded=len(scenarios) > MAX_OPEN_ROWS,
    )


def definitions_table(projections: Projections) -> TextTable:
    """Return what each scenario changes."""
    return TextTable(
        "What each scenario changes",
        ("Scenario", "Name in the files", "Changes, by the model's keys"),
        [(s.label, s.name, "; ".join(s.changes) or "None") for s in projections.scenarios],
        folded=True,
    )


def outcome_tables(projections: Projections) -> list[TextTable]:
    """Return a table of every outcome for each scenario, as expected and in single runs."""
    expected = ["Expected (95% interval)"] if projections.expected else []
    headings = (
        "Outcome",
        *expected,
        "Single runs: median (95%)",
        "Monte Carlo error of the median",
    )
    return [
        TextTable(
            scenario.label,
            headings,
            [
                (
                    outcome.quantity.name,
                    *(projections.shown(scenario, outcome) for _ in expected),
                    outcome.quantity.interval(*runs[:3]),
                    outcome.quantity.show(runs.error),
                )
                for outcome in projections.outcomes.values()
                if (runs := projections.estimates.get((scenario.name, outcome.name)))
                and (scenario.name != BASE or outcome.null is None)
            ],
            numbers=range(1, len(headings)),
            folded=True,
        )
        for scenario in projections.scenarios
    ]
