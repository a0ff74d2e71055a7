"""A record's value, in our units."""

import re
from dataclasses import dataclass, replace

from ...errors import InputError
from ...messages import Notes, quoted
from ...notation import (
    EITHER_WAY,
    Notation,
    Reading,
    is_code,
    is_missing,
    is_number,
    is_observed,
    split_censoring,
)
from ...text import unmarked, words
from ..cells.headings import Column
from ..cells.measures import BUILT_IN, COUNTS
from ..cells.units import IN_THE_MODEL, PERCENT, Unit, is_count, scale, scaled
from ..files.workbook import Formatted
from ..layouts.record import Record, Skipped
from ..target import Kind
from .evidence import Evidence

VALUE_ORDER = {
    "share": ("value", "percent", "rate"),
    "rate": ("value", "rate", "percent"),
    "real": ("value", "percent", "rate", "cases"),
}
EVENTS = ("poisson", "negative_binomial")
#: A count that is known only to lie between two numbers, such as "1 to 4".
BETWEEN = re.compile(r"(\d[\d.,]*(?:e-\d+)?) ?(?:to|[-\u2010-\u2014]) ?(\d[\d.,]*(?:e-\d+)?)")
USUAL_CODES = {-1, -2, -7, -8, -9, -77, -88, -99, -999, -9999}


@dataclass(frozen=True)
class Observed:
    """A record whose value has been read.

    Attributes
    ----------
    column, cell, reading
        Where the value stands, and how it is written.
    value, unit, factor
        The value in our unit, the unit that it was written in, and the factor between the two.
    bare_percent
        Whether only the cell has a percent sign, which leaves the unit of the errors in doubt.
    sign
        That of a censored value, such as "<". For "1 to 4" it is "<=", and the value is 4.
    lowest
        The lower end of such a value, as a share of its upper end.
    small, whole
        What settles a number such as 1,234 in this row; see `Notation.read`.
    """

    record: Record
    column: Column
    cell: str
    reading: Reading
    value: float
    kind: Kind
    counted: bool
    sign: str
    unit: Unit | None = None
    factor: float = 1
    bare_percent: bool = False
    small: bool = False
    whole: bool = False
    lowest: float = 0


