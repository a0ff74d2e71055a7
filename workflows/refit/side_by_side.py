"""The results of several runs, matched by name, and the reasons not to read them as alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...calibration.diagnostics import forecast
from ...calibration.diagnostics.forecast import COLUMNS, PLAIN_COVERAGE, forecast_errors
from ...diagnostic import Diagnostic, note, warning
from ...messages import listed
from ..reporting.projections import Projections
from ..reporting.summaries import Marginal, TargetFit, marginals, target_fits
from ..runs import Run, folder
from ..runs.trust import trust_in
from ..scenario.schema import BASE
from .differences import study_differences

TABLE = ["section", "group", "name", "run", "text", "value", "median", "lower", "upper"]
TABLE += ["shift", "sd_ratio"]
SCORES = ["values", "model_error", "last_value_error", "straight_line_error", "coverage", "width"]
SCORES += ["model_score"]
OWN, SHARED = "its own held-out values", "shared held-out values"
Row = dict[str, object]


@dataclass(frozen=True)
class Change:
    """The move of a posterior's mean from the first run, and its sd, both over that run's sd."""

    shift: float
    sd_ratio: float


class SideBySide:
    """Runs by their names. Each of the other dicts is by run too, and lacks a run that has none."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self.runs, self.names = dict(runs), list(runs)
        self.parameters = {x: {p.name: p for p in marginals(run)} for x, run in runs.items()}
        self.fits = {name: _fits(run) for name, run in runs.items()}
        self.projections = {
            name: Projections(run.path)
            for name, run in runs.items()
            if (run.path / "scenarios.csv").is_file()
        }
        infos = [self.projections[x].info if x in self.projections else None for x in runs]
        self.differences = study_differences(list(runs.values()), infos)
        #: An earlier release gave only single runs, whose intervals are wider than the mean's.
        self.are_expected = all(each.expected for each in self.projections.values())
        self.changes = dict(self._changes())
        self.scores = dict(self._scores())

    def differing(self, kind: str) -> list[str]:
        """Return the names of the things of one kind that differ."""
        return [each.name for each in self.differences if each.kind == kind]

    def posteriors_of(self, parameter: str) -> dict[str, Marginal]:
        """Return a parameter's posterior in each run that fitted it."""
        return {run: own[parameter] for run, own in self.parameters.items() if parameter in own}

    def _changes(self) -> Iterator[tuple[tuple[str, str], Change]]:
        """Yield by parameter and run the change from the first run, where it means the same."""
        meanings = {x.name: x.texts for x in self.differences if x.kind == "parameter's meaning"}
        for name in self.parameters[self.names[0]]:
            (_, first), *others = self.posteriors_of(name).items()
            for run, other in others:
                if name in meanings and meanings[name][0] != meanings[name][self.names.index(run)]:
                    continue
                is_log = first.prior.logarithmic and other.prior.logarithmic
                (mean, sd), (then, wide) = (_moments(each, is_log) for each in (first, other))
                with np.errstate(divide="ignore", invalid="ignore"):  # An integer may be certain.
                    shift = 0 if np.isclose(then, mean, 1e-12, 0) else np.divide(then - mean, sd)
                    yield (name, run), Change(float(shift), float(np.divide(wide, sd)))

    def _scores(self) -> Iterator[tuple[tuple[str, str], pd.Series]]:
        """Yield by group and run the forecast's errors. Only those on the same values compare."""
        forecasts, keys = {}, {}
        for name, run in self.runs.items():
            if len(table := run.forecast):
                folder.required(table, run.path / folder.FORECAST, COLUMNS[2:], COLUMNS[:2])
                forecasts[name] = table.reindex(
                    columns=[*COLUMNS, *forecast.SCORES, *PLAIN_COVERAGE]
                )
                # A value counts in the errors only if its series has a fitted year.
                is_scored = table["last_value"].notna()
                keys[name] = list(zip(table["target"], table["observed"], is_scored, strict=True))
        shared = set.intersection(*map(set, keys.values())) if len(keys) > 1 else set()
        for name, table in forecasts.items():
            if shared:
                rows = table[[key in shared for key in keys[name]]]
                yield (SHARED, name), forecast_errors(rows).iloc[0][SCORES]
        if any(set(each) != shared for each in keys.values()):
            for name, table in forecasts.items():
                yield (OWN, name), forecast_errors(table).iloc[0][SCORES]

    def effect(self, run: str, scenario: str, outcome: str) -> tuple[float, float, float] | None:
        """Return a median with its interval, of the same kind in every run, if the run has it."""
        own = self.projections[run]
        found = (own.expected if self.are_expected else own.estimates).get((scenario, outcome))
        return None if found is None or np.isnan(found.median) else found[:3]

    def table(self) -> pd.DataFrame:
        """Return everything as one table, with a row for each thing and run."""
        parts = {
            "run": self._run_rows(),
            "study": self._study_rows(),
            "posterior": self._posterior_rows(),
            "fit": self._fit_rows(),
            "forecast": self._forecast_rows(),
            "scenario": self._scenario_rows(),
        }
        rows = [row | {"section": section} for section, part in parts.items() for row in part]
        table = pd.DataFrame(rows, columns=TABLE).fillna({"group": "", "text": ""})
        # A thing's rows stand together, though a target may be fitted in one run and not another.
        group = table["group"].where(table["section"] != "fit", "")
        thing = table.groupby([table["section"], group, table["name"]], sort=False).ngroup()
        return table.iloc[np.argsort(thing, kind="stable")].reset_index(drop=True)

    def _run_rows(self) -> Iterator[Row]:
        for name, run in self.runs.items():
            yield {"name": "folder", "run": name, "text": str(run.path)}
            yield {"name": "status", "run": name, "text": run.stored.status}
            yield {"name": "verdict", "run": name, "text": verdict_of(run)}
            yield {"name": "simulations", "run": name, "value": run.stored.simulations}
            reused = sum(each.as_data for each in run.stored.reused)
            yield {"name": "reused simulations", "run": name, "value": reused}

    def _study_rows(self) -> Iterator[Row]:
        for each in self.differences:
            for run, text in zip(self.names, each.texts, strict=True):
                yield {"group": each.kind, "name": each.name, "run": run, "text": text}

    def _posterior_rows(self) -> Iterator[Row]:
        for run, own in self.parameters.items():
            for name, each in own.items():
                change = vars(self.changes[name, run]) if (name, run) in self.changes else {}
                yield (
                    {"name": name, "run": run} | _ends(*each.quantiles(0.5, 0.025, 0.975)) | change
                )

    def _fit_rows(self) -> Iterator[Row]:
        for run, own in self.fits.items():
            for name, fit in own.items():
                row: Row = {"group": "held out" if fit.held_out else "fitted", "name": name}
                row |= {"run": run, "text": result_of(fit), "value": fit.observed}
                yield row | _ends(fit.median, fit.lower, fit.upper)

    def _forecast_rows(self) -> Iterator[Row]:
        for (group, run), scores in self.scores.items():
            for name, value in scores.items():
                yield {"group": group, "name": name, "run": run, "value": value}

    def _scenario_rows(self) -> Iterator[Row]:
        kind = "expected" if self.are_expected else "single runs"
        for run, own in self.projections.items():
            for scenario, outcome in own.estimates:
                is_reference = scenario == BASE and own.outcomes[outcome].null is not None
                if not is_reference and (effect := self.effect(run, scenario, outcome)):
                    row: Row = {"group": scenario, "name": outcome, "run": run, "text": kind}
                    yield row | _ends(*effect)

    def cautions(self) -> Iterator[Diagnostic]:
        """Yield each reason why a difference between the runs may not be what it seems."""
        for name, run in self.runs.items():
            trust = trust_in(run, name)
            if run.stored.status != "complete":
                message = f"“{name}” has not finished, so this is its best posterior so far."
                yield warning(message, name, "unfinished", "Finish it, and compare again.")
            elif not run.stored.trustworthy:
                message = f"“{name}”: {trust.subject} {trust.message}"
                yield Diagnostic(trust.code, trust.severity, name, message)
        if coarse := [name for name, run in self.runs.items() if run.stored.quick]:
            message = f"--quick was used for {listed(coarse)}, whose numbers are coarse."
            yield warning(message, code="quick")
        if changed := self.differing("parameter's meaning"):
            message = (
                f"The runs give {listed(changed)} another meaning or unit, so no shift is given "
                "between runs that disagree on it."
            )
            yield warning(message, code="other_meaning")
        if dated := self._dated_by_the_data():
            message = (
                f"The last fitted year differs, and so does the year to which {listed(dated, 3)} "
                "refer. A shift in those may come from that alone."
            )
            yield warning(message, code="other_last_year")
        if any(group == OWN for group, _ in self.scores) and len({x for _, x in self.scores}) > 1:
            has_shared = any(group == SHARED for group, _ in self.scores)
            advice = "Compare their errors on the shared values." * has_shared
            message = "The runs did not forecast the same held-out values."
            yield note(message, code="other_held_out", advice=advice)
        yield from self._scenario_cautions()

    def _dated_by_the_data(self) -> list[str]:
        """Return the parameters at a trend's latest knot, if that is not in the same year."""
        models = [run.study._model for run in self.runs.values()]
        if len({x["raw"].get("time", {}).get("data_until") for x in models if x}) < 2:
            return []
        ties = next(iter(self.runs.values())).study._identity().ties
        return [name for name in ties if any(x.path.endswith(".knots.latest") for x in ties[name])]

    def _scenario_cautions(self) -> Iterator[Diagnostic]:
        if self.projections and (lacking := [x for x in self.names if x not in self.projections]):
            advice = "Run `cascadefit scenarios` on it, and compare again."
            message = f"No scenario has been run from {listed(lacking)}."
            yield note(message, code="no_scenarios", advice=advice)
        if changed := self.differing("scenario"):
            message = (
                f"The scenarios are not defined alike: they differ in {listed(changed)}. Their "
                "effects may differ for that reason, and not because of the calibration."
            )
            yield warning(message, code="other_scenarios")
        if not self.are_expected and any(each.expected for each in self.projections.values()):
            message = (
                "Not every run has its scenarios' expected effects, so the spread of single "
                "simulations is shown for all. It is wider."
            )
            yield note(message, code="single_runs")


def verdict_of(run: Run) -> str:
    """Return the verdict on a run's posterior in a word or two."""
    words = {True: "trustworthy", False: "not trustworthy", None: "no verdict"}
    return words[run.stored.trustworthy]


def result_of(fit: TargetFit) -> str:
    """Return "inside", "near", "missed" or "unchecked". Only fresh simulations check a fit."""
    return fit.outcome if fit.fresh else "unchecked"


def _fits(run: Run) -> dict[str, TargetFit]:
    path, names = run.path / folder.FIT, {target.name for target in run.study.targets}
    if (table := run.fit).empty or set(table["target"]) != names:
        raise folder.damaged(path, "it is missing, or does not have the study's targets")
    return {fit.name: fit for fit in target_fits(run)}


def _moments(each: Marginal, is_log: bool) -> tuple[float, float]:
    values = np.log(each.values) if is_log else each.values
    mean = float(each.weights @ values)
    return mean, float(np.sqrt(each.weights @ (values - mean) ** 2))


def _ends(median: float, lower: float, upper: float) -> Row:
    return {"median": median, "lower": lower, "upper": upper}
