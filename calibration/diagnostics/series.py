"""Whether the model follows each series, or leaves a run of residuals on one side.

Each pattern is a score test against the series' own covariance, so a shared error or a bias that
the study allows raises nothing. The posterior's spread is added, which makes the tests cautious.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from ...diagnostic import Diagnostic
from ...targets.target import Target
from ..weights import Array
from .fit_table import Simulated
from .predictive import FALSE_ALARMS

LEAST_RUNS, LEAST_YEARS = 10, 3
#: In a longer series, runs begin and end only at this many places.
MOST_ENDS = 25


@dataclass(frozen=True)
class Pattern:
    """A way to miss a series: a `drift`, or a run on one side over the positions in `span`."""

    span: slice
    drift: bool = False

    @property
    def is_whole(self) -> bool:
        return self.span == slice(None)


def residual_runs(
    targets: Sequence[Target], simulated: Simulated, known: Collection[str]
) -> Iterator[Diagnostic]:
    """Yield each series that the model does not follow, unless it is `known` to be out of reach."""
    if simulated.basis != "fresh" or len(simulated.runs) < LEAST_RUNS:
        return
    tested = {
        name: (rows, patterns)
        for name, rows in _fitted_series(targets).items()
        if (patterns := _patterns([targets[i] for i in rows]))
    }
    # Half of the false alarms go to the few tests of whole series, and half to those of parts.
    kinds = [each.is_whole for _, patterns in tested.values() for each in patterns]
    limits = {kind: -ndtri(FALSE_ALARMS / 4 / kinds.count(kind)) for kind in set(kinds)}
    errors = simulated.reports.likelihood
    runs = errors.compared(simulated.runs, quantiles=True) - errors.values
    means = simulated.means
    if means is not None:  # The likelihood is taken at the runs' mean, with their spread about it.
        at_mean = errors.compared(simulated.runs.mean(axis=0), quantiles=True) - errors.values
        runs, means = runs - runs.mean(axis=0) + at_mean, errors.compared(means) - errors.values
    for name, (rows, patterns) in tested.items():
        series = [targets[i] for i in rows]
        if any(each.name in known for each in series):
            continue
        scores = _scores(
            np.array([_shape(each, series) for each in patterns]).T,
            errors.covariance[np.ix_(rows, rows)],
            runs[:, rows],
            None if means is None else means[:, rows],
        )
        excess = scores / [limits[each.is_whole] for each in patterns]
        if excess.max() > 1:
            pattern = patterns[int(excess.argmax())]
            model = errors.levelled(simulated.runs)[:, rows].mean(axis=0)
            yield Diagnostic(
                "residual_run",
                "warning",
                name,
                "Observation error does not explain the pattern of the residuals. "
                f"For {name}, the model {_described(pattern, series, model)}.",
                "If the model does not follow a series, give a prior to something that could move "
                "it in those years, such as a trend. If the series' source changed or counts other "
                "people, say so in `source` and `describes`, or under [[errors]]. If it has no "
                "bearing on your question, take its rows out of the targets, and report that "
                "you did.",
            )


def _fitted_series(targets: Sequence[Target]) -> dict[str, list[int]]:
    """Return the positions of each series' fitted targets: the dated in order, or its only one."""
    dated, undated = defaultdict(list), {}
    for i, target in sorted(enumerate(targets), key=lambda pair: pair[1].year or 0):
        if target.held_out or target.censored:
            continue
        if target.year is None:
            undated[target.series] = [i]
        else:
            dated[target.series].append(i)
    return undated | dated


def _patterns(series: Sequence[Target]) -> list[Pattern]:
    count = len(series)
    if count < LEAST_YEARS:  # The fit of single targets takes a bias as it finds it, so ask here.
        return [Pattern(slice(None))] if any(each.bias for each in series) else []
    ends = np.unique(np.linspace(0, count, MOST_ENDS).round().astype(int)).tolist()
    spans = [slice(a, b) for a, b in combinations(ends, 2) if LEAST_YEARS <= b - a < count]
    spans += [] if all(each.trend_only for each in series) else [slice(None)]
    return [Pattern(slice(None), drift=True), *map(Pattern, spans)]


def _shape(pattern: Pattern, series: Sequence[Target]) -> Array:
    """Return the residuals that a pattern would leave."""
    shape = np.zeros(len(series))
    shape[pattern.span] = 1
    if pattern.drift:
        years = np.array([each.year for each in series], dtype=float)
        shape = years - years.mean()
    return shape * [max(abs(each.value), each.sd) if each.factor else each.sd for each in series]


def _scores(shapes: Array, covariance: Array, runs: Array, means: Array | None) -> Array:
    """Return by how many sd the misses, by run, show each column of `shapes`."""
    weights = np.linalg.solve(covariance, shapes)
    seen = runs @ weights
    spread = seen.var(axis=0, ddof=1)
    if means is not None:
        spread = spread / len(seen) + (means @ weights).var(axis=0)
    scores = np.abs(seen.mean(axis=0)) / np.sqrt((weights * shapes).sum(axis=0) + spread)
    # Chance in a run may have long tails: what one run did, the data may do.
    return scores if means is not None else scores * (seen.min(axis=0) * seen.max(axis=0) > 0)


def _described(pattern: Pattern, series: Sequence[Target], model: Array) -> str:
    values = np.array([each.value for each in series])
    gaps = (model - values) / np.maximum(np.abs(values), [each.sd for each in series])

    def side(gap: float) -> str:
        return f"{abs(gap):.0%} {'above' if gap > 0 else 'below'}"

    first, last = series[pattern.span][0].year, series[pattern.span][-1].year
    if pattern.drift:
        years = np.array([each.year for each in series], dtype=float)
        line = np.polynomial.Polynomial.fit(years, gaps, 1)
        start, end = np.clip(line(years[[0, -1]]), gaps.min(), gaps.max())
        return f"drifts from about {side(start)} the data in {first} to {side(end)} in {last}"
    when = f" from {first} to {last}, on average" if first != last else ""
    text = f"lies {side(gaps[pattern.span].mean())} the data{when}"
    if pattern.is_whole:
        return text
    return f"{text}, and {side(np.delete(gaps, pattern.span).mean())} in the other years"
