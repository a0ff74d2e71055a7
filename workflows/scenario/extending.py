"""The model in which a file's scenarios run: the study's, with the processes that they add."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import takewhile
from typing import Any

from ...errors import InputError
from ...messages import Problems
from ...model.config import ModelConfig
from ...model.interventions.partner_history import PAST_PARTNERS
from ...model.interventions.scenario_programme import ACTIONS
from ...model.process import SteplessProcess
from ...model.registry import BUNDLED, user_files
from ...model.schema.model import (
    ADDED,
    PARTNER_HISTORY,
    PROGRAMME_TOTALS,
    SUBGROUP_VALUES,
    SUBGROUPS,
)
from .interventions import Part, at_medians, keys_of
from .operations import Change
from .outcomes import Reading
from .schema import ScenariosFile
from .window import Window

#: The bundled processes that can begin in the middle of a run.
ADDABLE = (
    *("prep_product", "doxy_pep", "hiv_testing", "hiv_importation"),
    *("sti_screening", "clinic_visits", "site_testing"),
    *("prep", "prep_uptake", "prep_quota", "prep_entry", "prep_indications", "prep_eligibility"),
)


def extended(
    model: ModelConfig,
    file: ScenariosFile,
    parts: Mapping[str, list[Part]],
    window: Window,
    source: str,
) -> ModelConfig:
    """Return the model with all that the parts need. `parts` are by their place in the file."""
    problems, groups = Problems(), {}
    programmes: dict[str, tuple[str, dict[str, Any]]] = {}
    for place, part in ((key, each) for key in parts for each in parts[key]):
        at = f"{source}: {place}: {part.place}".removesuffix(": ")
        with problems.at_each_line(at):
            for name, table in part.additions().items():
                model = _with_added(model, name, at_medians(table), file.code)
            programmes |= {name: (at, table) for name, table in part.programme().items()}
            if (group := part.subgroup())[0]:
                groups[group[0]] = at_medians(group[1])
    for name, (at, table) in programmes.items():
        with problems.at_each_line(at):
            model = _with_programme(model, name, at_medians(table))
    problems.refuse()
    if not (groups or file.groups or ADDED in model.raw):
        return model
    texts = [file.groups, groups, [part.table for each in parts.values() for part in each]]
    if PAST_PARTNERS in repr(texts).lower() and model.providers("pairs"):
        model = _inserted(model, PARTNER_HISTORY, {})
    if groups:
        sets_up = (issubclass(each, SteplessProcess) for each in model.classes.values())
        first_to_act = sum(takewhile(bool, sets_up))
        model = _inserted(model, SUBGROUP_VALUES, {"groups": groups}, first_to_act)
    model = _inserted(model, PROGRAMME_TOTALS, _scale(model, file.real_population, window))
    try:
        return _inserted(model, SUBGROUPS, {"groups": file.groups}) if file.groups else model
    except InputError as error:
        lines = str(error).replace(f"{model.source}: {SUBGROUPS}.", f"{source}: groups.")
        raise InputError(lines) from None


def watching(model: ModelConfig, readings: Iterable[Reading], window: Window) -> ModelConfig:
    """Return a model that follows subgroups and past partners only from when they are needed."""
    by_group = (steps[0] for name, steps in readings if model.subgroups.keys() & name.split("."))
    first = min([window.start, *by_group])
    begins = {SUBGROUPS: first, PARTNER_HISTORY: max(first - model.steps_per_year, 0)}
    tables = {key: model.raw[key] | {"begins": begins[key]} for key in begins if key in model.raw}
    return model.with_values(tables) if tables else model


def shared_settings(model: ModelConfig) -> list[Any]:
    """Return what an extended model adds that decides every branch, whatever its changes."""
    return [list(model.subgroups.items()), model.code, model.raw.get(PROGRAMME_TOTALS) or None]


def started_by(changes: Iterable[Change]) -> list[str]:
    """Return the names of the added processes that some changes start."""
    paths = (change.path.partition(".") for change in changes)
    return list(dict.fromkeys(name for table, _, name in paths if table == ADDED))


def _scale(model: ModelConfig, real_population: Any, window: Window) -> dict[str, Any]:
    """Return the keys by which programmes count the same real men as the outcomes do."""
    men = real_population.get("hiv") if isinstance(real_population, dict) else real_population
    if model.population.real_size is not None or not isinstance(men, int | float):
        return {}
    return {"at_risk": float(men), "counted_at": window.start}


def _with_added(
    model: ModelConfig, name: str, table: dict[str, Any], code: Mapping[str, str]
) -> ModelConfig:
    """Add a process as late in the step as its needs allow, unless a scenario above has."""
    kind, own = str(table["kind"]), {}
    for file in user_files({name: table}):
        # The run keeps its own copy of a file that has been edited since the calibration.
        prefix = "./" if file in code and model.code.get(file, code[file]) != code[file] else ""
        own = {prefix + file: code[file]} if file in code else {}
        table = table | {"kind": prefix + kind}
    if name in model.raw.get(ADDED, {}):
        if (keys_of(table), table["kind"]) != (keys_of(model.raw[name]), model.raw[name]["kind"]):
            raise InputError(
                f"add.{name}: a scenario above adds {name} with other keys. Give both the same "
                "kind and keys, or give this one another name."
            )
        return model
    if name in model.raw or name in model.classes or name == "trends":
        raise InputError(
            f"add.{name}: the model has {name} already. Change its values with set or multiply, "
            f'or add a second under another name, with kind = "{kind}".'
        )
    if kind not in ADDABLE and not user_files({name: table}):
        fault = "cannot begin in the middle of a run" if kind in BUNDLED else "is not a process"
        raise InputError(
            f"add.{name}: '{kind}' {fault}. Give `kind` as one of {', '.join(ADDABLE)}, or as "
            'a class of your own, like "mine.py:Outreach".'
        )
    if own:
        model = ModelConfig(model.raw, model.source, model.code | own, model.fits)
    placed = []
    for position in range(len(model.classes), -1, -1):
        with suppress(InputError):
            placed.append(_inserted(model, name, table, position, is_added=True))
            if len(placed[-1].warnings) <= len(model.warnings):
                break
    try:
        best = min(placed, key=lambda each: len(each.warnings), default=None)
        return best or _inserted(model, name, table, is_added=True)
    except InputError as error:
        lines = str(error).replace(f"{model.source}: processes: ", "add: ")
        raise InputError(lines.replace(f"{model.source}: ", "add.")) from None


def _with_programme(model: ModelConfig, name: str, table: dict[str, Any]) -> ModelConfig:
    """Add an action just after the process whose work it adds to, and after earlier actions."""
    order, capability = list(model.classes), ACTIONS[table["action"]].follows
    if not (providers := model.providers(capability)):
        kinds = {"art": "ART", "prep": "PrEP", "sti": "STIs"}
        missing = kinds.get(capability, "HIV testing")
        raise InputError(f"action: {table['action']} needs a model with {missing}.")
    position = order.index(providers[-1]) + 1
    while position < len(order) and order[position].startswith("action "):
        position += 1
    return _inserted(model, name, table, position, is_added=True)


def _inserted(
    model: ModelConfig,
    name: str,
    table: dict[str, Any],
    position: int | None = None,
    *,
    is_added: bool = False,
) -> ModelConfig:
    processes = list(model.raw["processes"])
    processes.insert(len(processes) if position is None else position, name)
    waiting = {f"{ADDED}.{name}": False} if is_added else {}
    return model.with_values({"processes": processes, name: table} | waiting)
