"""The outcomes that a scenarios file asks for, and when they are read."""

from typing import Any

from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...model.config import ModelConfig
from ...validation import validated
from .outcomes import Outcomes, usual_statistics
from .own_model import OwnModel
from .own_outcomes import OwnOutcomes
from .place import Place
from .schema import OutcomeTable, ScenariosFile
from .window import Window, read_length

_MOST_IN_HEADLINE = 6


def reading_times(
    file: ScenariosFile, model: ModelConfig | OwnModel, window: Window
) -> tuple[int, int]:
    """Return the step at which outcomes are read, and over how many steps."""
    if isinstance(model, OwnModel):
        for key in sorted(
            file.model_fields_set & {"read_at", "read_over", "real_population", "groups"}
        ):
            raise InputError(f"{key}: this needs the built-in model. Remove it.")
        return window.end, 1
    read_at = window.end if file.read_at is None else window.date(file.read_at, "read_at")
    return read_at, read_length(file.read_over, window.step, "read_over")


def model_outcomes(
    file: ScenariosFile,
    model: ModelConfig,
    window: Window,
    read_at: int,
    read_over: int,
    source: str,
    problems: Problems,
) -> tuple[Place, list[str]]:
    """Return the built-in model's place with its outcomes, and the usual headline."""
    outcomes, sizes = Outcomes(model, window), {}
    with problems.at(source):
        sizes = _real_populations(file.real_population, outcomes)
        outcomes.add_effects(sizes)
    for entry in usual_statistics(model) if file.outcomes is None else file.outcomes:
        with problems.at(f"{source}: outcomes"):
            _add_outcome(entry, outcomes, read_at, read_over)
    usual = [f"{stem}_averted" for stem, part in outcomes.infections() if not part]
    usual = usual or list(outcomes.by_name)
    place = Place(outcomes, sizes.get("hiv"))
    with problems.at(f"{source}: outcomes"):
        place.add_counts()
    return place, usual


def add_own_outcomes(
    file: ScenariosFile, outcomes: OwnOutcomes, source: str, problems: Problems
) -> list[str]:
    """Add the statistics of a user's simulator, and return the usual headline."""
    for entry in file.outcomes or outcomes.usual():
        with problems.at(f"{source}: outcomes"):
            outcomes.add_entry(_outcome_table(entry))
    return outcomes.differences[:_MOST_IN_HEADLINE]


def _outcome_table(entry: Any) -> OutcomeTable:
    return validated(OutcomeTable, entry if isinstance(entry, dict) else {"statistic": entry}, "")


def _real_populations(written: Any, outcomes: Outcomes) -> dict[str, float]:
    stems = list(dict.fromkeys(stem for stem, _ in outcomes.infections()))
    if written is None:
        return {}
    sizes = written if isinstance(written, dict) else dict.fromkeys(stems, written)
    for stem, size in sizes.items():
        if stem not in stems:
            raise InputError(f"real_population.{stem}: unknown key. {suggestion(stem, stems)}")
        if isinstance(size, bool) or not isinstance(size, int | float) or not 0 < size < 1e11:
            raise InputError(f"real_population: give a number of men, not {quoted(size)}.")
    return sizes


def _add_outcome(entry: Any, outcomes: Outcomes, last: int, length: int) -> None:
    table = _outcome_table(entry)
    if table.unit:
        raise InputError(f"{table.statistic}: unit is for a simulator of your own. Remove it.")
    if table.statistic in outcomes.by_name and isinstance(entry, str):
        return  # Such as hiv_averted, which is always given.
    if table.at is not None:
        last = outcomes.window.date(table.at, f"{table.statistic}: at")
    if table.over is not None:
        length = read_length(table.over, outcomes.window.step, f"{table.statistic}: over")
    outcomes.add_statistic(
        table.name or table.statistic, table.statistic, last, length, table.label
    )
