"""The summary that the command line prints at the end of a calibration."""

import textwrap
from collections.abc import Iterator

import pandas as pd

from ..calibration.diagnostics.forecast import ERRORS, LINE_YEARS
from ..calibration.diagnostics.grouping import grouped
from ..calibration.diagnostics.predictive import outcomes, predicted
from ..calibration.result import METHODS
from ..messages import figure
from ..targets.errors.series import described_limits
from .console import describe_diagnostic, format_table
from .reporting import answers, learned
from .reporting.concerns import concerns
from .reporting.next_steps import next_steps
from .reporting.results import Results
from .reporting.verdict import verdict
from .runs import Run, folder

WIDTH = 100
#: With more targets than this, a series takes one line.
MOST_LISTED = 40
FILES = {
    "report.html": "the report",
    folder.PARAMETERS: "each parameter's prior, median and 95% interval",
    folder.POSTERIOR: "weighted parameter sets",
    folder.FIT: "the fit to each target",
    folder.FORECAST: "the forecast of each held-out year",
    "scenarios.csv": "outcomes of the scenarios",
    folder.FAILURES: "failed simulations, with their parameters and seeds",
    folder.INFO: "the study, versions and diagnostics",
}


def describe_run(run: Run) -> str:
    """Return the closing summary of a run that has a posterior, in the order of its report."""
    results = Results(run)
    opening = verdict(results)
    paragraphs = [
        _wrap(f"{opening.headline} {opening.grounds}"),
        *(_wrap(f"{each.subject} {each.message}") for each in opening.banners),
        *_fit_tables(run),
        *_forecast_table(run),
        *_learned(results),
        *_scenarios(results),
        *_to_do(results),
        _cost(run),
    ]
    files = {str(run.path / name): use for name, use in FILES.items() if (run.path / name).exists()}
    width = max(map(len, files))
    paragraphs.append("\n".join(f"{name:{width}}  {use}" for name, use in files.items()))
    return "\n\n".join(paragraphs)


def _learned(results: Results) -> Iterator[str]:
    shown = learned.best_estimated(results)
    rows = [(x.name, *x.quantiles(0.5, 0.025, 0.975), x.label) for x in shown]
    table = pd.DataFrame(rows, columns=["parameter", "median", "2.5%", "97.5%", "label"])
    is_labelled = any(each.name in results.run.study.labels for each in shown)
    some = f" These {len(shown)} narrowed most:" * (len(shown) < len(results.parameters))
    yield _wrap(f"What was learned. {learned.summary(results)}{some}")
    yield format_table(table if is_labelled else table.drop(columns="label"))


def _scenarios(results: Results) -> Iterator[str]:
    if results.projections and (said := answers.first_answers(results.projections)):
        caution = answers.caution(results.projections, results.run)
        doubt = f" {caution.subject}" if caution else ""
        lines = (_wrap(f"{each.subject} {each.message}".strip(), "- ") for each in said)
        yield "\n".join([f"The scenarios, with 95% intervals.{doubt}", *lines])


def _to_do(results: Results) -> Iterator[str]:
    run, found = results.run, concerns(results, str(results.run.path), labelled=False)
    yield "What to do next." + " The checks raised no warning." * (not found)
    for each in found:
        lines = [f"Warning: {each.title}.", *(_wrap(x, "- ") for x in each.findings)]
        lines += [_wrap(f"What to do: {each.remedy}")] * bool(each.remedy)
        yield "\n".join(lines + [f"  {each.command}"] * bool(each.command))
    if steps := list(next_steps(results, str(run.path))):
        yield "\n".join(
            _wrap(f"{x.subject} {x.message}", "- ") + f"\n    {x.advice}" * bool(x.advice)
            for x in steps
        )
    yield from (
        _wrap(describe_diagnostic(x)) for x in grouped(run.diagnostics) if x.severity == "note"
    )


def _cost(run: Run) -> str:
    info = run.stored
    ess = "" if info.ess is None else f", ESS {info.ess:,.0f}"
    failed = f" ({info.failures:,} failed)" if info.failures else ""
    return _wrap(
        f"{info.simulations:,} simulations{failed}{ess}. "
        f"The posterior is {METHODS.get(str(info.method), info.method)}."
    )


def _fit_tables(run: Run) -> Iterator[str]:
    fit = run.fit
    fit = fit.assign(outcome=outcomes(fit), series=fit["target"].astype(str).str.partition("@")[0])
    limits = {each.name: described_limits(each) for each in run.study.targets if each.censored}
    fit = fit.assign(limits=fit["target"].map(limits))
    if len(fit) > MOST_LISTED and (in_series := fit["series"].duplicated(keep=False)).any():
        yield _series_table(fit[in_series])
        fit = fit[~in_series]
    if len(fit):
        yield _target_table(fit)


def _series_table(fit: pd.DataFrame) -> str:
    def inside(part: pd.DataFrame) -> str:
        if (part["outcome"] == "unchecked").all():
            return ""
        return f"{(part['outcome'] == 'inside').sum()} of {len(part)}"

    rows = [
        {
            "series": name,
            "fitted": inside(part[~part["held_out"]]),
            "held out": inside(part[part["held_out"]]),
            "missed": " ".join(
                target.partition("@")[2] for target in part["target"][part["outcome"] == "missed"]
            ),
            "": "" if (part["basis"] == "fresh").all() else "not checked yet",
        }
        for name, part in fit.groupby("series", sort=False)
    ]
    table = format_table(pd.DataFrame(rows))
    return f"Values inside their 95% predictive intervals:\n\n{table}"


def _forecast_table(run: Run) -> Iterator[str]:
    if (errors := run.forecast_errors).empty:
        return
    errors = errors.sort_values("by", key=lambda by: by == "series", kind="stable")
    shares = {name: name.removesuffix("_error").replace("_", " ") for name in ERRORS}
    shown = errors[["group", "values"]].rename(columns={"group": "held out"})
    for name, heading in (shares | {"coverage": "inside", "width": "width"}).items():
        shown[heading] = [
            f"{100 * x:{max(len(heading), 5)}.1f}".replace("nan", "n/a") for x in errors[name]
        ]
    title = _wrap(
        "Mean error on the held-out years, beside that of the last fitted value and of a straight "
        f"line through the last {LINE_YEARS}; and the 95% intervals. All in percent:"
    )
    yield f"{title}\n\n{format_table(shown)}"


def _target_table(fit: pd.DataFrame) -> str:
    notes = []
    for row in fit.to_dict("records"):
        flags = {
            "outside": row["outcome"] == "near",
            "missed": row["outcome"] == "missed",
            "held out": row.get("held_out"),
            "not checked yet": row.get("basis", "fresh") != "fresh",
        }
        notes.append(", ".join(flag for flag, raised in flags.items() if raised))
    lower, upper = predicted(fit)
    columns = {"predicted_lower": lower, "predicted_upper": upper, "": notes}
    # Where a source has a bias, the model's own median is not on its scale.
    shown = fit[["target", "observed"]].assign(median=fit.get("predicted_median", fit["median"]))
    if fit["limits"].notna().any():
        shown["observed"] = fit["limits"].fillna(fit["observed"].map(figure))
    table = format_table(shown.assign(**columns))
    return f"Fit to the targets, with 95% predictive intervals:\n\n{table}"


def _wrap(text: str, bullet: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
