"""Load a study, and validate it whole before any work starts."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...calibration.execution import ClusterSettings
from ...calibration.settings import Settings
from ...diagnostic import Diagnostic, note
from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...targets import TargetTable, read_targets
from ...targets.errors.defaults import with_present_likelihoods
from ...targets.options import Options
from ...targets.read import read_entry
from ...targets.target import matches
from ...validation import Schema, validated
from ..arguments import as_integer
from .constraints import read_constraints, refuse_split
from .description import description_of, input_files, name_of, title_of, without_folders
from .error_rules import add_error_parameters
from .layers import OPTION, Entry, Merged, find_study, merge, nested
from .model_files import measures_of, read_model, with_model_kinds
from .options import apply_options, apply_quick, check_types, decide_stopping, plain_priors
from .own import OwnSimulator
from .parameters import FreeParameters, read_priors
from .place import missing_series, settle_trends, take_amounts, take_from_targets
from .scenario_file import check_scenarios, read_scenarios
from .schema import MAX_SEED, StageTable, StudyFile
from .series import held_out_after, last_fitted_year, with_study_errors
from .short_names import under_its_names
from .simulators import paths_set_by, tied_values
from .stages import plan_stages, without_idle_stages
from .study import Study
from .user_code import folder_of, gather_callable, gather_simulator

if TYPE_CHECKING:
    from ...model import ModelConfig
    from ...targets.read import Sources

ARGUMENTS = Path("arguments")  # The origin of what a user of Python gives in place of a file.


def load_study(
    study: Study | str | Path | Callable[..., Any],
    *,
    quick: bool = False,
    priors: Mapping[str, Any] | None = None,
    constraints: Sequence[str] | None = None,
    targets: Sources | None = None,
    where: Mapping[str, object] | Sequence[str] | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    fit_through: float | None = None,
) -> Study:
    """Read a study and validate all of it.

    Parameters
    ----------
    study
        A bundled name, a folder or a study.toml. A `Study` is returned as it is, with `seed`.
        Or any callable ``(parameters, seed) -> statistics``, with `priors` and `targets`.
    quick
        Use the settings in the study's `[quick]` tables, for a coarse run.
    priors
        Priors as study.toml has them, such as ``{"rate": {"uniform": [0, 1]}}``. Each is added
        to the study's own, or replaces the one of the same name.
    constraints
        Inequalities such as ``["a + b <= 1"]``, in place of the study's own.
    targets
        Targets to use in place of the study's own: whatever `read_targets` takes as `file`.
    where
        Keep only such rows of the targets, the study's own or those given, as in
        ``{"State": "Ohio"}``.
    set
        Values by path in model.toml, or as ``calibration.KEY`` or ``cluster.KEY``. A value set
        here is fixed: it loses its prior. A callable gets each such number with its parameters.
    seed
        The run's seed, in place of the study's.
    fit_through
        Hold out every target dated after this year, to test the forecast.

    Raises
    ------
    InputError
        With every problem found, each with its file, place and fix.
    """
    check_types(study, set)
    seed = None if seed is None else as_integer(seed, "The seed", 0, MAX_SEED)
    fit_through = last_fitted_year(fit_through)
    if isinstance(study, Study):
        changed = (quick and not study.quick) or fit_through not in (None, study.fit_through)
        if changed or targets is not None or where or priors or set or constraints is not None:
            raise InputError(
                f"{study.name} is already loaded, or saved in a run, so --quick, --targets, "
                "--where, --fit-through, --set and priors cannot change it. Give them with the "
                "study's own name or folder."
            )
        if study._all_normal:
            study = replace(
                study, targets=with_present_likelihoods(study.targets), _all_normal=False
            )
        return study if seed is None else replace(study, seed=seed)
    given = (study, quick, priors, constraints, targets, where, set, seed, fit_through)
    return under_its_names(lambda short_names: _read(*given, short_names))


def _read(
    study: str | Path | Callable[..., Any],
    quick: bool,
    priors: Mapping[str, Any] | None,
    constraints: Sequence[str] | None,
    targets: Sources | None,
    where: Mapping[str, object] | Sequence[str] | None,
    set: Mapping[str, object] | None,
    seed: int | None,
    fit_through: float | None,
    short_names: bool,
) -> Study:
    notes: list[Diagnostic] = []
    problems = Problems()
    if isinstance(study, str | os.PathLike):
        merged, function = merge(find_study(study), notes), None
    else:
        merged, function = Merged(ARGUMENTS), gather_callable(study)
    if short_names and "model" in merged.top:
        raise InputError("The built-in model has one name for each statistic.")
    if priors is not None or function:
        merged.update("priors", plain_priors(priors), ARGUMENTS)
    if quick:
        apply_quick(merged, problems)
    declared = [*merged.table("priors"), *merged.table("set")]
    fixed = apply_options(merged, set or {}, declared)
    decide_stopping(merged, quick)
    settings = _settings(Settings, merged, "calibration", problems)
    cluster = _settings(ClusterSettings, merged, "cluster", problems)
    scenarios = read_scenarios(merged, quick, problems, notes)

    model, constants, folder = None, {}, None
    simulator: OwnSimulator | None = function
    if function:
        constants = _constants(merged, fixed, problems)
    elif "model" in merged.top:
        model = _model(merged, problems, notes)
    else:
        simulator, folder = _own_simulator(merged, problems)
        constants = _constants(merged, declared, problems)

    table, place = TargetTable([], []), ""
    with problems.at():
        measures = replace(measures_of(model, merged), short_names=short_names)
        if targets is not None:
            table = read_targets(targets, where=where, measures=measures)
        elif "targets" in merged.top:
            entry, selection = merged.top["targets"], Options.of({"where": where})
            table = read_entry(entry.value, entry.origin, measures, selection)
        place = table.place if "series" in merged.top else ""
        of_amounts: list[Diagnostic] = []  # These matter less than a missing series, so come after.
        table = take_amounts(table, merged, scenarios, of_amounts)
        table = held_out_after(with_model_kinds(table, model), fit_through, model)
        table = with_study_errors(table, merged, model, replaced=targets is not None)
        notes += [*missing_series(merged, table.targets), *of_amounts]
    model = _adapted_to_targets(model, merged, table, problems, notes)
    free = read_priors(merged.table("priors"), model, fixed, problems, notes)
    _note_unused_values(merged, free, notes)
    problems.refuse()

    plans = _plan(merged, free, table, model, targets is not None, problems)
    problems.refuse()
    years = (plans[-1].years or model.years) if model else None
    if scenarios:
        fitted = paths_set_by(free.priors, free.ties)
        check_scenarios(scenarios, merged, model, years, fitted, constants)
    plans = without_idle_stages(plans, table.targets, notes)
    given = merged.top.get("constraints") if constraints is None else _constraints(constraints)
    rules = read_constraints(given, free.priors, constants, model)
    refuse_split([plan.parameters for plan in plans], free.priors, rules, str(merged.file))
    used = {name for plan in plans for name in plan.targets}
    kept = [target for target in table.targets if target.name in used]
    labels = {
        name: model.statistic(name, plan.years).label if model else name
        for plan in plans
        for name in plan.targets
    }
    for name in free.priors.keys() - {name for plan in plans for name in plan.parameters}:
        median = float(free.priors.pop(name).ppf(0.5))
        constants |= {} if model else tied_values({name: median}, free.ties)
    add_error_parameters(plans, free, kept, merged, notes)
    assert settings and cluster

    name = function.name if function else name_of(merged.file)
    return Study(
        name=name,
        title=title_of(merged.get("title") or name, place),
        description=description_of(merged, targets),
        citation=merged.get("citation", ""),
        quick=quick,
        seed=merged.get("seed", 1) if seed is None else seed,
        priors=free.priors,
        constraints=rules,
        targets=kept,
        labels=labels | free.labels,
        diagnostics=without_folders([*notes, *table.diagnostics], merged, targets),
        settings=settings,
        cluster=cluster,
        scenarios=scenarios,
        years=years,
        fit_through=fit_through,
        _plans=plans,
        _ties=free.ties,
        _constants=dict(sorted(constants.items())),
        _model={"raw": model.raw, "code": dict(model.code)} if model else None,
        _simulator=simulator,
        _folder=folder,
        _inputs=tuple(Path(os.path.abspath(each)) for each in input_files(merged, targets)),
        _fixed=tuple(fixed),
    )


def _model(merged: Merged, problems: Problems, notes: list[Diagnostic]) -> ModelConfig | None:
    with problems.at():
        return read_model(merged, problems, notes)
    problems.refuse()  # Priors and targets cannot be judged without the model.
    return None


def _own_simulator(merged: Merged, problems: Problems) -> tuple[OwnSimulator | None, Path | None]:
    """Return the simulator that a study names, and its folder."""
    if "simulator" not in merged.top:
        raise InputError(
            f'{merged.file}: name what to calibrate, with model = "model.toml", '
            'simulator = "my_model.py:simulate" or extends = "atlanta", above the first [table].'
        )
    entry = merged.top["simulator"]
    with problems.at():
        simulator = gather_simulator(entry.value, merged.get("files", []), entry.origin)
        return simulator, folder_of(entry.value, simulator, entry.origin)
    return None, None


def _adapted_to_targets(
    model: ModelConfig | None,
    merged: Merged,
    table: TargetTable,
    problems: Problems,
    notes: list[Diagnostic],
) -> ModelConfig | None:
    """Return the model with the values that it takes from the targets, and its trends settled."""
    if merged.table("from_targets"):
        if model is None:
            problems.add(f"{merged.file}: from_targets needs the built-in model. Take it out.")
        problems.refuse()  # The priors depend on the targets.
    if model is None:
        return None
    model = take_from_targets(model, merged, table.targets, problems, notes)
    if merged.table("from_targets"):
        problems.refuse()
    return settle_trends(model, merged.table("priors"), merged.file, notes)


def _constraints(given: object) -> Entry:
    checked = validated(
        StudyFile, {"constraints": list(given) if isinstance(given, tuple) else given}, "", ()
    )
    return Entry(checked.constraints, ARGUMENTS)


def _settings(schema: type[Schema], merged: Merged, name: str, problems: Problems) -> Schema | None:
    table = merged.table(name)
    origins = dict.fromkeys(str(entry.origin) for entry in table.values())
    with problems.at():
        place = f"{' or '.join(reversed(origins))}: {name}."
        return validated(schema, nested(table), place, StudyFile.model_fields)
    return None


def _constants(merged: Merged, known: list[str], problems: Problems) -> dict[str, float]:
    """Return `[set]` for a user's simulator, which receives these with the parameters."""
    constants = {}
    for name, entry in merged.table("set").items():
        if not isinstance(entry.value, int | float) or not math.isfinite(entry.value):
            problems.add(
                f"{entry.origin}: {name}: a simulator takes numbers, not {quoted(entry.value)}."
            )
        elif entry.origin == OPTION and name not in known:
            problems.add(
                f"--set {name}: the study has no such prior or [set] value. "
                f"{suggestion(name, known)}"
            )
        else:
            constants[name] = entry.value
    return constants


