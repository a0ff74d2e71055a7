"""The measures that targets may name, and the other names that they go by."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from ...errors import InputError, suggestion
from ...messages import quoted
from ...spreadsheets import unguarded
from ...text import slug, unmarked, words
from ..target import Kind, Target
from .strata import RACES, classify

SHARES = (
    "hiv_prevalence",
    "diagnosed_prevalence",
    "diagnosed_fraction",
    "linked_1m",
    "ever_linked",
    "in_care",
    "on_art",
    "suppressed",
    "suppressed_of_infected",
    "prep_coverage",
    "prep_use",
    "ng_prevalence",
    "ct_prevalence",
    "sti_treated",
    "population_share",
)
RATES = ("hiv_incidence", "hiv_diagnosis_rate", "ng_incidence", "ct_incidence")
COUNTS = (
    "hiv_diagnoses",
    "living_diagnosed",
    "deaths_diagnosed",
    "prep_prescribed",
    "ng_diagnoses",
    "ct_diagnoses",
)
BUILT_IN: dict[str, Kind] = {
    **dict.fromkeys(SHARES, "share"),
    **dict.fromkeys(RATES, "rate"),
    **dict.fromkeys(COUNTS, "real"),
    "mean_degree": "real",
    "population": "real",
}
# Only names with one meaning: "prevalence" or "linked" alone could be several measures.
OTHER_NAMES = {
    "diagnosed hiv prevalence": "diagnosed_prevalence",
    "knowledge of status": "diagnosed_fraction",
    "knowledge of hiv status": "diagnosed_fraction",
    "linkage to care": "linked_1m",
    "linkage to hiv care": "linked_1m",
    "linkage to hiv medical care": "linked_1m",
    "linked to care within 1 month": "linked_1m",
    "linked to care within 30 days": "linked_1m",
    "receipt of care": "in_care",
    "receipt of hiv care": "in_care",
    "receipt of hiv medical care": "in_care",
    "viral suppression": "suppressed",
    "virally suppressed": "suppressed",
    "hiv viral suppression": "suppressed",
    "prep coverage and number of persons prescribed": "prep_prescribed",
    "estimated hiv incidence": "hiv_incidence",
    "estimated hiv prevalence": "hiv_prevalence",
    "estimated hiv prevalence undiagnosed and diagnosed": "hiv_prevalence",
    **{
        f"{disease} {measure}": f"{code}_{measure}"
        for disease, code in (("gonorrhea", "ng"), ("gonorrhoea", "ng"), ("chlamydia", "ct"))
        for measure in ("incidence", "prevalence")
    },
}
KNOWN = {words(name): name for name in BUILT_IN} | OTHER_NAMES
LONGEST_NAME = 200


@dataclass(frozen=True)
class Measures:
    """What the targets of one study may name. The default is the built-in model's measures.

    Attributes
    ----------
    kind_of
        Returns the kind of a statistic from its full name, or raises `InputError`.
    any_name
        Whether names are taken as they are written, as for a user's own simulator.
    short_names
        Whether a user's names leave out a sex, a risk group and an age such as 15+, and call
        AtlasPlus's PrEP indicator `prep_coverage`.
    for_fitting
        Whether a model of MSM will be fitted to them, which rules out some AtlasPlus rows.
    counts
        Says whether a statistic counts the model's men, or their events in a year.
    men
        The size of the model's population, if it is known.
    is_real
        Whether the model scales its counts to the real place.
    errors
        Returns the keys that the study's `[[errors]]` give to a target.
    other_races
        The race of the model that also stands for every race that the model lacks, if one does.
    """

    kind_of: Callable[[str], Kind] | None = None
    any_name: bool = False
    for_fitting: bool = False
    counts: Callable[[str], bool] = lambda statistic: statistic.partition(".")[0] == "population"
    men: int | None = None
    is_real: bool = False
    errors: Callable[[Target], dict[str, Any]] = lambda target: {}
    short_names: bool = False
    other_races: str = ""

    def kind(self, statistic: str) -> Kind:
        """Return a statistic's kind, or raise `InputError` if it is not measured."""
        return "real" if self.any_name else (self.kind_of or built_in_kind)(statistic)


