"""What a prior predictive check and a comparison found, in words, for the page and the terminal."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from ...messages import figure, listed
from ...shell import command_line
from ..console import describe_diagnostic, format_table
from ..runs import Run
from ..wording import counted
from .side_by_side import SHARED, SideBySide, result_of

if TYPE_CHECKING:
    from .comparing import Comparison
    from .prior_checking import PriorPredictive

WIDTH, MOST_ROWS = 100, 20
#: Two calibrations of one study can differ by nearly this much: in posterior sd, and as a ratio.
CLEAR_SHIFT, CLEAR_RATIO = 0.5, 1.5


def prior_findings(targets: pd.DataFrame, parameters: pd.DataFrame, draws: int) -> list[str]:
    """Return a headline, and the sentences that follow it."""
    results, moves = Counter(targets["result"]), Counter(parameters["moves"])
    if far := results["unreachable"]:
        headline = f"The priors cannot reach {far:,} of {counted(len(targets), 'target')}."
    else:
        headline = "No target is beyond the reach of the priors."
    if idle := moves["nothing"]:
        headline += f" {counted(idle, 'prior')} move{'s' * (idle == 1)} nothing."
    findings = [
        headline,
        f"Over {draws:,} draws from the priors, {results['inside']:,} of "
        f"{counted(len(targets), 'target')} lay inside the 95% interval predicted for them. Each "
        "is judged by itself, so the model may still be unable to meet them all at once.",
    ]
    if outside := targets["target"][targets["result"] == "outside"].tolist():
        findings.append(f"In the tails of what the priors predict: {listed(outside)}.")
    if lacking := targets["target"][targets["result"] == "not simulated"].tolist():
        findings.append(f"The simulator gave no value for {listed(lacking)}.")
    return findings


def describe_prior_check(check: PriorPredictive) -> str:
    """Return what the command prints."""
    columns = ["target", "observed", "predicted_median", "predicted_lower", "predicted_upper"]
    table = check.targets[[*columns, "result"]]
    if (limits := check.targets["limits"]).notna().any():
        table = table.assign(observed=limits.fillna(table["observed"].map(figure)))
    if len(table) > MOST_ROWS:
        table = table[table["result"] != "inside"].sort_values(
            "result", ascending=False, kind="stable"
        )
    reuse = command_line(["--reuse", check.path])
    return "\n\n".join(
        [
            *map(_wrap, prior_findings(check.targets, check.parameters, check.draws)),
            *[format_table(table.head(MOST_ROWS))] * bool(len(table)),
            *(_wrap(describe_diagnostic(each)) for each in check.diagnostics),
            f"The page is {check.path / 'prior_predictive.html'}, with its tables beside it.\n"
            f"To start a calibration from these simulations, give it {reuse}",
        ]
    )


def comparison_findings(both: SideBySide) -> list[str]:
    """Return a headline, and the sentences that follow it."""
    kinds = dict.fromkeys(each.kind for each in both.differences)
    differing = "; ".join(f"{_plural(kind)} ({listed(both.differing(kind), 3)})" for kind in kinds)
    study = f"The studies differ in their {differing}."
    moved = {name for (name, _), x in both.changes.items() if abs(x.shift) >= CLEAR_SHIFT}
    if count := len({name for name, _ in both.changes}):
        headline = (
            f"{len(moved) or 'None'} of {counted(count, 'shared parameter')} moved by half a "
            "posterior sd or more."
        )
    else:
        headline = "The runs have no parameter in common."
    return [
        headline,
        study if kinds else "The runs are of the same study, with the same settings.",
        *_posterior_findings(both),
        *_fit_findings(both),
        *_scenario_findings(both),
    ]


def _plural(kind: str) -> str:
    return kind.replace("'s", "s'") + "s"


def _posterior_findings(both: SideBySide) -> Iterator[str]:
    for run in both.names[1:]:
        labels = both.runs[run].study.labels
        changes = [(labels.get(x, x), each) for (x, of), each in both.changes.items() if of == run]
        ordered = sorted(changes, key=lambda item: -abs(item[1].shift))
        moved = [
            f"{name} ({x.shift:+.1f} sd)" for name, x in ordered if abs(x.shift) >= CLEAR_SHIFT
        ]
        wider = [name for name, x in ordered if x.sd_ratio >= CLEAR_RATIO]
        narrower = [name for name, x in ordered if x.sd_ratio <= 1 / CLEAR_RATIO]
        parts = {"moved": moved, "became much wider": wider, "became much narrower": narrower}
        if said := [f"{how}: {listed(names, 4)}" for how, names in parts.items() if names]:
            yield f"In “{run}”, against “{both.names[0]}”, these {'; these '.join(said)}."
            if rough := [x for x in (both.names[0], run) if _is_imprecise(both.runs[x])]:
                yield (
                    f"These changes may be Monte Carlo error, which is large in "
                    f"{' and '.join(f'“{x}”' for x in rough)}. They need not come from a "
                    "difference between the studies. To tell, run more simulations."
                )


def _is_imprecise(run: Run) -> bool:
    """Whether another seed could well move one of a run's means by half a posterior sd."""
    is_noisy = any(each.code == "simulation_error" for each in run.diagnostics)
    return is_noisy or not run.stored.trustworthy


