"""A record's value and its observation error, in our units."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from ..errors import InputError
from ..messages import Notes, quoted
from .evidence import Evidence
from .header import Column
from .measures import BUILT_IN, COUNTS
from .numbers import EITHER_WAY, Notation, Reading, is_code, is_missing, is_number
from .record import Record
from .target import Kind, binomial_sd, default_sd, poisson_sd
from .text import unmarked, words
from .units import IN_THE_MODEL, PERCENT, Unit, is_count, scale, scaled
from .workbook import Formatted

DEFAULT_LEVEL = 95
# The sample sizes that the sd of a share may imply, when its unit has to be worked out.
PLAUSIBLE_SAMPLE = (5, 500_000)
VALUE_ORDER = {
    "share": ("value", "percent", "rate"),
    "rate": ("value", "rate", "percent"),
    "real": ("value", "percent", "rate", "cases"),
}
USUAL_CODES = {-1, -2, -7, -8, -9, -77, -88, -99, -999, -9999}


class NoValue(Exception):
    """The record holds no number, and is skipped. The message says what it holds."""


@dataclass(frozen=True)
class Observation:
    """A value with its error, where the error came from, and the unit that it was written in."""

    value: float
    sd: float
    kind: Kind
    error_from: str
    n: float | None = None
    unit: Unit | None = None
    counted: bool = False


@dataclass(frozen=True)
class Observer:
    """Reads the numbers of one table.

    Attributes
    ----------
    own_units
        Whether the measures are a user's, whose kinds and units the table has to tell us.
    evidence
        What the whole table says about units.
    sd
        The error that the study gives to every row of the table.
    """

    notation: Notation
    notes: Notes
    evidence: Evidence
    own_units: bool = False
    sd: float | None = None

    def observe(self, record: Record, measure: str, kind: Kind | None) -> Observation:
        """Return a record's observation. `kind` is None where the record has to reveal it."""
        a_count = measure in COUNTS and not self.own_units
        column, cell = self._value_cell(record, "count" if a_count else kind or "real")
        unit = record.unit_of(column)
        if a_count and (column.role == "rate" or (unit and (unit.base or 0) > 1)):
            raise InputError(f"{measure} is a count, and this is a rate. Give the number of men.")
        counted = is_count(unit) or column.role == "cases" or a_count
        whole = counted or measure == "population"
        small = kind is not None and not whole and not (unit and (unit.base or 0) > 1000)
        reading = self.notation.read(cell, whole=whole, small=small)
        if reading is None:
            raise NoValue(f"{quoted(str(cell))} is not a number" if cell else "there is no value")
        self._note_doubts(record, cell, reading, unit, measure)
        if reading.percent and unit not in (None, PERCENT) and not isinstance(cell, Formatted):
            assert unit
            raise InputError(f"{quoted(str(cell))} contradicts the unit {quoted(unit.text)}.")
        given = PERCENT if reading.percent else unit
        known_kind = kind
        kind = kind or self._own_kind(record, reading, given, column, measure)
        self._check_code(record, cell, reading.value, kind)
        if column.role == "cases" and kind != "real":
            return self._from_counts(record, reading.value, kind)

        factor = 0.01 if given is PERCENT and self.own_units else self._scale(given, kind, record)
        value = scaled(reading.value, factor)
        self._check_range(str(cell), value, measure, kind, given)
        if not reading.percent:
            self._judge_unit(record, column, str(cell), measure, known_kind, unit)
        # A percent sign belongs to its own cell. A unit column or a heading covers the errors too.
        doubtful = reading.percent and unit is not PERCENT
        row = _Row(record, column, reading, value, kind, factor, doubtful, small, whole, cell)
        counted = counted and kind != "share"
        sd, error_from, n = self._error(row, counted)
        if not sd > 0 or (kind == "share" and sd > 0.5):
            bound = "above 0 and at most 0.5 for a share" if kind == "share" else "above 0"
            raise InputError(f"the sd comes to {sd:g}, and must be {bound}. Check it and its unit.")
        return Observation(value, sd, kind, error_from, n, given, counted)

    def _note_doubts(
        self, record: Record, cell: str, reading: Reading, unit: Unit | None, measure: str
    ) -> None:
        if unmarked(cell) != cell:
            self.notes.add("the value has a footnote mark: see what it says.", record.row)
        if self.own_units and reading.value >= 1000 and (grouped := EITHER_WAY.fullmatch(cell)):
            self.notes.add(f"'{grouped[1]}' is read as a thousands separator.", record.row)
        tiny = unit is PERCENT and not reading.percent and 0 < reading.value <= 1
        if tiny and "prevalence" not in measure:
            self.notes.add(f"warning: {cell} is read as {cell}%, not as a fraction.", record.row)

    def _judge_unit(
        self,
        record: Record,
        column: Column,
        cell: str,
        measure: str,
        kind: Kind | None,
        unit: Unit | None,
    ) -> None:
        """Refuse, or warn of, a value whose unit the rest of the table puts in doubt."""
        doubt = None
        if unit is PERCENT and not record.text("unit"):
            self.evidence.check_percentage(cell, column.heading, measure, kind)
        elif kind == "share" and unit is None:
            doubt = self.evidence.judge_share(cell, column.heading, measure)
        elif kind == "rate" and (unit is None or words(unit.text) == "rate"):
            doubt = self.evidence.judge_rate(cell, column.heading, measure)
        if doubt:
            self.notes.add(doubt, record.row)

    def _value_cell(self, record: Record, kind: str) -> tuple[Column, str]:
        order = VALUE_ORDER.get(kind, ("value", "cases", "rate", "percent"))
        found = [pair for role in order if (pair := record.find(role))]
        filled = [pair for pair in found if not is_missing(pair[1])]
        telling = [pair for pair in found if words(pair[1]) not in ("", "na")]
        pair = next(iter(filled + telling + found), None) or record.find("cases")
        assert pair
        return pair

    def _own_kind(
        self, record: Record, reading: Reading, unit: Unit | None, column: Column, measure: str
    ) -> Kind:
        named = words(record.text("kind"))
        for kind in VALUE_ORDER:
            if named == kind:
                return kind  # type: ignore[return-value]
        if named:
            raise InputError(f"the kind {quoted(record.text('kind'))} is not share, rate or real.")
        if unit and unit.only == "share":
            return "share"
        if unit and (unit.base or words(unit.text) == "rate"):
            return "rate"
        if self.evidence.passes_one(column.heading, measure):
            return "real"
        return "share" if is_number(record.text("n")) and 0 <= reading.value <= 1 else "real"

    def _scale(self, unit: Unit | None, kind: Kind, record: Record) -> float:
        if (unit is IN_THE_MODEL and kind == "real") or (
            is_count(unit) and (kind == "real" or (self.own_units and kind == "rate"))
        ):
            return 1
        if (
            unit
            and unit.only != "share"
            and (kind == "real" or (self.own_units and kind == "rate"))
        ):
            self.notes.add(f"the value is left in its unit, {quoted(unit.text)}.", record.row)
            return 1
        return scale(unit, kind)

    def _check_code(self, record: Record, cell: str, value: float, kind: Kind) -> None:
        if kind != "real" or not self.own_units:
            if is_code(value):
                raise NoValue(f"{cell} is a code for a missing value")
        elif value in USUAL_CODES and "." not in cell and "," not in cell:
            # A user's statistic may well be negative, but a missing value has no error.
            if not any(_amount(record.text(role)) for role in ("sd", "upper", "lower")):
                raise NoValue(f"{cell} is taken for a missing value (write {cell}.0 if it is one)")
            self.notes.add(
                f"{cell} is read as a number. If it stands for none, empty the cell.", record.row
            )

    def _check_range(
        self, cell: str, value: float, measure: str, kind: Kind, unit: Unit | None
    ) -> None:
        if value < 0 and (
            kind != "real" or (measure.partition(".")[0] in BUILT_IN and not self.own_units)
        ):
            raise InputError(f"{measure} cannot be negative, and the value is {cell}.")
        if kind == "share" and value > 1:
            if unit is None:
                raise InputError(
                    f"{measure} is a share, and {cell} has no unit and is above 1. Write "
                    f"{value:g}% or {value / 100:g}, or give the unit in a heading or a column."
                )
            raise InputError(f"{measure} is a share, and {cell} ({unit.text}) is above 100%.")

    def _from_counts(self, record: Record, cases: float, kind: Kind) -> Observation:
        n = self._count(record, "n")
        if kind == "rate" or not n:
            raise InputError(
                f"the row has only a count of cases, which is not a {kind}. Add a column `value`"
                + (", or `n` for the denominator." if kind == "share" else ".")
            )
        if not 0 <= cases <= n:
            raise InputError(f"{cases:g} cases do not fit in a denominator of {n:g}.")
        if self.sd:
            return Observation(cases / n, self.sd, kind, "sd")
        return Observation(cases / n, binomial_sd(cases / n, n), kind, "n", n)

    def _error(self, row: "_Row", counted: bool) -> tuple[float, str, float | None]:
        if self.sd:
            return self.sd, "sd", None
        found = row.error_cell("sd")
        if found and (sd := self._read_error(row, *found)) and not is_code(sd[0]):
            return scaled(sd[0], sd[1] or self._sd_factor(row, sd[0])), "sd", None
        if interval := self._interval(row):
            lower, upper, level = interval
            if not lower <= row.value <= upper or lower == upper:
                raise InputError(
                    f"the interval {lower:g} to {upper:g} must have a width and hold the value "
                    f"{row.value:g}. Check the order of its ends, and its unit."
                )
            return (upper - lower) / (2 * NormalDist().inv_cdf(0.5 + level / 200)), "interval", None
        if n := self._denominator(row):
            if row.kind == "share":
                return binomial_sd(row.value, n), "n", n
            if row.kind == "rate" and not self.own_units:
                return poisson_sd(row.value, n), "n", n
            raise InputError("n gives the error of a share or an incidence only. Give an sd.")
        if not (assumed := default_sd(row.value, row.kind, counted)):
            raise InputError("a value of 0 has no default error. Give it an sd.")
        return assumed, "default", None

    def _read_error(self, row: "_Row", column: Column, cell: str) -> tuple[float, float] | None:
        """Return an error's number and its factor to our unit, which is 0 if it is in doubt."""
        try:
            # The end of a large count's interval is a count too: 55,000 is not 55.
            whole = row.whole and row.value >= 100 and "," in cell and not self.notation.marks
            whole = whole and column.role != "sd"
            reading = self.notation.read(cell, whole=whole, small=row.small)
        except InputError as error:
            raise InputError(f"{column.heading}: {error}") from None
        if reading is None:
            return None
        if reading.percent or column.unit is PERCENT:
            if row.kind != "share" and row.factor != 0.01:
                raise InputError(
                    f"{column.heading}: {quoted(str(cell))} is a percentage, and the value is "
                    "not. Give the error in the unit of the value."
                )
            return reading.value, 0.01
        if column.unit and column.unit.base and not self.own_units:
            return reading.value, scale(column.unit, row.kind)
        return reading.value, 0 if row.doubtful else row.factor

    def _sd_factor(self, row: "_Row", sd: float) -> float:
        """Decide whether the bare sd of a percentage is in points or is a fraction."""
        if sd <= 0:
            return 1
        variance = max(row.value * (1 - row.value), 1e-6)
        low, high = (math.sqrt(variance / n) for n in reversed(PLAUSIBLE_SAMPLE))
        fitting = [factor for factor in (1, 0.01) if low <= sd * factor <= high]
        if isinstance(row.cell, Formatted) and 1 in fitting:
            return 1
        if len(fitting) != 1:
            raise InputError(
                f"the value is a percentage, and its sd of {sd:g} is ambiguous: percentage points "
                f"or a fraction? Write {sd:g}% or {100 * sd:g}%."
            )
        meaning = "a fraction" if fitting == [1] else "percentage points"
        self.notes.add(f"the sd has no percent sign, and is read as {meaning}.", row.record.row)
        return fitting[0]

    def _interval(self, row: "_Row") -> tuple[float, float, int] | None:
        reading = row.reading
        if reading.lower is not None and reading.upper is not None:
            level = reading.level or row.column.level or DEFAULT_LEVEL
            return scaled(reading.lower, row.factor), scaled(reading.upper, row.factor), level
        cells = [row.error_cell("lower"), row.error_cell("upper")]
        stated = None
        if (joint := row.error_cell("interval")) and not is_missing(joint[1]):
            *texts, stated = self.notation.split_interval(joint[1])
            cells = [(joint[0], str(text)) for text in texts]
        ends = [self._read_error(row, *found) if found else None for found in cells]
        if row.kind != "real":
            ends = [None if end and is_code(end[0]) else end for end in ends]
        lower, upper = ends
        if lower is None and upper is None:
            return None
        if lower is None or upper is None:
            raise InputError(
                "the interval has only one end. Give both lower and upper, or neither."
            )
        bare = 1 if lower[0] <= row.value <= upper[0] <= 1 else 0.01
        level = stated or next((c[0].level for c in cells if c and c[0].level), DEFAULT_LEVEL)
        return scaled(lower[0], lower[1] or bare), scaled(upper[0], upper[1] or bare), level

    def _count(self, record: Record, role: str) -> float | None:
        cell = record.text(role)
        if role != "n" and not is_number(cell):
            return None
        try:
            reading = self.notation.read(cell, whole=True)
        except InputError as error:
            raise InputError(f"{role}: {error}") from None
        if reading is None or is_code(reading.value):
            return None
        if role == "n" and (reading.value < 1 or reading.percent):
            raise InputError(f"n is the size of the denominator, and cannot be {cell}.")
        return reading.value

    def _denominator(self, row: "_Row") -> float | None:
        """Return the people, or the person-years, behind a value."""
        n = self._count(row.record, "n")
        # Beside a total, n may be the numerator.
        cases = n or self._count(row.record, "cases")
        if cases is None or row.kind == "real" or (self.own_units and row.kind == "rate"):
            return n
        per_person = row.value / (100 if row.kind == "rate" else 1)
        # "Population" is the denominator only where it gives back the value, within rounding.
        rounding = 0.06 * row.factor / (100 if row.kind == "rate" else 1)
        population = self._count(row.record, "population")
        tolerance = min(rounding, 0.006, per_person / 10)
        if population and math.isclose(
            cases / population, per_person, rel_tol=0.01, abs_tol=tolerance
        ):
            return population
        if n or cases <= 0 or per_person <= 0:
            return n
        self.notes.add("the denominator is worked out as cases / value.", row.record.row)
        return round(cases / per_person) or None


@dataclass(frozen=True)
class _Row:
    """A record whose value has been read. `factor` takes its numbers to our unit."""

    record: Record
    column: Column
    reading: Reading
    value: float
    kind: Kind
    factor: float
    doubtful: bool
    small: bool
    whole: bool
    cell: str

    def error_cell(self, role: str) -> tuple[Column, str] | None:
        return self.record.find(role, self.column.role) or self.record.find(role)


def _amount(cell: str) -> bool:
    return is_number(cell) and cell not in map(str, USUAL_CODES)
