"""The numbers behind the calibration's plots and tables. All of the posterior's are weighted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import Any

import numpy as np
from pydantic import AliasPath, BaseModel, Field

from ...calibration.diagnostics.predictive import Outcome, outcomes, predicted
from ...calibration.priors import Prior
from ...calibration.weights import Array, generator
from ...targets import Target
from ...targets.target import COUNT_FAMILIES
from ..runs import Run, folder
from ..runs.parameter_table import quantiles
from ..wording import Quantity, label_of, quantity_of, series_label

NETWORK_TOLERANCE = 0.05
LEAST_YEARS = 3
PRIOR_DRAWS = 4000


@dataclass(frozen=True)
class TargetFit:
    """One target beside the median and 95% interval predicted for it, and the `modelled` median.

    The two medians differ where the source has a bias, or an error that carries over the years.
    """

    name: str
    quantity: Quantity
    observed: float
    sd: float
    median: float
    lower: float
    upper: float
    modelled: float
    held_out: bool
    fresh: bool
    target: Target
    outcome: Outcome
    p_value: float

    @property
    def centre(self) -> float:
        """The `median`, or the `modelled` one where that of a count only rounds it."""
        is_count = self.target.likelihood in COUNT_FAMILIES and not self.target.n
        return self.modelled if is_count and abs(self.modelled - self.median) < 1 else self.median

    @property
    def shown(self) -> str:
        """The observation as text, with its sign if it is censored."""
        target, show = self.target, self.quantity.show
        if target.lower is not None and target.upper is not None:
            return f"{show(target.lower)} to {show(target.upper)}"
        return target.censoring.replace("<=", "≤").replace(">=", "≥") + show(self.observed)

    def gap(self, value: float) -> float:
        """Return by how many sd a value misses the observation, or the range that it lies in."""
        target, nearest = self.target, self.observed
        if target.censored:
            nearest = value if target.lower is None else max(value, target.lower)
            nearest = nearest if target.upper is None else min(nearest, target.upper)
        return (value - nearest) / self.sd


def target_fits(run: Run) -> list[TargetFit]:
    """Return the fit to each target."""
    targets = {target.name: target for target in run.study.targets}
    if (fit := run.fit).empty:
        return []
    rows = zip(fit.to_dict("records"), *predicted(fit), outcomes(fit), strict=True)
    return [
        TargetFit(
            row["target"],
            quantity_of(run.study, str(row["target"])),
            row["observed"],
            row["sd"],
            row.get("predicted_median", row["median"]),
            lower,
            upper,
            modelled=row["median"],
            held_out=bool(row.get("held_out", False)),
            fresh=row.get("basis", "fresh") == "fresh",
            target=targets[row["target"]],
            outcome=outcome,
            p_value=row.get("p_value", 1.0),  # An earlier release has none.
        )
        for row, lower, upper, outcome in rows
    ]


@dataclass(frozen=True)
class Marginal:
    """One parameter's weighted posterior, and a sample of its prior within the constraints."""

    name: str
    label: str
    prior: Prior
    values: Array
    weights: Array
    prior_values: Array

    def quantiles(self, *levels: float) -> list[float]:
        """Return weighted quantiles of the posterior, which are whole if the parameter is."""
        return quantiles(self.prior, self.values, self.weights, levels)

    @property
    def before_fitting(self) -> "Marginal":
        """The prior, in the posterior's place."""
        size = len(self.prior_values)
        return replace(self, values=self.prior_values, weights=np.full(size, 1 / size))

    @property
    def masses(self) -> tuple[Array, Array]:
        """The distinct values in order, and the weight of each."""
        values, which = np.unique(self.values, return_inverse=True)
        return values, np.bincount(which, self.weights)

    def viewed(self, values: Array) -> Array:
        """Put values on the scale on which the parameter is plotted."""
        return np.log(np.maximum(values, 1e-300)) if self.prior.logarithmic else values

    @property
    def centred(self) -> Array:
        """The posterior on its plotted scale, less its mean."""
        viewed = self.viewed(self.values)
        return viewed - self.weights @ viewed

    @property
    def sd(self) -> float:
        """The posterior's sd on its plotted scale."""
        return float(np.sqrt(self.weights @ self.centred**2))

    @property
    def spread(self) -> float:
        """The posterior's sd as a share of the prior's."""
        return self.sd / (self.before_fitting.sd or 1)


