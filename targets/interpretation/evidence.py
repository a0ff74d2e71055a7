"""What a whole table says about the units of its values. No selection of rows may hide it."""

import re
from dataclasses import dataclass, replace

from ...errors import InputError
from ...messages import quoted
from ...notation import Notation, is_code, split_censoring
from ...text import words
from ..cells.headings import VALUE_ROLES, Column
from ..cells.units import PERCENT, find_per
from ..layouts.record import Record, Skipped
from ..sources.source import Source
from ..target import Kind
from .identity import identify

# Incidence above this, with no unit, is far more likely to be per 100,000.
HIGHEST_BARE_INCIDENCE = 100
FRACTION_LIKE = re.compile(r"0?[.,]\d+|[01]([.,]0+)?")
GIVE_RATE_UNIT = (
    "Write its unit in the heading or in a column `unit`: 'per 100000', 'per 100 person-years' or "
    "'per person-year'."
)
SAYS_PERCENT = re.compile(r"(?<![\d ]) ?%|^%|\bper ?cent(ages?)?\b", re.I)


@dataclass
class _Group:
    """The values of one column or of one measure. Each field describes the first such value."""

    too_high: str = ""  # It has no unit, and cannot be in ours.
    other_unit: str = ""  # It states a unit that is not ours.
    not_fraction: bool = False


class Evidence:
    """Judges a value that has no unit by the other values of its table, and by the text around.

    Attributes
    ----------
    stated_unit
        A unit of rates, other than ours, that a title or a footnote mentions.
    says_percent
        Whether a title or a footnote speaks of percentages.
    """

    def __init__(self, source: Source, records: list[Record], notation: Notation) -> None:
        self.source, prose = source, source.table.prose
        units = (found[0] for text in prose if (found := find_per(text)))
        self.stated_unit = next((unit for unit in units if unit.base not in (1, 100)), None)
        self.says_percent = any(SAYS_PERCENT.search(text) for text in prose)
        self._groups: dict[tuple[str, ...], _Group] = {}
        meanings: dict[tuple[str, ...], tuple[str, Kind | None]] = {}
        for record in records:
            key = (record.text("measure"), record.text("site"), *record.texts("stratum"))
            meanings[key] = meanings.get(key) or self._meaning(record)
            self._add(record, notation, *meanings[key])

    def _meaning(self, record: Record) -> tuple[str, Kind | None]:
        """Return what a record measures, as far as that is known before it is selected."""
        source, text = self.source, record.text("measure")
        try:
            target = identify(source.table, record.only("site", "stratum"), source.name(text))
            return target.measure, source.kind(replace(target, race="", age=""), text)
        except (InputError, Skipped):
            return text, None

    def _add(self, record: Record, notation: Notation, measure: str, kind: Kind | None) -> None:
        for column, cell in zip(record.columns, record.cells, strict=True):
            if column.role not in VALUE_ROLES[:3]:
                continue
            sign, cell = split_censoring(cell)
            try:
                reading = notation.read(cell)
                unit = PERCENT if reading and reading.percent else record.unit_of(column)
            except InputError:
                continue  # The row is refused, if it is selected.
            if reading is None or is_code(reading.value):
                continue
            seen = f"row {record.row} has {cell}"
            for group in self._groups_of(column.heading, measure, kind):
                if column.unit is PERCENT or record.unit is PERCENT:
                    group.not_fraction |= not FRACTION_LIKE.fullmatch(cell)
                if sign:  # A limit such as <5 may be of the hidden count, and not of the value.
                    continue
                if unit is None or words(unit.text) == "rate":
                    if reading.value > (HIGHEST_BARE_INCIDENCE if kind == "rate" else 1):
                        group.too_high = group.too_high or seen
                elif unit.base not in (None, 100 if kind == "rate" else 1):
                    stated = "" if reading.percent else f" ({unit.text})"
                    group.other_unit = group.other_unit or seen + stated

    def _groups_of(self, heading: str, measure: str, kind: Kind | None) -> list[_Group]:
        """Return the values of a measure, and those of its kind in its column and in the table."""
        keys = [("measure", measure), ("column", heading, str(kind)), ("table", str(kind))]
        return [self._groups.get(key) or self._groups.setdefault(key, _Group()) for key in keys]

    def passes_one(self, heading: str, measure: str) -> bool:
        """Say whether a user's own measure has a value with no unit that no share could have."""
        return bool(self._groups_of(heading, measure, None)[0].too_high)

    def judge(
        self, record: Record, column: Column, cell: str, measure: str, kind: Kind | None
    ) -> None:
        """Refuse, or warn of, a value whose unit the rest of the table puts in doubt."""
        unit, heading = record.unit_of(column), column.heading
        same_measure, same_column, table = self._groups_of(heading, measure, kind)
        too_high = same_measure.too_high or same_column.too_high
        around = self.stated_unit.text if self.stated_unit else "percent" * self.says_percent
        said = f"the text around the table says {quoted(around)}" if around else ""
        if unit is PERCENT and not record.text("unit"):
            trusted = self.source.trusts_percentages
            if not (trusted or same_measure.not_fraction or same_column.not_fraction):
                raise InputError(
                    f"{cell} is headed as a percentage, and is ambiguous, as no value there is "
                    f"above 1. Write {cell}% if it is a percentage, or take the percent out of the "
                    "heading."
                )
        elif kind == "share" and unit is None:
            if too_high:
                raise InputError(
                    f"{cell} has no unit, and may be a percentage, since {too_high}. Give the unit "
                    f"in the heading, as in {quoted(f'{heading} (%)')}, or in a column `unit`."
                )
            if reason := table.too_high or same_measure.other_unit or said:
                self.source.notes.warn(
                    f"{measure} has no unit and is read as a fraction, although {reason}. "
                    "Write '(fraction)' or '(%)' after its name, or give a column `unit`.",
                    record.row,
                )
        elif kind == "rate" and (unit is None or words(unit.text) == "rate"):
            if self.stated_unit:
                raise InputError(f"{cell} has no unit, and {said}. {GIVE_RATE_UNIT}")
            if too_high and ("incidence" in measure or "diagnos" in measure):
                which = "" if too_high.endswith(f" {cell}") else f" {too_high}, which"
                fault = f"{cell} has no unit, and{which} is very high per 100 person-years."
                raise InputError(f"{fault} {GIVE_RATE_UNIT}")
            doubt = f"{measure} has no unit, and is read as per 100 person-years."
            self.source.notes.warn(f"{doubt} {GIVE_RATE_UNIT}", record.row)
