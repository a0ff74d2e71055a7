"""The `sensitivity` command."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...diagnostic import Diagnostic, as_line, note, tell
from ...errors import InputError
from ...messages import Problems
from ..arguments import where_to_run
from ..console import with_console
from ..reporting.plots import plot_tornado, save_figure
from ..runs import folder
from ..runs.reading import Run, open_run
from ..study.simulators import paths_set_by
from .descriptions import SensitivityInfo
from .inheriting import plan_of
from .model_changes import check_changes
from .operations import Change
from .outcomes import Outcome
from .own_model import OwnModel
from .plan import Plan
from .running import Branches, Simulated, simulating
from .schema import BASE
from .summaries import Values, partial_rank_correlations, summarise

if TYPE_CHECKING:
    from distributed import Client

#: Correlations need many more draws than paired differences do, but only one branch of each.
_DRAWS_FOR_DRIVERS = 5
_DIRECTIONS = {"low": -1, "high": 1}


@dataclass(frozen=True)
class _Question:
    """One outcome of one scenario."""

    plan: Plan
    name: str
    outcome: Outcome
    scenario: str

    def branches(self, tag: str = "", further: tuple[Change, ...] = ()) -> Branches:
        """Return the branches that the outcome needs, with further changes in each."""
        names = [BASE, self.scenario] if self.outcome.compare else [self.scenario]
        return {name + tag: self.plan.changes(name) + further for name in names}

    def answers(self, simulated: Simulated, tag: str = "") -> Values:
        """Return the outcome in each draw."""
        own = simulated.readings[self.scenario + tag]
        return self.outcome.of(own, simulated.readings.get(BASE + tag, own))


@with_console
def sensitivity(
    run: Run | str | Path,
    *,
    outcome: str | None = None,
    draws: int | None = None,
    file: str | Path | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Move each parameter down and up by a quarter, and find what drives an outcome.

    The `[sensitivity]` table of the scenarios file chooses the parameters, the scenario and the
    size of the change. Writes ``sensitivity.csv``, its tornado plot, and the partial rank
    correlation of each posterior parameter with the outcome in ``sensitivity_drivers.csv``.

    Parameters
    ----------
    run
        A calibrated run, or its folder.
    outcome
        Any outcome of the scenarios, in place of the table's.
    draws
        The posterior draws for each change. The correlations use five times as many.
    file, seed, workers, scheduler, client, progress
        As for `scenarios`.

    Returns
    -------
    DataFrame
        A row for each `parameter`, the widest `swing` first: the outcome's median unchanged
        (`reference`) and at the `low` and `high` value, and the median paired differences
        `low_change` and `high_change` with their Monte Carlo errors.
    """
    run = open_run(run)
    notes: list[Diagnostic] = []
    plan = plan_of(run, file, notes)
    question = _question(plan, outcome)
    moves = _moves(run, question, notes)
    notes += map(note, plan.notes(question.branches()))
    count = plan.sensitivity.draws if draws is None else draws
    branches = dict(question.branches())
    for parameter, directions in moves.items():
        for direction, changes in directions.items():
            branches |= question.branches(f" with {parameter} {direction}", changes)

    where = where_to_run(run.study.cluster, workers, scheduler, client)
    work = (run, "sensitivity", plan)
    with simulating(*work, branches, count, seed, where) as varied:
        table = _one_way(run, question, list(moves), varied)
    many = count * _DRAWS_FOR_DRIVERS
    with simulating(*work, question.branches(), many, seed, where) as unchanged:
        drivers = _drivers(run, question, unchanged)
        notes += [note(each) for each in dict.fromkeys(varied.notes + unchanged.notes)]
        if drivers["correlation"].isna().all():
            said = "The draws are too few, or too alike, for correlations. Raise --draws."
            notes.append(note(said))
        description = SensitivityInfo(
            **dict(question.outcome.describe()),
            outcome=question.name,
            scenario=question.scenario,
            change=plan.sensitivity.change,
            burn_in=plan.sensitivity.burn_in,
            draws=len(varied.draws),
            driver_draws=len(unchanged.draws),
            seed=varied.seed,
            notes=[as_line(each) for each in notes],
        )
        folder.write_json(run.path / "sensitivity.json", description.model_dump())
        folder.write_table(run.path / "sensitivity_drivers.csv", drivers)
        folder.write_table(run.path / "sensitivity.csv", table)
    tell(*notes)
    save_figure(plot_tornado(run), run.path / folder.PLOTS / "tornado")
    return table


