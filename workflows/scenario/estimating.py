"""The tables of results: outcomes in single runs and as expected, years, goals and costs."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...calibration.priors import Prior
from ...errors import CascadefitError
from ..runs.reading import Run
from ..study.simulators import paths_set_by
from .drawn import Drawn
from .economics import Economics
from .expected import SAMPLES, Averager, Expected, Inputs
from .frontier import curve_thresholds, frontier_table, net_benefit_table
from .outcomes import Outcome
from .plan import Plan
from .running import Simulated
from .schema import BASE, EXPECTED
from .summaries import Summary, Values, interval, summarise


class Estimator:
    """Turns simulated branches into tables."""

    def __init__(self, run: Run, plan: Plan, simulated: Simulated) -> None:
        self._plan, self._simulated = plan, simulated
        # Shuffled, since `draws` steps evenly through the posterior and the samples are in blocks.
        fresh = run.draws(SAMPLES, simulated.seed).sample(frac=1, random_state=0)
        self._fitted = [
            _inputs(prior, simulated.draws[name].to_numpy(), fresh[name].to_numpy(), is_fitted=True)
            for name, prior in run.study.priors.items()
            if paths_set_by([name], run.study._ties)
        ]
        self._averager_of = lru_cache(maxsize=4)(self._new_averager)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each table by its file's name. One that the plan does not ask for is empty."""
        plan, by_draw, none = self._plan, self._by_draw(), pd.DataFrame()
        economics, frontier, net_benefit = plan.economics, none, none
        if economics and len(self._simulated.draws) > 1:
            frontier, net_benefit = self._cost_effectiveness(economics)
        return {
            "scenario_draws.parquet": by_draw,
            "scenario_trajectories.csv": self._trajectories(),
            "scenario_years.csv": self._years(),
            "scenario_goals.csv": self._goals() if plan.goals else none,
            "scenario_costs.csv": self._costs() if economics and economics.cases else none,
            "scenario_frontier.csv": frontier,
            "scenario_net_benefit.csv": net_benefit,
            "scenario_amounts.csv": self._amounts() if self._all_drawn() else none,
            "scenarios.csv": self._summary(by_draw),
        }

    def _by_draw(self) -> pd.DataFrame:
        """Return every outcome in the first run of each scenario and draw."""
        simulated, outcomes = self._simulated, self._plan.outcomes.by_name
        base = simulated.readings[BASE]
        tables = [
            pd.DataFrame(
                {"scenario": scenario, "draw": simulated.draws.index.to_numpy()}
                | {name: outcome.of(readings, base) for name, outcome in outcomes.items()}
            )
            for scenario, readings in simulated.readings.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _summary(self, by_draw: pd.DataFrame) -> pd.DataFrame:
        """Return each outcome's spread over single runs, and the posterior of its mean."""
        rows = []
        for scenario, table in by_draw.groupby("scenario", sort=False):
            for name, outcome in self._plan.outcomes.by_name.items():
                if (summary := summarise(table[name].to_numpy())).draws:
                    samples, mc_share = self._expected(str(scenario), outcome)
                    above = np.nan
                    if outcome.null is not None and not np.isnan(samples).any():
                        above = float(np.mean(samples > outcome.null))
                    rows.append((scenario, name, *summary, *interval(samples), mc_share, above))
        columns = [*Summary._fields, *EXPECTED, "expected_mc_share", "probability_above"]
        return pd.DataFrame(rows, columns=["scenario", "outcome", *columns])

    def _trajectories(self) -> pd.DataFrame:
        """Return the spread of single runs in each period."""
        window, periods = self._plan.window, self._plan.window.periods()
        rows = [
            (
                *(scenario, statistic, window.elapsed(steps[-1]), window.calendar(steps[-1])),
                *summarise(readings[statistic, steps])[:3],
            )
            for scenario, readings in self._simulated.readings.items()
            for statistic in self._plan.outcomes.trajectories
            for steps in periods
        ]
        columns = ["scenario", "outcome", "time", "year", *Summary._fields[:3]]
        return pd.DataFrame(rows, columns=columns)

    def _years(self) -> pd.DataFrame:
        """Return the place's expected numbers in each calendar year."""
        rows = [
            (scenario, name, year, *interval(self._expected(scenario, outcome).samples))
            for scenario in self._simulated.readings
            for (name, year), outcome in self._plan.place.by_year.items()
        ]
        return pd.DataFrame(rows, columns=["scenario", "outcome", "year", *EXPECTED])

    def _goals(self) -> pd.DataFrame:
        """Return the probability that each scenario's expected course meets each goal."""
        rows = []
        for scenario in self._simulated.readings:
            for name, goal in self._plan.goals.items():
                samples = self._expected(scenario, goal.outcome).samples
                rows.append((scenario, name, goal.probability(samples), *interval(samples)))
        return pd.DataFrame(rows, columns=["scenario", "goal", "probability", *EXPECTED])

    def _amounts(self) -> pd.DataFrame:
        """Return the value of each distribution in each draw."""
        simulated, draws = self._simulated, self._simulated.draws.index
        values = {each.name: each.values(simulated.seed, draws) for each in self._all_drawn()}
        return pd.DataFrame({"draw": draws} | values)

    def _cost_effectiveness(self, economics: Economics) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the frontier, and net benefit at each willingness to pay."""
        runs = self._simulated.runs
        differences = [
            quantity(readings) - quantity(runs[BASE])
            for quantity in (economics.health, economics.cost)
            for readings in runs.values()
        ]
        if np.isnan(differences).any():
            raise CascadefitError(
                "A statistic that has a price or a utility is not a number in some runs. Have the "
                "simulator return it in every run, as 0 if there is nothing to count."
            )
        samples = self._averager_of(self._all_drawn()).means(np.array(differences))
        names, (effects, costs) = list(runs), np.split(samples, 2)
        frontier = frontier_table(names, effects, costs)
        thresholds = curve_thresholds(economics.thresholds, frontier)
        return frontier, net_benefit_table(names, effects, costs, thresholds)

    def _all_drawn(self) -> tuple[Drawn, ...]:
        plan = self._plan
        prices = plan.economics.drawn if plan.economics else ()
        return tuple(dict.fromkeys([*plan.drawn(*self._simulated.runs), *prices]))

    def _costs(self) -> pd.DataFrame:
        """Return discounted infections averted and cost added, and who beats each on both."""
        gains = {name: self._gains(name, BASE) for name in self._simulated.readings}
        medians = {name: np.median(each, axis=1) for name, each in gains.items()}
        better = {
            name: [other for other in medians if _beats(medians[other] - own)]
            for name, own in medians.items()
        }
        rows = []
        for name, (averted, saved) in medians.items():
            chances = {
                other: float(_beats(self._gains(other, name)).mean())
                for other in better[name]
                if not better[other]
            }
            best = max(chances, key=chances.__getitem__, default="")
            rows.append((name, averted, 0 - saved, best, chances.get(best, np.nan)))
        columns = ["scenario", "infections_averted", "cost_added", "beaten_by", "probability"]
        return pd.DataFrame(rows, columns=columns)

    def _gains(self, scenario: str, other: str) -> Values:
        """Return samples of the infections that a scenario saves, and under them of the money."""
        economics, runs = self._plan.economics, self._simulated.runs
        assert economics and economics.cases
        averager = self._averager_of((*self._plan.drawn(scenario, other), *economics.drawn))
        saved = [x(runs[other]) - x(runs[scenario]) for x in (economics.cases, economics.cost)]
        return np.array([averager.mean(row).samples for row in saved])

    def _expected(self, scenario: str, outcome: Outcome) -> Expected:
        averager = self._averager_of((*self._plan.drawn(scenario), *outcome.drawn))
        runs = self._simulated.runs
        return outcome.expected(averager, runs[scenario], runs[BASE])

    def _new_averager(self, drawn: tuple[Drawn, ...]) -> Averager:
        simulated, inputs = self._simulated, list(self._fitted)
        generator = np.random.default_rng(0)
        for each in dict.fromkeys(drawn):
            fresh = each.prior.ppf((generator.permutation(SAMPLES) + 0.5) / SAMPLES)
            values = each.values(simulated.seed, simulated.draws.index)
            inputs.append(_inputs(each.prior, values, fresh, is_fitted=False))
        return Averager(inputs, simulated.draw_of_run)


def _inputs(prior: Prior, simulated: Values, fresh: Values, *, is_fitted: bool) -> Inputs:
    if prior.logarithmic:
        simulated, fresh = np.log(simulated), np.log(fresh)
    return Inputs(simulated, fresh, is_fitted)


def _beats(gains: Values) -> Any:
    """Return whether there is a gain in one row, and a loss in neither."""
    return (gains >= 0).all(axis=0) & (gains > 0).any(axis=0)
