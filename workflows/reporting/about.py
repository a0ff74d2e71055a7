"""What a study is, what its results must not be taken for, and where the run came from."""

import re

from ..runs import Run
from ..study.identity import NO_CODE, by_path
from ..wording import plain
from .summaries import outline_of

LIMITS = (
    "No check can show that the model's assumptions are right. Its results are estimates and "
    "projections, not observations, and their intervals leave out uncertainty about its structure "
    "and about the values that were held fixed."
)
RESIDUALS = (
    "Race-specific scales are fitted residuals, not biology. They stand in for causes of "
    "disparity that the model leaves out, such as access to care, housing and income."
)
DISPARITIES = (
    "Differences by race in the model reflect its inputs, such as who partners with whom and who "
    "gets care, not biology."
)
_RACES = re.compile(r"(?<![a-z])(race|black|white|hispanic|latino|asian)(?![a-z])", re.IGNORECASE)


def on_race(run: Run) -> list[str]:
    """Return what a reader must not take differences by race for, if the model has any."""
    outline = outline_of(run)
    races = set(outline.races if outline else ())
    if _has_race_scales(run, races):
        return [RESIDUALS]
    return [DISPARITIES] if len(races) > 1 else []


def _has_race_scales(run: Run, races: set[str]) -> bool:
    """Whether a scale or factor, fitted here or by the model's authors, differs by race."""
    study = run.study
    levels = races | {target.race for target in study.targets if target.race}
    fitted = [f"{name} {study.labels.get(name, '')}" for name in study.priors]
    values = by_path(study._model["raw"]) if study._model else ()
    return any(
        re.search("scale|scalar|multiplier", name, re.IGNORECASE)
        and (_RACES.search(name) or levels & set(re.split(r"[.\s]", name)))
        for name in (*fitted, *(path for path, value in values if value != 1))
    )


def description(run: Run) -> str:
    """Return the study's description, with the size that this run had, which options can change."""
    outline = outline_of(run)
    men = f" This run simulated {outline.men:,.0f} men." if outline and outline.men else ""
    return (run.study.description + men).strip()


def provenance(run: Run) -> list[tuple[str, str]]:
    """Return what it takes to find the run again, or to repeat it."""
    info, digest = run.stored, run.stored.code_digest
    facts = {
        "Study": run.study.name + (" (--quick)" if info.quick else ""),
        "Status": info.status.replace("_", " "),
        "Seed": info.seed,
        "Started": _moment(info.created),
        "Last calibrated": _moment(info.updated),
        "Software": ", ".join(f"{name} {version}" for name, version in info.versions.items()),
        "Digest of the model's code": None if digest == NO_CODE else digest,
        "Run format": info.format_version,
    }
    return [(name, plain(value)) for name, value in facts.items() if value is not None]


def _moment(stamp: str | None) -> str | None:
    return stamp and re.sub(r"T(\d\d:\d\d):[\d.]+\+00:00$", r" \1 UTC", str(stamp))
