"""What each column of a table holds, and which layout the table has."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from .measures import KNOWN, Namer
from .numbers import is_number
from .strata import calendar_year, classify, step_of
from .text import words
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
    "place": "geography|fips|state|county|city|msa|region|area|jurisdiction|country|location",
}
ROLES = {heading: role for role, names in HEADINGS.items() for heading in names.split("|")}
VALUE_ROLES = ("value", "percent", "rate", "cases")
ERROR_ROLES = ("sd", "lower", "upper", "interval", "n")
LEVEL = re.compile(r"(?<!\d)(50|68|8[05]|9[059])(?!\d) ?%?")
INTERVAL_WORDS = re.compile(r"\b(ci|cri|ui|(confidence|credible|uncertainty)( interval)?|conf)\b")
ABOUT_INTERVAL = re.compile(r"(?<![a-z])([lu]?c[il]|cri|ui|conf\w*|cred\w*|interval|lower|upper)\b")
SUFFIX = re.compile(r"(.+?)[ ._(-]+(sd|se|lower|upper|low|high|lci|uci|lb|ub|n|ci)\)?", re.I)
NAMED_UNIT = re.compile(r"(.+?) ?[(\[](fraction|proportion|in the model)[)\]]", re.I)

# How surely a row is the header of each layout.
LONG, STRATA_ACROSS, MEASURES_ACROSS, YEARS_DOWN, YEARS_ACROSS = 5, 4, 3, 2, 1
# R puts an X before a heading that is a number.
FROM_R = re.compile(r"^X(?=\d)")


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
    if ABOUT_INTERVAL.search(text) and (stated := LEVEL.search(text)):
        level, text = int(stated[1]), LEVEL.sub(" ", text)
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


def read_header(cells: list[str], namer: Namer, chosen: Mapping[str, str]) -> list[Column]:
    """Return the columns of a header row. `chosen` gives a heading for a role, by the user."""
    roles = {words(heading): role for role, heading in chosen.items()}
    columns = []
    for cell in cells:
        column = read_heading(cell)
        if cell and words(cell) in roles:
            column = replace(column, role=roles[words(cell)], of="")
        elif column.role in chosen or ("value" in chosen and column.role in VALUE_ROLES[:3]):
            column = Column(cell, "note")
        elif namer.measures.any_name and not column.role and re.fullmatch(r"[\w.]+", cell):
            column = Column(cell, label=cell)  # A user's `pct_positive` is a name, not a unit.
        columns.append(column)
    present = {column.role for column in columns}
    if "measure" in present and present & {*VALUE_ROLES} and "population" not in present:
        columns = [
            replace(c, role="population") if words(c.label) == "total" else c for c in columns
        ]
    if "measure" not in present:
        if present & {*VALUE_ROLES[:3]}:
            columns = [
                replace(c, role="measure") if c.label.lower() == "name" else c for c in columns
            ]
        # In a table with a column for each measure, "Cases" may be one that the user has mapped.
        named = [
            column
            for column in columns
            if words(column.heading) in namer.indicators
            or (namer.measures.any_name and column.role in ("cases", "population", "rate"))
        ]
        named += [column for column in columns if column.of in {c.role for c in named} - {""}]
        columns = [
            replace(column, role="", of="", label=column.heading) if column in named else column
            for column in columns
        ]
        if (side := _side_of_years_across(columns, namer)) is not None:
            columns[side] = Column(columns[side].heading, "measure", implied=True)
    return columns


def _side_of_years_across(columns: list[Column], namer: Namer) -> int | None:
    """Return which column names the measures, if years run across and no heading says so."""
    if not columns or any(column.role in VALUE_ROLES for column in columns):
        return None
    timed = not columns[0].heading or columns[0].role == "year"
    times = {}
    for index, column in enumerate(columns):
        found = stratum_heading(column.label, timed and namer.measures.any_name)
        if found and found[0] == "year":
            times[index] = calendar_year(found[1]) or step_of(found[1]) or 0
    order = list(times.values())
    if len(set(order)) < (1 if timed else 2) or sorted(order) not in (order, order[::-1]):
        return None
    others = [(at, column) for at, column in enumerate(columns) if at not in times]
    if any(words(column.label) in KNOWN or is_number(column.label) for _, column in others):
        return None  # A row of data, whose values look like years.
    sides = (("year",), ("",), ("note", "stratum"))
    return next((at for roles in sides for at, column in others if column.role in roles), None)


def stratum_heading(label: str, any_step: bool = False) -> tuple[str, str] | None:
    """Return the role and the text of a heading that is itself a time or a stratum."""
    time = FROM_R.sub("", label)
    if calendar_year(time) is not None:
        return "year", time
    if any_step and step_of(label) is not None:
        return "year", label
    if words(label) in ("all", "total", "overall"):
        return "stratum", ""
    return (found[0], label) if (found := classify(label)) else None


def layout_of(columns: list[Column], namer: Namer) -> int:
    """Return the layout of a table with this header, or 0 if the row is not a header."""
    roles = {column.role for column in columns}
    labels = [column.label for column in columns if not column.role and column.label]
    if "measure" in roles:
        if roles & {*VALUE_ROLES}:
            return LONG
        if any(column.implied for column in columns):
            return YEARS_ACROSS
        any_step = namer.measures.any_name
        return STRATA_ACROSS if any(stratum_heading(label, any_step) for label in labels) else 0
    if not labels or any(is_number(label) or calendar_year(label) for label in labels):
        return 0
    if sum(stratum_heading(label) is not None for label in labels) > 1:
        return 0
    known = [label for label in labels if namer.recognises(label)]
    if known and roles & {"year", "race", "age", "site"}:
        return MEASURES_ACROSS
    return YEARS_DOWN if "year" in roles and len(labels) > 1 else 0