def _question(plan: Plan, name: str | None) -> _Question:
    known, scenario = plan.outcomes.by_name, plan.sensitivity.scenario
    usual = [*plan.headline, "hiv_cumulative_incidence", *known]
    suited = (
        each for each in usual if each in known and (scenario != BASE or not known[each].compare)
    )
    name = name or plan.sensitivity.outcome or next(suited, "")
    problems = Problems()
    with problems.at("--outcome"):
        outcome = plan.outcomes[name]
    problems.refuse()
    if outcome.compare and scenario == BASE:
        raise InputError(
            f"'{name}' compares a scenario with base. Choose another outcome, or name the "
            'scenario in the scenarios file: [sensitivity] scenario = "NAME".'
        )
    return _Question(plan, name, outcome, scenario)


def _moves(
    run: Run, question: _Question, notes: list[Diagnostic]
) -> dict[str, dict[str, tuple[Change, ...]]]:
    """Return the changes that move each parameter down and up."""
    plan, study = question.plan, run.study
    settings = plan.sensitivity
    model = plan.model
    movable = model.values if isinstance(model, OwnModel) else model.without_trends.parameters()
    paths = {each: plan.paths(each) for each in settings.parameters} or {
        name: [path for path in paths_set_by([name], study._ties) if path in movable]
        for name in study.priors
        if paths_set_by([name], study._ties)
    }
    begins = 0 if settings.burn_in else plan.window.start
    moves, problems = {}, Problems()
    for parameter, numbers in paths.items():
        with problems.at(f"{parameter} cannot be varied"):
            if not numbers:
                raise InputError(
                    "a scenario cannot change it, as it cannot a trend. Name the value that it "
                    "moves, in `parameters` under [sensitivity]."
                )
            directions = {
                direction: tuple(
                    Change(path, "multiply", 1 + sign * settings.change, True, begins, cap=True)
                    for path in numbers
                )
                for direction, sign in _DIRECTIONS.items()
            }
            for changes in directions.values():
                for branch in question.branches("", changes).values():
                    check_changes(tuple(branch), plan.model, plan.window, set())
            moves[parameter] = directions
    if settings.parameters or not moves:  # What the user named is not dropped.
        problems.refuse()
    notes += map(note, problems.messages)
    return moves


def _one_way(
    run: Run, question: _Question, parameters: list[str], simulated: Simulated
) -> pd.DataFrame:
    reference = question.answers(simulated)
    rows = []
    for parameter in parameters:
        row: dict[str, Any] = {
            "parameter": parameter,
            "label": run.study.labels.get(parameter, parameter),
            "outcome": question.name,
            "reference": summarise(reference).median,
        }
        for direction in _DIRECTIONS:
            answers = question.answers(simulated, f" with {parameter} {direction}")
            with np.errstate(invalid="ignore"):  # A number needed to treat may be infinite.
                change = summarise(answers - reference)
            row[direction] = summarise(answers).median
            row |= {f"{direction}_change": change.median, f"{direction}_error": change.mc_error}
        ends = (0, row["low_change"], row["high_change"])
        rows.append(row | {"swing": np.ptp(ends)})
    table = pd.DataFrame(rows)
    return table.sort_values("swing", ascending=False, kind="stable", ignore_index=True)


def _drivers(run: Run, question: _Question, simulated: Simulated) -> pd.DataFrame:
    names = list(simulated.draws.columns)
    found = partial_rank_correlations(simulated.draws.to_numpy(), question.answers(simulated))
    table = pd.DataFrame(
        {
            "parameter": names,
            "label": [run.study.labels.get(name, name) for name in names],
            "outcome": question.name,
        }
        | dict(zip(("correlation", "lower", "upper"), found.T, strict=True))
    )
    return table.sort_values("correlation", key=abs, ascending=False, ignore_index=True)
