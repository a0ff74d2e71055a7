"""The interface of a source, and its behaviour for a table that a user has made."""

import re
from dataclasses import replace

from ...errors import InputError
from ...messages import quoted
from ...notation import Notation
from ...text import words
from ..cells.measures import BUILT_IN, COUNTS, KNOWN, Name, name_meant
from ..cells.strata import EVERYONE, MSM, race_of
from ..layouts.record import Record
from ..layouts.records import records_of, with_unit_of_name
from ..layouts.table import Table
from ..target import Kind, Target


class Source:
    """Reads a table of no particular source. An adapter overrides what its source does otherwise.

    Attributes
    ----------
    trusts_percentages
        Whether a column of percentages never holds fractions.
    counts_everyone
        Whether a row that does not say whom it counts is of everyone, and not of MSM.
    may_be_empty
        Whether a file may give no target, if others are read with it.
    state
        The one state that was read, for a source whose files must agree on it.
    """

    trusts_percentages = False
    counts_everyone = False
    may_be_empty = False
    state = ""

    def __init__(self, table: Table) -> None:
        self.table, self.notes = table, table.notes
        self.namer, self.measures = table.namer, table.measures

    @staticmethod
    def is_header(cells: list[str]) -> bool:
        """Say whether a row is this source's header, though it has none of the usual layouts."""
        return False

    def recognises(self) -> bool:
        """Say whether the table is from this source."""
        return True

    def records(self) -> list[Record]:
        """Return the table's observations."""
        return [with_unit_of_name(self.table, record) for record in records_of(self.table)]

    def notation(self, found: Notation) -> Notation:
        """Return how numbers are written, given what the cells themselves reveal."""
        return found

    def name(self, text: str) -> Name:
        """Return the measure that a cell names, or raise `Skipped`."""
        return self.namer.name(text)

    def kind(self, target: Target, text: str) -> Kind | None:
        """Return the kind of the target named by `text`; None if its record has to reveal it."""
        if self.measures.any_name:
            return None
        try:
            return self.measures.kind(target.series)
        except InputError:
            if target.measure.partition(".")[0] in BUILT_IN or not (meant := name_meant(text)):
                raise
            raise InputError(f"unknown measure {quoted(text)}. Did you mean '{meant}'?") from None

    def adapt(self, record: Record, target: Target) -> tuple[Record, Target]:
        """Correct a record and its target for what the source means by them, or raise `Skipped`.

        A row that counts other people than the model's men gets them as its `describes`.
        """
        people = self.other_people(record)
        if people and (not self.measures.any_name or target.measure in COUNTS):
            target = replace(target, describes=target.describes or people)
        return record, target

    def other_people(self, record: Record) -> str:
        """Return whom a row counts by its sex and its transmission category, unless it is MSM."""
        sex, category = record.text("sex"), record.text("transmission")
        is_male = words(sex) in ("male", "males", "man", "men", "m")
        has_women = words(sex) not in ("", "na", "n a") and not is_male
        if self.table.keeps_strata or words(sex) in self.table.strata:
            return ""
        if MSM.fullmatch(words(category)):
            return sex if re.search("female|wom[ae]n|^f$", words(sex)) else ""
        if not (self.counts_everyone or has_women or category):
            return ""
        if not EVERYONE.fullmatch(words(category)):
            return str(category)
        return (
            "all males" if is_male else "everyone" if EVERYONE.fullmatch(words(sex)) else str(sex)
        )

    def remark(self, record: Record, target: Target, name: Name) -> None:
        """Note how a record that gave a target was understood."""
        text = record.text("measure")
        if words(text) != words(name.measure) and words(text) in KNOWN | self.namer.indicators:
            self.notes.add(f"{quoted(text)} is read as {name.measure}.")
        if self.other_people(record):
            said = [quoted(cell) for cell in map(record.text, ("sex", "transmission")) if cell]
            people = ", ".join(said) or "no transmission category is given"
            self.notes.warn(
                f"not specific to men who have sex with men (MSM): {people}.", record.row
            )

    def finish(self, targets: list[Target]) -> None:
        """Note what is doubtful about the targets as a whole."""
        for row in [] if any(target.race for target in targets) else self.table.grid.above:
            races = {race_of(word) for word in words(row.cells[0]).split()[:100]} - {"", "other"}
            for race in filter(None, races):
                self.notes.warn(
                    f"the title mentions {race}, but the targets are read as of all races. If "
                    "they are not, add a column `race`.",
                    row.number,
                )