def _fit_findings(both: SideBySide) -> Iterator[str]:
    for run, fits in both.fits.items():
        results = {name: result_of(fit) for name, fit in fits.items() if not fit.held_out}
        if (counts := Counter(results.values()))["unchecked"] == len(results):
            yield f"“{run}” has not checked its fit by fresh simulations."
            continue
        missed = [name for name, result in results.items() if result == "missed"]
        yield (
            f"“{run}” has {counts['inside']:,} of {counted(len(results), 'fitted target')} inside "
            f"their 95% intervals, and misses {listed(missed, 3) or 'none'}."
        )
    shared = {run: x for (group, run), x in both.scores.items() if group == SHARED}
    if known := {run: x for run, x in shared.items() if pd.notna(x["model_error"])}:
        errors = ", ".join(f"{x['model_error']:.1%} in “{run}”" for run, x in known.items())
        yield f"On the held-out values that they share, the forecast's mean error is {errors}."


def _scenario_findings(both: SideBySide) -> Iterator[str]:
    """Give the main result that differs most between runs, for the width of its interval."""
    found = []
    for first in list(both.projections.values())[: len(both.projections) > 1]:
        for scenario, outcome in product(first.alternatives, first.headline[:1]):
            every = {x: both.effect(x, scenario.name, outcome.name) for x in both.projections}
            if len(effects := {run: effect for run, effect in every.items() if effect}) > 1:
                medians, lowers, uppers = zip(*effects.values(), strict=True)
                gap = (max(medians) - min(medians)) / (max(uppers) - min(lowers) or 1)
                show = outcome.quantity.interval
                said = ", ".join(f"{show(*x)} in “{run}”" for run, x in effects.items())
                found.append((gap, f"“{scenario.label}”. {outcome.quantity.name}: {said}."))
    if found:
        yield f"The scenario whose result differs most is {max(found)[1]}"


def describe_comparison(comparison: Comparison) -> str:
    """Return what the command prints."""
    table = comparison.table[comparison.table["section"] == "posterior"]
    largest = table["shift"].abs().groupby(table["name"]).transform("max").fillna(0)
    names = table["name"][largest.sort_values(ascending=False, kind="stable").index].unique()
    shown = table.set_index("name").loc[names[: MOST_ROWS // 2]].rename_axis("parameter")
    columns = ["run", "median", "lower", "upper", "shift", "sd_ratio"]
    return "\n\n".join(
        [
            _wrap(comparison.findings[0]),
            "\n".join(map(_wrap, comparison.findings[1:])),
            "The posteriors that moved most, with 95% intervals. A shift is in the first run's sd.",
            format_table(shown[columns].round({"shift": 2, "sd_ratio": 2}).reset_index()),
            *(_wrap(describe_diagnostic(each)) for each in comparison.diagnostics),
            f"The page is {comparison.path / 'comparison.html'}, with its table beside it.",
        ]
    )


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)
