"""The page that puts runs side by side."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from ...diagnostic import Diagnostic
from ...messages import listed
from ..reporting.tables import TextTable
from ..scenario.descriptions import OutcomeInfo
from ..scenario.schema import BASE
from ..wording import Quantity, plain
from .page import Drawing, Part, page
from .pictures import (
    MOST_PANELS,
    Interval,
    Predicted,
    plot_effects,
    plot_intervals,
    target_drawings,
)
from .side_by_side import SCORES, SideBySide, result_of, verdict_of

MOST_OPEN_ROWS, MOST_OUTCOMES, MOST_SCENARIOS = 20, 3, 20
ABSENT: Interval = (math.nan, math.nan, math.nan)


def comparison_page(both: SideBySide, findings: list[str], cautions: list[Diagnostic]) -> str:
    """Return the page as HTML."""
    sections = {
        "Runs and studies": [_runs(both), _differences(both)],
        "Posteriors": list(_posteriors(both)),
        "Fit": list(_fit(both)),
        "Forecast": list(_forecast(both)),
        "Scenarios": list(_scenarios(both)),
    }
    title = f"{listed(both.names[:-1])} and {both.names[-1]}"
    return page("Comparison of runs", title, findings, cautions, sections)


def _table(
    caption: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    texts: int,
    note: str = "",
    most_open: int = MOST_OPEN_ROWS,
) -> TextTable:
    """Return a table that has numbers after its first `texts` columns."""
    numbers = range(texts, len(headings))
    return TextTable(caption, headings, rows, numbers, folded=len(rows) > most_open, note=note)


def _runs(both: SideBySide) -> TextTable:
    rows = [
        (
            name,
            plain(run.study.name),
            str(run.stored.created or "")[:10],
            verdict_of(run).capitalize() + ", unfinished" * (run.stored.status != "complete"),
            f"{run.stored.simulations:,}",
            f"{sum(each.as_data for each in run.stored.reused):,}",
        )
        for name, run in both.runs.items()
    ]
    headings = ("Run", "Study", "Begun", "Verdict", "New simulations", "Reused")
    return _table("The runs", headings, rows, 4)


def _differences(both: SideBySide) -> Part:
    alike = defaultdict(list)
    for each in both.differences:  # A whole year of new targets takes one row.
        alike[each.kind, each.texts].append(each.name)
    rows = [(listed(names, 8), kind.capitalize(), *texts) for (kind, texts), names in alike.items()]
    if not rows:
        return "Nothing differs in the targets, priors, simulator or settings."
    headings = ("Name", "Kind", *both.names)
    return _table("What differs in the studies", headings, rows, len(headings))


def _posteriors(both: SideBySide) -> Iterator[Part]:
    def largest_shift(name: str) -> float:
        return max((abs(x.shift) for (of, _), x in both.changes.items() if of == name), default=0)

    names = dict.fromkeys(name for own in both.parameters.values() for name in own)
    shown, rows = [], []
    for name in sorted(names, key=largest_shift, reverse=True):
        found, intervals, cells = both.posteriors_of(name), dict[int, Interval](), []
        for position, run in enumerate(both.names):
            if run in found:
                median, lower, upper = found[run].quantiles(0.5, 0.025, 0.975)
                intervals[position] = median, lower, upper
            cells.append(
                Quantity("").interval(*intervals[position]) if run in found else "Not fitted"
            )
            if position:
                change = both.changes.get((name, run))
                cells.append(f"{change.shift:+z.1f}" if change else "")
        label = next(iter(found.values())).label
        shown.append((label, intervals, all(each.prior.logarithmic for each in found.values())))
        rows.append((label, *cells))
    caption = "Medians and 95% intervals. The parameters that moved most come first."
    caption += f" These are {MOST_PANELS} of {len(shown)}." * (len(shown) > MOST_PANELS)
    draw = partial(plot_intervals, both.names, shown[:MOST_PANELS])
    yield Drawing("Each parameter in each run", caption, draw)
    headings = ["Parameter", both.names[0], *(x for run in both.names[1:] for x in (run, "Shift"))]
    note = (
        f"A shift is the move of the mean from {both.names[0]}, in that run's posterior sd, and on "
        "the log scale where both priors are. Another seed alone can shift a mean by 0.3, and by "
        "1 or more in a run that has not converged."
    )
    yield _table("Medians and 95% intervals", headings, rows, 1, note)


def _fit(both: SideBySide) -> Iterator[Part]:
    layers = {
        run: {
            name: Predicted(
                both.runs[run].study,
                fit.target,
                (fit.median, fit.lower, fit.upper),
                result_of(fit) == "missed",
            )
            for name, fit in fits.items()
        }
        for run, fits in both.fits.items()
    }
    yield from target_drawings({run: list(x.values()) for run, x in layers.items()}, "Missed")
    rows = []
    for name in dict.fromkeys(name for layer in layers.values() for name in layer):
        found = {run: layer[name] for run, layer in layers.items() if name in layer}
        cells = dict.fromkeys(both.names, "")
        for run, each in found.items():
            remarks = [result_of(both.fits[run][name]), *["held out"] * each.target.held_out]
            remarks = [word for word in remarks if word != "inside"]
            cells[run] = ", ".join([each.quantity.interval(*each.interval), *remarks])
        observed = [each.observed for each in found.values()]
        seen = observed[0] if len(set(observed)) == 1 else " / ".join(observed)
        rows.append((next(iter(found.values())).quantity.name, seen, *cells.values()))
    note = (
        "Where the runs were given different values, those are in the runs' order. “Near” is "
        "outside the interval by no more than chance explains among this many targets."
    )
    headings = ("Target", "Observed", *both.names)
    yield _table("Each target's predicted median and 95% interval", headings, rows, 1, note)


def _forecast(both: SideBySide) -> Iterator[Part]:
    share = Quantity("", "%").show
    rows = [
        (group.capitalize(), run, f"{x['values']:,.0f}", *(share(x[name]) for name in SCORES[1:]))
        for (group, run), x in both.scores.items()
    ]
    headings: tuple[str, ...] = (
        "On",
        "Run",
        "Values",
        "Model",
        "Last value",
        "Straight line",
        "Inside",
        "Width",
    )
    headings += ("Score",)
    note = (
        "An error is the gap between forecast and value, as a share of the value. “Inside” is the "
        "share of values in their 95% interval, and “Width” is that interval's, over the value. "
        "“Score” is the weighted interval score over the value, and lower is better. Errors and "
        "scores can be compared only on the same values."
    )
    if rows:
        yield _table("Mean error on the held-out years", headings, rows, 2, note)


def _scenarios(both: SideBySide) -> Iterator[Part]:
    if not (projections := both.projections):
        return
    labels: dict[str, str] = {}
    headline: dict[str, OutcomeInfo] = {}
    outcomes: dict[str, OutcomeInfo] = {}
    for own in projections.values():
        labels |= {x.name: x.label for x in own.scenarios if x.name not in labels}
        headline |= {x.name: x for x in own.headline}
        outcomes |= own.outcomes
    for name in labels:
        labels[name] += " [defined differently]" * (
            f"scenarios.{name}" in both.differing("scenario")
        )
    what = "the expected effect" if both.are_expected else "single simulations"
    plotted = list(headline.values())[:MOST_OUTCOMES]
    shown = [
        (label, both.names.index(run), [both.effect(run, name, x.name) or ABSENT for x in plotted])
        for name, label in list(labels.items())[:MOST_SCENARIOS]
        for run, own in projections.items()
        if name in own.labels and (name != BASE or any(x.null is None for x in plotted))
    ]
    if shown and plotted:
        caption = (
            f"The median and 95% interval of {what}. Each rests on a limited number of posterior "
            f"draws ({', '.join(f'{x.info.draws:,} in {run}' for run, x in projections.items())}), "
            "so a small difference between runs may be chance."
        )
        caption += f" These are the first {MOST_SCENARIOS}." * (len(labels) > MOST_SCENARIOS)
        draw = partial(plot_effects, both.names, [(x.quantity, x.null) for x in plotted], shown)
        yield Drawing("Each scenario's results in each run", caption, draw)
    others = [each for name, each in outcomes.items() if name not in headline]
    for caption, chosen, most_open in (
        ("The main outcomes", list(headline.values()), MOST_OPEN_ROWS),
        ("The other outcomes", others, 0),
    ):
        rows = []
        for outcome, name in ((x, name) for x in chosen for name in labels):
            effects = [both.effect(run, name, outcome.name) for run in projections]
            if any(effects) and (name != BASE or outcome.null is None):
                cells = (outcome.quantity.interval(*x) if x else "" for x in effects)
                rows.append((outcome.quantity.name, labels[name], *cells))
        if rows:
            headings = ("Outcome", "Scenario", *projections)
            yield _table(caption, headings, rows, 2, f"Of {what}.", most_open)
