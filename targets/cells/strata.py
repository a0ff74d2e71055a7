"""The usual names of races, age groups, sites and years."""

import re
from functools import lru_cache

from ...errors import InputError
from ...messages import quoted
from ...text import Exact, unmarked, words
from ..limits import FIRST_YEAR, LAST_YEAR

EVERYONE = re.compile(
    r"|na|n a|total|overall|everyone|combined|any|both|(any|both|either) sites?"
    r"|all( (men|msm|races?|ethnicit(y|ies)|and|or|ages?|groups?|sites|adults|combined))*"
    r"|(both|all) (sexes|genders|gender identities|transmission categories|risk groups)"
)
RACES = {
    "black": "(black|african americans?|blacks|aa)( (black|african american|aa))?",
    "hispanic": "(hispanics?|latin[oaxe]s?)( (latin[oaxe]|hispanic|[oax]))*( (any|all) races?)?",
    "white": "(whites?|caucasian)( caucasian)?",
    "asian": "asian",
    "american_indian": "american indian( alaskan? native)?|native american|ai an|aian",
    "pacific_islander": "(native hawaiian )?(other )?pacific islander|nho?pi",
    "multiracial": "multi ?racial|multi ?race|multiple races|mixed( race)?|(two|2) more races",
    "other": "other( races?)?",
}
MSM = re.compile(
    r"male to male( sexual)?( contact)?( mmsc| msm)?|mm?sc|msm|men who have sex with men"
)
NOT_HISPANIC = re.compile(r"\b((non|not) ?hispanic( latin[oax])?|nh)\b")
FILLER = re.compile(r"\b(or|and|of|men|msm|males?|alone|only)\b")
SITES = {
    "rectal": "rectal|rectum|anal|anorectal",
    "urethral": "urethral?|urogenital|genital|urine",
    "pharyngeal": "(oro)?pharyngeal|pharynx|throat|oral",
}
AGE_FILLER = re.compile(r"\b(age[ds]?|group|of age|old)\b|(?<![a-z])(years?|yrs?|yo|y)\b|'")
AGE_RANGE = re.compile(r"(\d{1,3}) ?(?:-+|to|_|through) ?(\d{1,3})")
AGE_OPEN = re.compile(
    r"(\d{1,3}) ?(?:\+|plus|(?:and|or|&) (?:older|over|above|up))|(?:>=|≥) ?(\d+)"
)
# "13 and older" is how surveillance tables say "all ages".
OLDEST_START_OF_ALL_AGES = 18
YEAR = re.compile(r"(?:(?:year|fy|cy) ?)?(\d{4})(?:-01-01|-12-31)?\**(?: ?[(\[]\D[^()]*[)\]])?")
STEP = re.compile(r"-?([0-9]{1,9}([.,][0-9]+)?|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")


@lru_cache(maxsize=2_000)
def race_of(text: str) -> str | None:
    """Return our name for a race; "" for everyone, and None if it is not recognised."""
    if EVERYONE.fullmatch(plain := words(text)):
        return ""
    plain = words(FILLER.sub("", NOT_HISPANIC.sub("", words(FILLER.sub("", plain)))))
    return next((race for race, names in RACES.items() if re.fullmatch(names, plain)), None)


@lru_cache(maxsize=2_000)
def site_of(text: str) -> str | None:
    """Return our name for an anatomical site; "" for all, and None if it is not recognised."""
    if EVERYONE.fullmatch(plain := words(text)):
        return ""
    return next((site for site, names in SITES.items() if re.fullmatch(names, plain)), None)


@lru_cache(maxsize=2_000)
def age_of(text: str) -> str | None:
    """Return an age group as 25-34 or 55+; "" for all ages, and None if it is not recognised."""
    if EVERYONE.fullmatch(words(text)):
        return ""
    plain = " ".join(AGE_FILLER.sub(" ", unmarked(text).lower()).split()).strip(". ")
    if (span := AGE_RANGE.fullmatch(plain)) and int(span[1]) <= int(span[2]) <= 120:
        return f"{int(span[1])}-{int(span[2])}"
    if open_ended := AGE_OPEN.fullmatch(plain[:40]):
        start = int(open_ended[1] or open_ended[2])
        return f"{start}+" if start else ""
    return None


def is_all_adults(age: str) -> bool:
    """Say whether an age group is one such as 13+, which holds everyone in a model of adults."""
    return age.endswith("+") and age[:-1].isdigit() and int(age[:-1]) <= OLDEST_START_OF_ALL_AGES


STRATA = {"race": race_of, "age": age_of, "site": site_of}


def classify(text: str) -> tuple[str, str] | None:
    """Return which stratum a label belongs to and our name for it, if it is a known one."""
    for stratum, name_of in STRATA.items():
        if name := name_of(text):
            return stratum, name
    return None


@lru_cache(maxsize=2_000)
def calendar_year(text: str) -> int | None:
    """Return the year of ``2020``, ``2020.0`` or ``2020 (COVID-19 Pandemic)``, or None."""
    text = unmarked(text).lower()
    if match := YEAR.fullmatch(text):
        year = float(match[1])
    elif re.fullmatch(r"[12][ ,.]\d{3}", text):
        year = float(text[0] + text[2:])
    elif re.fullmatch(r"\d+[.,]?\d*(e\+?\d{1,2})?", text):
        year = float(text.replace(",", "."))
    else:
        return None
    return int(year) if FIRST_YEAR <= year <= LAST_YEAR and year == int(year) else None


def step_of(text: str) -> int | float | None:
    """Return a time on a simulator's own clock, such as 0, 14 or 0.5, or None."""
    if not STEP.fullmatch(text):
        return None
    time = float(text.replace(",", "."))
    return int(time) if time.is_integer() else time


def year_of(text: str, any_step: bool = False) -> int | float | None:
    """Return a cell's year, or None for an undated row. `any_step` admits any number."""
    if words(text) in ("", "na", "n a", "nan"):
        return None
    if any_step and isinstance(text, Exact) and (step := step_of(text)) is not None:
        return step
    if (year := calendar_year(text)) is not None:
        return year
    if not any_step:
        raise InputError(
            f"the year {quoted(str(text))} is not one calendar year from {FIRST_YEAR} to "
            f"{LAST_YEAR}. Give one, or leave it empty for the last year of the run."
        )
    if (step := step_of(text)) is None:
        raise InputError(
            f"the time {quoted(str(text))} is not one number. Write it as the simulator's "
            "statistic has it after the @, such as 2020 or 0.5."
        )
    return step