def _note_unused_values(merged: Merged, free: FreeParameters, notes: list[Diagnostic]) -> None:
    for name in free.priors:
        for path in paths_set_by([name], free.ties):
            if entry := merged.table("set").get(path):
                fix = f'add "{name}" = false under [priors]'
                fix = "take it out of the joint prior" if free.priors[name].joint else fix
                said = (
                    f"{entry.origin}: set.{path}: calibration draws this value from its prior. "
                    f"To fix it, {fix}."
                )
                notes.append(note(said))


def _plan(
    merged: Merged,
    free: FreeParameters,
    table: TargetTable,
    model: ModelConfig | None,
    replaced_targets: bool,
    problems: Problems,
) -> list[StageTable]:
    """Share parameters and targets among the stages, and check each target's date in its stage."""
    origin = merged.top["stages"].origin if "stages" in merged.top else merged.file
    place = f"{origin}: stages"

    def may_lack(pattern: str) -> bool:
        if model is None:
            return replaced_targets or merged.top.get("targets", Entry(0, origin)).origin != origin
        return any(matches(name, pattern.partition("@")[0]) for name in model.statistics())

    plans = plan_stages(
        merged.get("stages", []),
        list(free.priors),
        table.targets,
        removed=[name for name in merged.table("priors") if name not in free.priors],
        may_lack=may_lack,
        place=place,
        problems=problems,
    )
    for plan in plans:
        with problems.at(f"{place}.{plan.name}"):
            if model:
                for name in plan.targets:
                    model.statistic(name, plan.years)
            elif plan.years:
                raise InputError("years: only the built-in model has a run length.")
    return plans
