"""The cells of a table that describe one observation."""

from dataclasses import dataclass, replace

from ...errors import InputError
from ...messages import quoted
from ..cells.headings import Column
from ..cells.units import Unit, parse_unit


@dataclass(frozen=True)
class Record:
    """The cells that describe one observation, with the column of each.

    In a wide table, `heading` is that of the value's column. `unit` is one that was written as
    part of the measure's name.
    """

    row: int
    columns: tuple[Column, ...]
    cells: tuple[str, ...]
    heading: str = ""
    unit: Unit | None = None

    def find(self, role: str, of: str = "") -> tuple[Column, str] | None:
        """Return the column with a role and its cell, if the table has that column."""
        for column, cell in zip(self.columns, self.cells, strict=True):
            if column.role == role and column.of == of:
                return column, cell
        return None

    def text(self, role: str) -> str:
        """Return the cell with a role; empty if there is no such column."""
        return found[1] if (found := self.find(role)) else ""

    def texts(self, role: str) -> list[str]:
        """Return every cell with a role that several columns may have."""
        pairs = zip(self.columns, self.cells, strict=True)
        return [cell for column, cell in pairs if column.role == role and cell]

    def only(self, *roles: str) -> "Record":
        """Return the record without its cells in other roles."""
        pairs = zip(self.columns, self.cells, strict=True)
        return replace(self, cells=tuple(cell if c.role in roles else "" for c, cell in pairs))

    def with_text(self, role: str, text: str) -> "Record":
        """Return the record with another cell in a role."""
        pairs = zip(self.columns, self.cells, strict=True)
        return replace(self, cells=tuple(text if c.role == role else cell for c, cell in pairs))

    def unit_of(self, column: Column) -> Unit | None:
        """Return the unit that the row, the measure's name or the heading gives to a value."""
        stated = [unit for unit in (parse_unit(self.text("unit")), self.unit) if unit]
        if stated[1:] and stated[0].base != stated[1].base:
            raise InputError(
                f"the unit {quoted(stated[0].text)} contradicts the measure's own, "
                f"{quoted(stated[1].text)}."
            )
        if stated and column.unit and stated[0].base != column.unit.base and column.role == "value":
            raise InputError(
                f"the unit {quoted(stated[0].text)} contradicts the heading "
                f"{quoted(column.heading)}."
            )
        return stated[0] if stated else column.unit

    @property
    def place(self) -> str:
        """Where the observation stands in its file."""
        return f"row {self.row}" + (f", column {quoted(self.heading)}" if self.heading else "")


class Skipped(Exception):
    """A record gives no target, and the table is read without it. The message says why."""
