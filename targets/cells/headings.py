"""What a column's heading says: its role, its unit and its level of confidence."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ...text import words
from .units import FRACTION, PERCENT, Unit, find_per, parse_unit

HEADINGS = {
    "measure": "measure|indicator|target|statistic|metric|outcome|variable|measure name"
    "|indicator name",
    "value": "value|observed|estimate|point estimate|data value|observed value|target value",
    "percent": "percent|percentage|pct|proportion|fraction|share",
    "rate": "rate|crude rate",
    "cases": "cases|count|numerator|number|case count|number of cases",
    "n": "n|denominator|sample size|denom|person years",
    "population": "population",
    "sd": "sd|se|std|stdev|std dev|stddev|std err|stderr|std error|sigma|s d|s e"
    "|standard deviation|standard error",
    "lower": "lower|low|lo|lci|lcl|lb|lwr|lower bound|lower limit|low limit",
    "upper": "upper|high|hi|uci|ucl|ub|upr|upper bound|upper limit|high limit",
    "interval": "interval",
    "likelihood": "likelihood",
    "censoring": "censoring",
    "dispersion": "dispersion",
    "degrees_of_freedom": "degrees of freedom",
    "source_sd": "source sd",
    "relative_sd": "relative sd",
    "log_sd": "log sd",
    "correlation": "correlation",
    "unit": "unit|units|data value unit",
    "kind": "kind",
    "race": "race|ethnicity|race ethnicity|race and ethnicity|race or ethnicity|race eth|raceeth"
    "|ethnic group|race group|racial group",
    "age": "age|ages|age group|agegroup|age range|age band|age category|age years"
    "|age at diagnosis|current age|age group years",
    "site": "site|anatomical site|anatomic site|infection site",
    "stratum": "stratum|strata|subgroup|group|layer",
    "year": "year|time|yr|years|date|period|calendar year|data year|diagnosis year"
    "|year of diagnosis|report year|reporting year",
    "held_out": "held out|heldout|hold out|holdout",
    "source": "source|sources|reference|citation|data source",
    "describes": "describes",
    "note": "note|notes|comment|comments|description|definition|label|footnote|footnotes",
    "sex": "sex|gender|sex at birth|sex assigned at birth",
    "transmission": "transmission category|transmission|risk group|mode of transmission",
    "place": "geography|fips|state|county|city|msa|region|area|jurisdiction|country|location"
    "|state name|state abbreviation|state code|state fips|fips code|geo id|geoid|county name"
    "|place|province|district",
}
ROLES = {heading: role for role, names in HEADINGS.items() for heading in names.split("|")}
#: The headings under which a user writes what is not meant to be read.
REMARKS = ("note", "notes", "comment", "comments")
VALUE_ROLES = ("value", "percent", "rate", "cases")
ERROR_ROLES = ("sd", "lower", "upper", "interval", "n")
#: The numbers that a likelihood may take, besides its row's errors.
PARAMETER_ROLES = (
    *("dispersion", "degrees_of_freedom", "source_sd", "relative_sd", "log_sd", "correlation"),
)
STATED_LEVEL = re.compile(r"(?<!\d)(50|68|8[05]|9[059])(?!\d) ?%?")
INTERVAL_WORDS = re.compile(r"\b(ci|cri|ui|(confidence|credible|uncertainty)( interval)?|conf)\b")
ABOUT_INTERVAL = re.compile(r"(?<![a-z])([lu]?c[il]|cri|ui|conf\w*|cred\w*|interval|lower|upper)\b")
SUFFIX = re.compile(r"(.+?)[ ._(-]+(sd|se|lower|upper|low|high|lci|uci|lb|ub|n|ci)\)?", re.I)
NAMED_UNIT = re.compile(r"(.+?) ?[(\[](fraction|proportion|in the model)[)\]]", re.I)


@dataclass(frozen=True)
class Column:
    """One column's heading, understood.

    Attributes
    ----------
    role
        A key of `HEADINGS`, or "" for a column that is not recognised.
    of
        For an error, the role of the value that it belongs to, as in "Rate LCI".
    level
        The confidence level that the heading states, in percent.
    label
        The heading without its unit, for a column that is headed by a measure or a stratum.
    implied
        Whether the role comes from the column's place, and not from its heading.
    """

    heading: str
    role: str = ""
    of: str = ""
    unit: Unit | None = None
    level: int | None = None
    label: str = ""
    implied: bool = False


@lru_cache(maxsize=5_000)
def read_heading(heading: str) -> Column:
    """Return what a heading such as ``Rate per 100000 (95% CI)`` says."""
    text = heading.lower().replace("_", " ")[:300]
    unit, level = None, None
    if per := find_per(text):
        unit, text = per
    if ABOUT_INTERVAL.search(text) and (stated := STATED_LEVEL.search(text)):
        level, text = int(stated[1]), STATED_LEVEL.sub(" ", text)
    plain, intervals = INTERVAL_WORDS.subn(" ", words(text))
    plain = words(re.sub(r"\brse\b", "", plain) if intervals else plain)
    if "%" in text or re.search(r"\b(percent|percentage|pct)\b", plain):
        unit = PERCENT
    elif re.search(r"\b(fraction|proportion|share)$", plain) and " " not in plain:
        unit = FRACTION
    if not plain:
        role = "percent" if unit is PERCENT else "rate" if unit else "interval" if intervals else ""
        return Column(heading, role, "", unit, level)
    if plain in ROLES:
        return Column(heading, ROLES[plain], "", unit, level)
    parts = plain.split()
    for cut in range(1, len(parts)):
        pair = [ROLES.get(" ".join(half), "") for half in (parts[:cut], parts[cut:])]
        for of, role in (pair, pair[::-1]):
            if of in VALUE_ROLES and role in ERROR_ROLES[:4]:
                return Column(heading, role, of, unit, level)
            if of == "percent" and role == "value":
                return Column(heading, role, "", unit or FRACTION, level)
    if unit is FRACTION:
        unit = None
    if named := NAMED_UNIT.fullmatch(heading):
        return Column(heading, "", "", parse_unit(named[2]), level, named[1])
    return Column(heading, "", "", unit, level, _label(heading, unit))


def _label(heading: str, unit: Unit | None) -> str:
    label = re.sub(r"[(\[ ,]*9[059] ?% ?ci[)\]]?", "", heading, flags=re.I)
    if unit is PERCENT:
        label = re.sub(r"%|(?<![a-z])(percent(age)?|pct)(?![a-z])", "", label, flags=re.I)
    elif unit and (per := find_per(label)):
        label = re.sub(r"\brate\b", "", per[1]) if "incidence" in per[1] else per[1]
    return re.sub(r"[(\[] *[)\]]", "", label).strip(" ,_") if label != heading else heading
