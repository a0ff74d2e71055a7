"""The exports of CDC's NCHHSTP AtlasPlus."""

import re
from dataclasses import replace

from ...errors import InputError
from ...messages import listed, quoted
from ...notation import Notation, is_number
from ...text import words
from ..cells.headings import Column
from ..cells.measures import BUILT_IN, COUNTS, KNOWN, Name
from ..cells.strata import STRATA, age_of, calendar_year, is_all_adults, race_of
from ..cells.units import PERCENT, Unit
from ..layouts.header import LONG
from ..layouts.record import Record, Skipped
from ..layouts.records import records_of
from ..layouts.table import Table
from ..target import Kind, Target
from .source import Source

# AtlasPlus counts people who are living with *diagnosed* HIV under this name.
INDICATORS = KNOWN | {"hiv prevalence": "diagnosed_prevalence"}
# Its PrEP figures count anyone who was prescribed it in the year, and not the current users.
INDICATORS |= {"prep coverage": "prep_prescribed"}
PER_HEAD = ("hiv_prevalence", "diagnosed_prevalence", "hiv_incidence", "hiv_diagnosis_rate")
PER_POPULATION = re.compile(r"prevalence|incidence|diagnos[ie]s|deaths|classifications")
REPORTED_CASES = re.compile(r"diagnoses|gonorrh|chlamydia|syphilis|hepatitis|tuberculosis")
# These are printed in the column "Rate per 100000", though they are not rates.
IN_RATE_COLUMN = {"unstable housing": PERCENT, "stigma": Unit("score")}
SEX = re.compile(r"both sexes|all gender identities|(fe)?male|(transgender )?(wo)?man")
TRANSMISSION = re.compile(r"transmission categor|sexual contact|injection drug")


class AtlasPlus(Source):
    """An export has many indicators and strata, so those that do not apply are skipped."""

    trusts_percentages = counts_everyone = True

    def recognises(self) -> bool:
        headings = {words(column.heading) for column in self.table.columns}
        has_place = any(re.match("fips$|geography$|rate per 100000", each) for each in headings)
        has_values = any(re.match("cases|rate|percent", heading) for heading in headings)
        return self.table.layout == LONG and "indicator" in headings and has_place and has_values

    def records(self) -> list[Record]:
        self.table.keeps_strata = False  # An export always has an age, a sex and a category.
        return _with_title_selections(self.table, records_of(self.table))

    def notation(self, found: Notation) -> Notation:
        resaved = "," in found.marks or self.table.grid.separator == ";"
        return found if resaved else Notation.of((), ".")

    def name(self, text: str) -> Name:
        if words(text) in self.namer.indicators or text in BUILT_IN:
            return self.namer.name(text)
        measure = INDICATORS.get(words(text))
        if measure == "prep_prescribed" and self.measures.short_names:
            measure = "prep_coverage"
        if measure is None and not self.measures.any_name and self.namer.recognises(text):
            return self.namer.name(text)
        # Its "HIV diagnoses" are both a count and a rate, so the user must choose.
        if measure and (measure not in COUNTS or measure == "prep_prescribed"):
            return Name(measure)
        cause = "is not one of the model's measures"
        if REPORTED_CASES.search(words(text)):
            cause = "counts reported cases, which are not incidence"
        raise Skipped(
            f"{quoted(text)} {cause}. To use it, map it with --indicator NAME=MEASURE "
            "(`indicators` in a study)."
        )

    def kind(self, target: Target, text: str) -> Kind | None:
        if self.measures.any_name:
            return BUILT_IN.get(target.measure)
        try:
            return self.measures.kind(target.series)
        except InputError as error:
            if words(text) in self.namer.indicators and not (target.race or target.age):
                raise
            raise Skipped(str(error)) from None

    def adapt(self, record: Record, target: Target) -> tuple[Record, Target]:
        text = record.text("measure")
        if target.measure in PER_HEAD and self.other_people(record):
            doubt = f"{quoted(text)} is per head of the whole population, and far higher among MSM."
            if words(text) not in self.namer.indicators and not self.measures.any_name:
                doubt += " A study fits it only if it is mapped under `indicators`."
                if self.measures.for_fitting:
                    raise Skipped(doubt)
            self.notes.warn(doubt, record.row)
        is_mapped = words(text) in self.namer.indicators
        percent = (
            Notation().read(record.text("percent"), small=True)
            if is_number(record.text("percent"))
            else None
        )
        if percent and percent.value > 100 and not (is_mapped and target.measure in COUNTS):
            raise Skipped(
                "the published percentage is over 100, so its count and its denominator disagree. "
                "To read the count alone, map the indicator to one with --indicator NAME=MEASURE."
            )
        if INDICATORS.get(words(text)) == "prep_prescribed":
            self._check_prep(record, target.measure, is_mapped)
        return super().adapt(_with_true_units(record), target)

    def _check_prep(self, record: Record, measure: str, is_mapped: bool) -> None:
        meaning = "AtlasPlus counts anyone prescribed PrEP during the year"
        if measure in ("prep_coverage", "prep_use"):
            doubt = f"{meaning}, and {measure} counts the current users, who are far fewer."
            self.notes.warn(doubt, record.row)
        elif not is_mapped and not record.find("cases"):
            raise Skipped(f"{meaning}. Export its column Cases, which is prep_prescribed.")
        elif not is_mapped and self.measures.men and not self.measures.is_real:
            raise Skipped(
                f"{meaning}, in the whole place. To fit that as prep_prescribed, give the model "
                "the place's number of MSM as population.real_size."
            )

    def finish(self, targets: list[Target]) -> None:
        """Do nothing, since a race in the title has been applied."""


def _with_title_selections(table: Table, records: list[Record]) -> list[Record]:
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
                f"{table.name}: the title selects {listed([quoted(each) for each in found])}, "
                f"but there is no column for {role}. Export the table with that column."
            )
        columns.append(Column(role, role))
        cells.append(" + ".join(found))
        if role == "year" or (
            role in STRATA and (name := STRATA[role](found[0])) and not is_all_adults(name)
        ):
            table.notes.add(f"the {role}, {quoted(found[0])}, is taken from the title.")
    if not columns or not records:
        return records
    every = (*records[0].columns, *columns)
    return [Record(record.row, every, (*record.cells, *cells)) for record in records]


def _with_true_units(record: Record) -> Record:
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