@dataclass(frozen=True)
class Observer:
    """Reads values. With `own_units`, they are of a user's measures, whose kinds are not known."""

    notation: Notation
    notes: Notes
    evidence: Evidence
    own_units: bool

    def observe(self, record: Record, measure: str, kind: Kind | None, family: str) -> Observed:
        """Return a record's value. `kind` is None where the record has to reveal it.

        `family` is the likelihood that is named for it, if any. A range may have no value, and
        its upper end then stands in for one.
        """
        a_count = measure in COUNTS and not self.own_units
        column, cell = self._value_cell(record, "count" if a_count else kind or "real", family)
        if not (ends := BETWEEN.fullmatch(cell)):
            sign, cell = _censoring(record, cell)
            return self._observed(record, measure, kind, family, column, cell, sign)
        row = self._observed(record, measure, kind, family, column, ends[2], "<=")
        lowest = self.notation.read(ends[1], whole=row.whole, small=row.small)
        if lowest is None or lowest.value >= row.reading.value:
            raise Skipped(f"{quoted(str(cell))} is not a number.")
        return replace(row, cell=cell, lowest=lowest.value / row.reading.value)

    def _observed(
        self,
        record: Record,
        measure: str,
        kind: Kind | None,
        family: str,
        column: Column,
        cell: str,
        sign: str,
    ) -> Observed:
        a_count = measure in COUNTS and not self.own_units
        unit = record.unit_of(column)
        if a_count and (column.role == "rate" or (unit and (unit.base or 0) > 1)):
            raise InputError(f"{measure} is a count, and this is a rate. Give the number of men.")
        counted = is_count(unit) or column.role == "cases" or a_count
        counted |= (
            family in EVENTS and kind in (None, "real") and not _has_denominator(record, column)
        )
        whole = counted or measure == "population"
        small = kind is not None and not whole and not (unit and (unit.base or 0) > 1000)
        reading = self.notation.read(cell, whole=whole, small=small)
        if reading is None:
            raise Skipped(f"{quoted(str(cell))} is not a number." if cell else "there is no value.")
        self._note_doubts(record, cell, reading, unit, measure)
        if reading.percent and unit not in (None, PERCENT) and not isinstance(cell, Formatted):
            assert unit
            raise InputError(f"{quoted(str(cell))} contradicts the unit {quoted(unit.text)}.")
        given = PERCENT if reading.percent else unit
        known_kind = kind
        kind = kind or self._own_kind(record, reading, given, column, measure, family)
        is_slip = self.own_units and column.role == "cases" and reading.value not in USUAL_CODES
        if is_slip and reading.value < 0 and kind != "real":
            raise InputError(f"a count cannot be {cell}. If that stands for none, empty the cell.")
        if is_missing(record.text("likelihood")):  # A row that names one means its number.
            self._check_code(record, cell, reading.value, kind)
        if column.role == "cases" and kind == "rate" and (years := self.count(record, "n")):
            return self._rate_of_counts(
                Observed(record, column, cell, reading, reading.value / years, kind, False, sign)
            )
        if column.role == "cases" and kind != "real":
            value = self._share_of_counts(record, reading.value, kind)
            return Observed(record, column, cell, reading, value, kind, False, sign)

        factor = 0.01 if given is PERCENT and self.own_units else self._scale(given, kind, record)
        value = scaled(reading.value, factor)
        if sign:
            self._note_limit(record, sign + cell, value, kind, reading.percent)
        self._check_range(str(cell), value, measure, kind, given, bool(record.text("n")))
        if not reading.percent:
            self.evidence.judge(record, column, str(cell), measure, known_kind)
        bare = reading.percent and unit is not PERCENT
        # A count that the user has scaled down to the model's size is no longer one of events.
        counted = counted and kind != "share" and (unit is not IN_THE_MODEL or value % 1 == 0)
        return Observed(
            record,
            column,
            cell,
            reading,
            value,
            kind,
            counted,
            sign,
            given,
            factor,
            bare,
            small,
            whole,
        )

    def _note_doubts(
        self, record: Record, cell: str, reading: Reading, unit: Unit | None, measure: str
    ) -> None:
        if unmarked(cell) != cell:
            self.notes.add("the value has a footnote mark: see what it says.", record.row)
        if self.own_units and reading.value >= 1000 and (grouped := EITHER_WAY.fullmatch(cell)):
            self.notes.add(f"'{grouped[1]}' is read as a thousands separator.", record.row)
        tiny = unit is PERCENT and not reading.percent and 0 < reading.value <= 1
        if tiny and "prevalence" not in measure:
            self.notes.warn(f"{cell} is read as {cell}%, not as a fraction.", record.row)

    def _note_limit(
        self, record: Record, cell: str, value: float, kind: Kind, has_percent: bool
    ) -> None:
        """Point out a limit such as <5 that may be that of a hidden count, and not of the value."""
        if kind == "real" or has_percent or not cell.lstrip("<=").isdigit():
            return
        fix = "If it hides a small count, put it under `cases`, beside `n`."
        if kind == "share" and value > 1:
            raise Skipped(f"{quoted(cell)} is no limit of a share. {fix}")
        self.notes.warn(
            f"{quoted(cell)} is read as a limit of the {kind} itself. {fix}", record.row
        )

    def _value_cell(self, record: Record, kind: str, family: str) -> tuple[Column, str]:
        order = VALUE_ORDER.get(kind, ("value", "cases", "rate", "percent"))
        found = [pair for role in order if (pair := record.find(role))]
        filled = [pair for pair in found if not is_missing(pair[1])]
        telling = [pair for pair in found if words(pair[1]) not in ("", "na")]
        stand_in = record.find("upper" if family == "range" else "cases")
        suffices = family == "range" or is_number(record.text("n"))
        if stand_in and not telling and (not found or (suffices and _is_given(stand_in[1]))):
            return stand_in
        if (
            stand_in
            and not filled
            and split_censoring(stand_in[1])[0]
            and stand_in not in telling[:1]
        ):
            # A hidden count hides its share or its rate too, often under the same "<5".
            if kind != "rate" and is_number(record.text("n")):
                return stand_in
            raise Skipped(f"the cases are {stand_in[1]}, and give no share without an `n`.")
        if not telling and is_number(record.text("upper")):
            raise Skipped("there is no value. To fit its ends alone, give the likelihood `range`.")
        return next(iter(filled + telling + found), (Column("value", "value"), ""))

    def _own_kind(
        self,
        record: Record,
        reading: Reading,
        unit: Unit | None,
        column: Column,
        measure: str,
        family: str,
    ) -> Kind:
        named = words(record.text("kind"))
        if named in VALUE_ORDER:
            return named  # type: ignore[return-value]
        if named:
            raise InputError(f"the kind {quoted(record.text('kind'))} is not share, rate or real.")
        if family in EVENTS and _has_denominator(record, column):
            return "rate"
        if family == "binomial" or (unit and unit.only == "share"):
            return "share"
        if column.role == "cases":
            if not ((n := record.find("n")) and is_number(n[1])):
                return "real"
            return "rate" if "year" in words(n[0].heading) or (unit and unit.base) else "share"
        if unit and (unit.base or words(unit.text) == "rate"):
            return "rate"
        if family in EVENTS or self.evidence.passes_one(column.heading, measure):
            return "real"
        return "share" if is_number(record.text("n")) and 0 <= reading.value <= 1 else "real"

    def _scale(self, unit: Unit | None, kind: Kind, record: Record) -> float:
        if (
            not unit
            or unit.only == "share"
            or not (kind == "real" or (self.own_units and kind == "rate"))
        ):
            return scale(unit, kind)
        if not is_count(unit) and not (unit is IN_THE_MODEL and kind == "real"):
            self.notes.add(f"the value is left in its unit, {quoted(unit.text)}.", record.row)
        return 1

    def _check_code(self, record: Record, cell: str, value: float, kind: Kind) -> None:
        if kind != "real" or not self.own_units:
            if is_code(value):
                raise Skipped(f"{cell} is a code for a missing value.")
        elif value in USUAL_CODES and "." not in cell and "," not in cell:
            # A user's statistic may well be negative, but a missing value has no error.
            if not any(_amount(record.text(role)) for role in ("sd", "upper", "lower")):
                raise Skipped(f"{cell} is taken for a missing value (write {cell}.0 if it is one).")
            self.notes.add(
                f"{cell} is read as a number. If it stands for none, empty the cell.", record.row
            )

    def _check_range(
        self, cell: str, value: float, measure: str, kind: Kind, unit: Unit | None, has_n: bool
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
                    + " A number of people out of `n` goes under `cases`."
                    * has_n
                )
            raise InputError(f"{measure} is a share, and {cell} ({unit.text}) is above 100%.")

    def _rate_of_counts(self, row: Observed) -> Observed:
        """Take cases per person-year to our unit, or to the one that a user's row names."""
        unit = row.record.unit_of(row.column)
        if not self.own_units:  # The factor is that of its errors.
            factor = scale(unit, "rate") if unit and unit.base else 1
            return replace(row, value=100 * row.value, factor=factor)
        if unit and unit.base:
            return replace(row, value=unit.base * row.value, unit=unit)
        said = "the rate is the cases per person-year. For another scale, give a `unit`."
        self.notes.add(said, row.record.row)
        return row

    def _share_of_counts(self, record: Record, cases: float, kind: Kind) -> float:
        n = self.count(record, "n")
        if not n:
            raise InputError(
                f"the row has only a count of cases, which is not a {kind}. Add a column `value`"
                + f", or `n` for the {'denominator' if kind == 'share' else 'person-years'}."
            )
        if not 0 <= cases <= n:
            raise InputError(
                f"{cases:g} cases do not fit in a denominator of {n:g}. Correct one of them."
            )
        return cases / n

    def count(self, record: Record, role: str) -> float | None:
        """Return the number of people, cases or person-years in a column, if there is one."""
        cell = record.text(role)
        if role != "n" and not is_number(cell):
            return None
        try:
            reading = self.notation.read(cell, whole=True)
        except InputError as error:
            raise InputError(f"{role}: {error}") from None
        if reading is None or is_code(reading.value):
            return None
        too_few = reading.value <= 0 if record.text("likelihood") else reading.value < 1
        if role == "n" and (too_few or reading.percent):
            raise InputError(f"n is the size of the denominator, and cannot be {cell}.")
        return reading.value


def _has_denominator(record: Record, column: Column) -> bool:
    """Say whether a value has person-years or a count of cases beside it, as a rate may."""
    beside = is_number(record.text("cases")) and column.role != "cases"
    return beside or is_number(record.text("n"))


def _is_given(cell: str) -> bool:
    return is_observed(cell) or bool(BETWEEN.fullmatch(cell))


def _censoring(record: Record, cell: str) -> tuple[str, str]:
    """Return a value's sign, from its cell or from the column `censoring`, and its number."""
    sign, limit = split_censoring(cell)
    if not (written := record.text("censoring")) or words(written) in ("na", "no", "none"):
        return sign, limit
    stated = split_censoring(f"{written}1")[0]
    if not stated or sign not in ("", stated):
        raise InputError(
            f"censoring is {quoted(written)}. Give the value's own sign, one of <, <=, > and >=, "
            "or leave it empty."
        )
    return stated, limit


def _amount(cell: str) -> bool:
    return is_number(cell) and cell not in map(str, USUAL_CODES)