def built_in_kind(statistic: str) -> Kind:
    """Return the kind of a statistic that some study of the built-in model could measure."""
    measure, *strata = statistic.partition("@")[0].split(".")
    if measure not in BUILT_IN:
        raise InputError(
            f"unknown measure {quoted(measure)}. {suggestion(measure, BUILT_IN)} "
            "For a measure of a study's own, add --study STUDY."
        )
    for stratum in strata[1:] if measure == "mean_degree" else strata:
        if not classify(stratum):
            raise InputError(
                f"{quoted(stratum)} is not a race, a site or an age group such as 25-34. "
                f"{suggestion(stratum, [*RACES, 'rectal', 'urethral'])}"
            )
    return BUILT_IN[measure]


def name_meant(text: str) -> str | None:
    """Return the name in plain words of which `text` seems a misspelling."""
    near = get_close_matches(words(text), OTHER_NAMES, n=1, cutoff=0.85)
    return near[0] if near and words(text) not in KNOWN else None


@dataclass(frozen=True)
class Name:
    """A measure, with the strata and the year that were written as part of its name."""

    measure: str
    parts: dict[str, str] = field(default_factory=dict)


class Namer:
    """Turns the names in one file into measures, with the user's own `indicators` first."""

    def __init__(self, measures: Measures, indicators: Mapping[str, str]) -> None:
        self.measures = measures
        self.indicators = {words(name): measure for name, measure in indicators.items()}
        self._recognised: dict[str, bool] = {}

    def name(self, text: str) -> Name:
        """Return the measure that `text` stands for, whether or not it is measured."""
        text = self.indicators.get(words(text), text)
        parts = {}
        if dated := re.fullmatch(r"(.+?) ?@ ?(0|[1-9][0-9]*)(?:\.0+)?", text):
            text, parts["year"] = dated.groups()
        if self.measures.any_name:
            return Name(unguarded(text), parts)
        text = unmarked(text).strip(". ")[:LONGEST_NAME]
        if words(text) in KNOWN:
            return Name(KNOWN[words(text)], parts)
        # "Suppressed (Black)" and "suppressed_black" are suppressed.black.
        for gap in re.finditer(r"[ _,:(-]+", text):
            stratum = classify(text[gap.end() :].rstrip(")"))
            if stratum and (measure := KNOWN.get(words(text[: gap.start()]))):
                return Name(measure, parts | dict([stratum]))
        pieces = [piece.strip() for piece in text.split(".")]
        count = 2 if words(" ".join(pieces[:2])) in KNOWN else 1
        stem = words(" ".join(pieces[:count]))
        kept = [KNOWN.get(stem, stem.replace(" ", "_"))]
        for piece in pieces[count:]:
            stratum = classify(piece)
            if stratum and stratum[0] not in parts:
                parts[stratum[0]] = stratum[1]
            else:
                kept.append(slug(piece))
        return Name(".".join(kept), parts)

    def recognises(self, text: str) -> bool:
        """Say whether `text` names a measure, and is not a title, a footnote or a heading."""
        if text not in self._recognised:
            self._recognised[text] = bool(words(text)) and self._is_measure(text)
        return self._recognised[text]

    def _is_measure(self, text: str) -> bool:
        if words(text) in self.indicators or words(text) in KNOWN:
            return True
        if self.measures.any_name:
            return bool(re.fullmatch(r"\w[^\s:]*", text))
        name = self.name(text)
        if name.measure.partition(".")[0] in BUILT_IN:
            return True
        strata = [name.parts[key] for key in ("race", "age", "site") if key in name.parts]
        try:
            self.measures.kind(".".join([name.measure, *strata]))
        except InputError:
            return False
        return True
