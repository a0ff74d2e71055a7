"""The plan of a run's scenarios: the study's, or a user's file laid over the study's settings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...diagnostic import Diagnostic, note
from ...messages import listed
from ...toml_files import read_toml
from ..runs.reading import Run
from ..study.simulators import paths_set_by
from .added_code import with_code
from .overtaken import after_the_data, window_of
from .own_model import OwnModel
from .plan import Plan, read_plan
from .window import Window

_NEVER_INHERITED = ("scenarios", "sensitivity")


def plan_of(run: Run, file: str | Path | None, notes: list[Diagnostic]) -> Plan:
    """Return the plan. A setting of the study that the user's file rules out is noted."""
    study = run.study
    fitted = paths_set_by(study.priors, study._ties)
    model = study.model or OwnModel.of(study, run.predictive.columns)
    saved, said = after_the_data(study.scenarios, model, study.years)
    if file is None:
        notes += map(note, said)
        return read_plan(saved, model, study.years, "the study's scenarios", fitted)
    path = Path(file).expanduser()
    own = with_code(read_toml(path, notes), path)
    inherited = {
        key: value
        for key, value in study.scenarios.items()
        if key not in own and key not in _NEVER_INHERITED
    }
    if "start" not in own:
        inherited, said = after_the_data(inherited, model, study.years)
        notes += map(note, said)
    before, now = (window_of(each, model, study.years) for each in (saved, inherited | own))
    if now is not None and now != before:
        notes += map(note, _fit_to_window(inherited, now))
    notes += map(note, _other_amounts(own, study.scenarios))
    headline = inherited.pop("headline", [])
    plan = read_plan(inherited | own, model, study.years, str(file), fitted)
    if lost := [name for name in headline if name not in plan.outcomes.by_name]:
        notes.append(note(f"Your `outcomes` have no {listed(lost)}, so the headline omits that."))
    return replace(plan, headline=[name for name in headline if name not in lost] or plan.headline)


def _other_amounts(own: Mapping[str, Any], saved: Mapping[str, Any]) -> Iterator[str]:
    """Name the amounts that differ from the study's, which may have come from its targets."""
    theirs, ours = own.get("amounts"), saved.get("amounts", {})
    for name, written in theirs.items() if isinstance(theirs, dict) else ():
        if ours.get(name, written) != written:
            shown = ", ".join(f"{key} = {value}" for key, value in ours[name].items())
            yield f"Your file's amount {name} replaces that of the study, which has {shown}."


def _fit_to_window(inherited: dict[str, Any], window: Window) -> Iterator[str]:
    """Take out the study's settings that do not suit another start or horizon, and say so."""
    if (read_at := inherited.pop("read_at", None)) is not None:
        yield (
            "Your file moves the start or the horizon, so outcomes are read at its end, and not "
            f"at the study's read_at of {read_at}. Give read_at to choose another time."
        )
    goals, years = inherited.get("goals", {}), [None, *window.whole_years()]
    inherited["goals"] = {name: goal for name, goal in goals.items() if goal.get("year") in years}
    if lost := [name for name in goals if name not in inherited["goals"]]:
        yield (
            f"The study's goals {listed(lost)} are left out, because their years are not within "
            "your file's horizon."
        )