def marginals(run: Run) -> list[Marginal]:
    """Return each parameter's posterior, without the particles that have no weight."""
    path, priors = run.path / folder.POSTERIOR, run.study.priors
    table = folder.required(run.posterior, path, list(priors))
    table = table[table["weight"] > 0]
    if not np.isfinite(table.to_numpy(dtype=float)).all():
        raise folder.damaged(path, "a value is missing")
    weights = table["weight"].to_numpy() / table["weight"].sum()
    before = _prior_sample(run)
    return [
        Marginal(x, label_of(run.study, x), prior, table[x].to_numpy(float), weights, before[x])
        for x, prior in priors.items()
    ]


def _prior_sample(run: Run) -> dict[str, Array]:
    """Return values of each parameter under the priors. Constraints narrow those too."""
    if run.study.constraints:
        space = run.study._space
        drawn = space.values(space.draw(PRIOR_DRAWS, generator(run.stored.seed, "prior")))
        return dict(zip(space.names, drawn.T, strict=True))
    levels = (np.arange(PRIOR_DRAWS) + 0.5) / PRIOR_DRAWS
    return {name: prior.ppf(levels) for name, prior in run.study.priors.items()}


def correlated_pairs(parameters: Sequence[Marginal]) -> list[tuple[Marginal, Marginal, float]]:
    """Return every pair with its weighted correlation, the strongest first."""
    scaled = {each.name: each.centred / (each.sd or 1) for each in parameters}
    pairs = [
        (first, second, float(first.weights @ (scaled[first.name] * scaled[second.name])))
        for first, second in combinations(parameters, 2)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


@dataclass(frozen=True)
class History:
    """A statistic by year in the fresh simulations, with the targets that it is fitted to.

    The years of a model with no trends count from its start, since they are no one's history.
    """

    quantity: Quantity
    years: Array
    lower: Array
    median: Array
    upper: Array
    targets: list[tuple[float, Target]]


def histories(run: Run) -> list[History]:
    """Return the course of each target's statistic that was simulated over several years."""
    outline = outline_of(run)
    predictive, found, start = (
        run.predictive,
        [],
        outline.year_zero if outline and not outline.trends else 0,
    )
    by_stem: dict[str, list[Target]] = {}
    for target in run.study.targets:
        by_stem.setdefault(target.name.partition("@")[0], []).append(target)
    dated_columns: dict[str, dict[int, str]] = {}
    for column in predictive.columns.tolist():
        stem, _, date = column.partition("@")
        if date.isdecimal():
            dated_columns.setdefault(stem, {})[int(date)] = column
    for stem, targets in by_stem.items():
        columns = dict(sorted(dated_columns.get(stem, {}).items()))
        names = list(columns.values())
        paths = folder.required(predictive[names], run.path / folder.PREDICTIVE, names).to_numpy(
            float
        )
        simulated = ~np.isnan(paths).all(axis=0)
        years = list(compress(columns, simulated))
        if len(years) < LEAST_YEARS:
            continue
        lower, median, upper = np.nanquantile(paths[:, simulated], [0.025, 0.5, 0.975], axis=0)
        unit = quantity_of(run.study, targets[0].name).unit
        quantity = Quantity(series_label(run.study, targets[0]), unit)
        dated = [((t.year or _year_read(run, t, years[-1])) - start, t) for t in targets]
        found.append(History(quantity, np.array(years) - start, lower, median, upper, dated))
    return found


class Outline(BaseModel):
    """What the report needs of a model.toml. Building the model would run a user's code."""

    men: float | None = Field(None, validation_alias=AliasPath("population", "size"))
    years: float | None = Field(None, validation_alias=AliasPath("time", "years"))
    final_year: float | None = Field(None, validation_alias=AliasPath("time", "final_year"))
    races: dict[str, Any] = Field({}, validation_alias=AliasPath("attributes", "race"))
    trends: dict[str, Any] = {}

    @property
    def year_zero(self) -> int:
        """What to take from a year to count it from the model's start."""
        return int(self.final_year - self.years) if self.final_year and self.years else 0


def outline_of(run: Run) -> Outline | None:
    """Return the outline of a run's model, or None for a user's simulator."""
    return Outline.model_validate(run.study._model["raw"]) if run.study._model else None


def is_constant(run: Run) -> bool:
    """Whether the run is of the built-in model, with nothing that follows the calendar."""
    return (outline := outline_of(run)) is not None and not outline.trends


def _year_read(run: Run, target: Target, last: int) -> int:
    """Return the year of an undated target: the last of its stage, which later stages outrun."""
    if (outline := outline_of(run)) is None or (years := outline.years) is None:
        return last  # A user's simulator has no calendar of ours.
    stage = next(plan for plan in run.study._plans if target.name in plan.targets)
    return int((outline.final_year or years) + (stage.years or years) - years)
