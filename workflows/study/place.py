"""What a study's model takes from its targets: the place's size and shares, and the data's end."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ...diagnostic import Diagnostic, note, warning
from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...targets import Target, TargetTable
from ...targets.target import matches
from ..wording import capitalised
from .layers import Entry, Merged, flatten

if TYPE_CHECKING:
    from ...model import ModelConfig

REAL_SIZE = "population.real_size"
#: What begins a key of `[from_targets]` that names one of the scenarios' amounts.
AMOUNTS = "amounts."
#: A model with trends is lengthened by up to this, to cover its targets.
MOST_YEARS_ADDED = 15
_USUAL_DRIFT = 0.05


def is_on_real_scale(model: ModelConfig, merged: Merged) -> bool:
    """Return whether the model's counts are of real men, or will be once it has its targets."""
    return REAL_SIZE in _wanted(merged) or model.population.real_size is not None


def take_from_targets(
    model: ModelConfig,
    merged: Merged,
    targets: list[Target],
    problems: Problems,
    notes: list[Diagnostic],
) -> ModelConfig:
    """Apply `[from_targets]`, and give a model with trends the years of its data."""
    values: dict[str, float] = {}
    for path, entry in _wanted(merged).items():
        with problems.at(f"{entry.origin}: from_targets.{path}"):
            values |= _value_for(path, entry.value, model, targets, notes)
    years = [int(target.year) for target in targets if target.year is not None]
    with problems.at(f"{merged.file}: with the values that it takes from the targets"):
        if model.trends and years:
            if 0 < (added := max(years) - model.final_year) <= MOST_YEARS_ADDED:
                longer = {"time.final_year": max(years), "time.years": model.years + added}
                model = model.with_values(longer)
            fitted = [each.year or model.final_year for each in targets if not each.held_out]
            if model.time.data_until is None and fitted:
                values["time.data_until"] = min(max(*fitted, model.first_year), model.final_year)
        model = model.with_values(values) if values else model
    return model


def _wanted(merged: Merged) -> dict[str, Entry]:
    """Return the entries of `[from_targets]` that `[set]` and `--set` leave in force."""
    table, stated = merged.table("from_targets"), merged.table("set")
    return {
        path: each
        for path, each in table.items()
        if each.value and path not in stated and not path.startswith(AMOUNTS)
    }


def amounts_from_targets(merged: Merged) -> dict[str, str]:
    """Return the measure from which each of the scenarios' amounts is taken, by the amount."""
    return {
        path.removeprefix(AMOUNTS): str(each.value)
        for path, each in merged.table("from_targets").items()
        if each.value and path.startswith(AMOUNTS)
    }


def take_amounts(
    table: TargetTable, merged: Merged, scenarios: dict[str, Any], notes: list[Diagnostic]
) -> TargetTable:
    """Give the scenarios each share that the table has for them, and return the other rows."""
    wanted, amounts = amounts_from_targets(merged), scenarios.get("amounts", {})
    for name, measure in wanted.items():
        origin = merged.table("from_targets")[AMOUNTS + name].origin
        if not isinstance(amounts, dict) or name not in amounts:
            if scenarios and merged.top["scenarios"].origin == origin:
                said = f"the scenarios have no such amount. {suggestion(name, amounts)}"
                notes.append(warning(said, f"{origin}: from_targets.{AMOUNTS}{name}"))
        elif rows := [each for each in table.targets if each.series == measure]:
            row = max(rows, key=lambda each: each.year or 0)
            amounts[name] = {"normal": [row.value, row.sd], "bounds": [0, 1]}
            said = f"the scenarios take {name} from {row.name}: {row.value:g}, sd {row.sd:.2g}."
            notes.append(note(said))
        else:
            said = (
                f"the targets give no {measure}, so the scenarios use the study's own figure for "
                f"it, which is not of your place ({name}, under [amounts]). The fit is not "
                f"affected. To use your own figure, add a row with the measure {measure}."
            )
            notes.append(warning(said, code="missing_series"))
    kept = [each for each in table.targets if each.series not in wanted.values()]
    return TargetTable(kept, table.diagnostics)


