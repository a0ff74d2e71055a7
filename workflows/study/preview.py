"""Read a file of targets on its own, or as a study would."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...messages import Problems
from ...targets import Measures, TargetTable, read_targets
from ...targets.cells.measures import BUILT_IN, built_in_kind
from ...targets.errors.series import ruled_errors
from ...targets.read import sources_in
from ...targets.target import Kind
from ...toml_files import read_toml
from .error_rules import error_rules
from .layers import STUDY_FILE, Merged, find_study, merge
from .series import with_study_errors


def preview_targets(
    file: str | Path | Sequence[str | Path], *, study: str | Path | None = None, **options: Any
) -> TargetTable:
    """Read files of targets, with the options of `read_targets`.

    With `study`, the targets are checked against its measures, strata and years. Without, they
    may name the built-in model's measures, and those of a study.toml beside the first file.
    Series get their default errors, and those of `study` or of a file that is a study.
    """
    first, *others = sources_in(file)
    merged = Merged(first) if study is None else merge(find_study(study), [])
    measures = _nearby(first) if study is None else _measures(merged)
    if not others and first.suffix.lower() == ".toml":
        file = _holding_targets(first)
        if study is None and read_toml(first).keys() & {"errors", "extends"}:
            merged = merge(first, [])
    table = read_targets(
        file,
        measures=replace(measures, errors=partial(ruled_errors, error_rules(merged))),
        **options,
    )
    return with_study_errors(table, merged, None, replaced=True)


def _holding_targets(file: Path) -> Path:
    """Return the study file that gives this one its targets, which may be one that it extends."""
    if "extends" not in read_toml(file):
        return file
    entry = merge(file, []).top.get("targets")
    return entry.origin if entry else file


def _measures(study: Merged) -> Measures:
    if "model" not in study.top:
        return Measures(any_name=True)
    from .model_files import measures_of, read_model  # Slow to import, and seldom needed.

    problems = Problems()
    model = read_model(study, problems, [])
    problems.refuse()
    return measures_of(model, study)


def _nearby(file: Path) -> Measures:
    try:
        study = merge(file if file.suffix.lower() == ".toml" else file.parent / STUDY_FILE, [])
    except InputError:
        return Measures()
    if "simulator" in study.top:
        return Measures(any_name=True)
    if "model" not in study.top:
        return Measures()
    measures: Callable[[], Measures] = cache(lambda: _measures(study))

    def kind_of(statistic: str) -> Kind:
        try:
            return built_in_kind(statistic)
        except InputError:
            return measures().kind(statistic.partition("@")[0])

    def counts(statistic: str) -> bool:
        known = statistic.partition(".")[0] in BUILT_IN
        return (Measures() if known else measures()).counts(statistic)

    return Measures(kind_of, counts=counts)
