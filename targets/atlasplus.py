"""What is particular to the exports of CDC's NCHHSTP AtlasPlus."""

import re
from dataclasses import replace

from ..errors import InputError
from ..messages import listed, quoted
from .header import LONG, Column
from .measures import KNOWN
from .numbers import is_number
from .record import Record
from .records import Table
from .strata import age_of, calendar_year, race_of
from .text import words
from .units import PERCENT, Unit

# AtlasPlus counts people who are living with *diagnosed* HIV under this name.
INDICATORS = KNOWN | {"hiv prevalence": "diagnosed_prevalence"}
PER_HEAD = ("hiv_prevalence", "diagnosed_prevalence", "hiv_incidence", "hiv_diagnosis_rate")
PER_POPULATION = re.compile(r"prevalence|incidence|diagnos[ie]s|deaths|classifications")
REPORTED_CASES = re.compile(r"diagnoses|gonorrh|chlamydia|syphilis|hepatitis|tuberculosis")
# These are printed in the column "Rate per 100000", though they are not rates.
IN_RATE_COLUMN = {"unstable housing": PERCENT, "stigma": Unit("score")}
MSM = re.compile(
    r"male to male( sexual)?( contact)?( mmsc| msm)?|mm?sc|msm|men who have sex with men"
)
SEX = re.compile(r"both sexes|all gender identities|(fe)?male|(transgender )?(wo)?man")
TRANSMISSION = re.compile(r"transmission categor|sexual contact|injection drug")


def is_atlasplus(table: Table) -> bool:
    """Say whether a table has the columns of an AtlasPlus export."""
    headings = {words(column.heading) for column in table.columns}
    has_place = headings & {"fips", "geography"} or any(
        heading.startswith("rate per 100000") for heading in headings
    )
    has_values = any(re.match("cases|rate|percent", heading) for heading in headings)
    return bool(table.layout == LONG and "indicator" in headings and has_place and has_values)


def add_title_selections(table: Table, records: list[Record]) -> list[Record]:
    """Give every record the race, age, sex, year and category that only the title states.

    An export has no column for a selection with one value: a table of Black men alone looks
    like a table of everyone.
    """
    titles = [text for text in table.prose if text.lower().startswith("title") or " | " in text]
    choices = [
        part.strip(' ",')
        for title in titles
        for part in re.split(r"[|;]", re.sub(r"(?i)^title:?", "", title))
    ]
    tests = {
        "race": lambda text: bool(race_of(text)) or words(text).startswith("all races"),
        "age": lambda text: bool(age_of(text)) or words(text).startswith(("ages ", "all age")),
        "year": lambda text: calendar_year(text) is not None,
        "sex": lambda text: bool(SEX.fullmatch(words(text))),
        "transmission": lambda text: bool(TRANSMISSION.search(words(text))),
    }
    present = {column.role for column in table.columns}
    columns, cells = [], []
    for role, test in tests.items():
        found = [choice for choice in choices if test(choice)]
        if role == "race" and len(found) > 1:  # "Other" is also a transmission category.
            found = [choice for choice in found if words(choice) != "other"]
        if role in present or not found:
            continue
        if len(found) > 1 and role in ("race", "age", "year"):
            raise InputError(
                f"{table.grid.name}: the title selects {listed([quoted(each) for each in found])}, "
                f"but there is no column for {role}. Export the table with that column."
            )
        columns.append(Column(role, role))
        cells.append(" + ".join(found))
        if role in ("race", "age", "year") and (role == "year" or _is_stratum(found[0])):
            table.notes.add(f"the {role}, {quoted(found[0])}, is taken from the title.")
    if not columns or not records:
        return records
    every = (*records[0].columns, *columns)
    return [Record(record.row, every, (*record.cells, *cells)) for record in records]


def _is_stratum(text: str) -> bool:
    """Say whether a selection is narrower than everyone."""
    return bool(race_of(text) or age_of(text))


def why_unmapped(indicator: str) -> str:
    """Say why an indicator is skipped, and how to use it all the same."""
    cause = "is not one of the model's measures"
    if REPORTED_CASES.search(words(indicator)):
        cause = "counts reported cases, which are not incidence"
    return (
        f"skipped: {quoted(indicator)} {cause}. To use it, map it with --indicator "
        "NAME=MEASURE (`indicators` in a study)."
    )


def with_true_units(record: Record) -> Record:
    """Correct the unit of the column "Rate per 100000" where it holds something else."""
    indicator = words(record.text("measure"))
    rate = record.find("rate")
    if not rate or not is_number(rate[1]) or is_number(record.text("percent")):
        return record
    unit = next((unit for name, unit in IN_RATE_COLUMN.items() if name in indicator), None)
    if unit is None and indicator in INDICATORS and not PER_POPULATION.search(indicator):
        unit = _unit_of_care_indicator(record, rate[1])
    if unit is None:
        return record
    columns = tuple(
        replace(column, unit=unit) if "rate" in (column.role, column.of) else column
        for column in record.columns
    )
    return replace(record, columns=columns)


def _unit_of_care_indicator(record: Record, rate: str) -> Unit:
    """Take a care indicator in the rate column for a percentage, if the counts agree."""
    try:
        value, cases, population = (
            float(text.split()[0].replace(",", ""))
            for text in (rate, record.text("cases"), record.text("population"))
        )
        if abs(100 * cases / population - value) < 0.5:
            return PERCENT
    except (IndexError, ValueError, ZeroDivisionError):
        pass
    raise InputError(
        f"{quoted(record.text('measure'))} is a percentage, but its value stands in the column "
        "of rates. If it is a percentage, rename that column 'Percent'."
    )


def not_msm(record: Record) -> str | None:
    """Return a warning if the row's people are not men who have sex with men (MSM)."""
    category, sex = record.text("transmission"), record.text("sex")
    if MSM.fullmatch(words(category)) and not re.search("female|woman", words(sex)):
        return None
    people = ", ".join(quoted(text) for text in (sex, category) if text)
    return (
        f"warning: not specific to men who have sex with men (MSM): "
        f"{people or 'no transmission category is given'}."
    )