def missing_series(merged: Merged, targets: list[Target]) -> list[Diagnostic]:
    """Say which of the study's `[[series]]` the place lacks, and what then rests on the priors."""
    found = []
    for series in merged.get("series", []):
        years = {
            each.year
            for each in targets
            if not each.held_out and any(matches(each.name, x) for x in series.measure)
        }
        if not years:
            said = (
                f"no figures of {series.label} are fitted, so the priors decide {series.informs}."
            )
            found.append(warning(said, code="missing_series"))
        elif len(years) == 1:
            said = f"only one year of {series.label} is fitted, so the priors decide its trend."
            found.append(warning(said, code="missing_series"))
    return found


def _value_for(
    path: str, name: object, model: ModelConfig, targets: list[Target], notes: list[Diagnostic]
) -> dict[str, float]:
    if not isinstance(name, str):
        raise InputError(f'name a target in quotes, like "population", not {quoted(name)}.')
    model.statistic(name)
    rows = [target for target in targets if target.series == name and not target.censoring]
    if fitted := [target for target in rows if not target.held_out]:
        return {path: fmean(target.value for target in fitted)}
    if rows:
        first = min(rows, key=lambda target: target.year or 0)
        notes.append(
            note(f"{first.name} is held out, but the model takes {path} from it all the same.")
        )
        return {path: first.value}
    if path == REAL_SIZE and path not in model.parameters():
        raise InputError(
            f"the targets give no {name}, so the model's counts cannot be scaled to the place. Add "
            f"a row with the measure {name}, its year, and the number of MSM with its lower and "
            f"upper end. Or fix the number at the start of the run, with --set {path}=NUMBER."
        )
    said = (
        f"the targets give no {name}, so {path} keeps the study's own value of "
        f"{model.parameter(path).value:g}. Add a row for it if your place differs."
    )
    notes.append(warning(said))
    return {}


def settle_trends(
    model: ModelConfig, priors: dict[str, Entry], origin: Path, notes: list[Diagnostic]
) -> ModelConfig:
    """Take the priors off what is dated after the data, and put one on each `surprise`."""
    drifts = {}
    for name, trend in model.trends.items():
        knots = f"trends.{name}.knots."
        for key in sorted(trend.knots.keys() - trend.used_knots(model.data_until).keys()):
            notes.append(
                note(f"{knots}{key} is left out, since the data end in {model.data_until}.")
            )
            if knots + key in priors:
                priors[knots + key] = Entry(False, origin)
        amount = f"trends.{name}.amount"
        if (trend.begins or 0) >= model.data_until + 1 and amount in priors:
            notes.append(
                note(f"{amount} stays {trend.amount:g}: the data end in {model.data_until}.")
            )
            priors[amount] = Entry(False, origin)
        drift = trend.drift
        if drift is None and any(path.startswith(knots) for path in _drawn(priors)):
            drift = drifts[f"trends.{name}.drift"] = _USUAL_DRIFT
        if drift and trend.knots and f"trends.{name}.surprise" not in _drawn(priors):
            subject = capitalised(name.replace("_", " ").capitalize())
            label = f"{subject}: departure from its trend, in sd"
            prior = {"normal": [0, 1], "label": label}
            priors.setdefault(f"trends.{name}.surprise", Entry(prior, origin))
    return model.with_values(drifts) if drifts else model


def _drawn(priors: dict[str, Entry]) -> list[str]:
    """Return the paths that the priors set, as far as they can be read before they are checked."""
    paths = []
    for name, entry in priors.items():
        sets = entry.value.get("sets", [name]) if isinstance(entry.value, dict) else []
        sets = flatten(sets, name) if isinstance(sets, dict) else sets
        paths += [str(path) for path in sets] if isinstance(sets, list | dict) else []
    return paths
