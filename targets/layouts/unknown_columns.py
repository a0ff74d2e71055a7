"""The columns that are not known, and whether one was meant as a column that is."""

import re
from difflib import get_close_matches

from ...errors import InputError
from ...messages import column_at, listed, quoted
from ...text import words
from ..cells.headings import ROLES
from ..cells.strata import STRATA, classify
from .header import STRATA_ACROSS
from .table import Table

OTHER_PEOPLE = re.compile(r"everyone|all (males|men|people|persons|adults)")
#: Without one of these columns a row is still read, but would mean something else.
OPTIONAL_ROLES = {*STRATA, "year", "sd", "lower", "upper", "unit", "held_out", "describes"}
OPTIONAL_ROLES |= {"likelihood", "dispersion"}


def check_unknown(table: Table, positions: list[int]) -> None:
    """Note the columns that are not read, and refuse one that would change the meaning."""
    present = {column.role for column in table.columns}
    unread = []
    for index in positions:
        heading = table.columns[index].heading
        cells = {row.cells[index] for row in table.rows} - {""}
        if not cells:
            continue
        shown = quoted(heading) if heading else column_at(index)
        if meant := _likely_role(heading, cells, present):
            fault = f"the column {shown} is not known" if heading else f"{shown} has no heading"
            raise InputError(
                f"{table.place}: {fault}, and looks like '{meant}'. Head it '{meant}', or "
                "'note' to have it ignored."
            )
        unread.append(shown)
        if "describes" not in present and any(OTHER_PEOPLE.fullmatch(words(c)) for c in cells):
            table.notes.warn(
                f"the column {shown} seems to say who was counted, but every row is "
                "read as of MSM. Head it 'describes', or 'note' to have it ignored."
            )
    if unread:
        hint = " Map one to a measure with --indicator COLUMN=MEASURE (`indicators` in a study)."
        table.notes.add(
            f"skipped columns that are not known: {listed(unread, 20)}."
            + hint * (table.layout < STRATA_ACROSS)
        )


def _likely_role(heading: str, cells: set[str], present: set[str]) -> str | None:
    """Return the missing role that an unknown column seems to have, by its heading or its cells."""
    wanted = OPTIONAL_ROLES - present
    if "sd" in present:
        wanted -= {"lower", "upper"}
    names = [name for name, role in ROLES.items() if role in wanted and len(name) > 3]
    names += [role for role in wanted if len(role) <= 3]
    near = get_close_matches(words(heading), names, n=1, cutoff=0.75)
    if near and near[0][0] == words(heading)[0] and words(heading) not in ("size", "rate"):
        return ROLES[near[0]]
    kinds = {found[0] for cell in list(cells)[:200] if (found := classify(cell))}
    for role in kinds & wanted:
        if 2 * sum(classify(cell) is not None for cell in cells) >= len(cells):
            return role
    plain = all(re.fullmatch(r"(19[89]|20[0-4])\d", cell) for cell in cells)
    return "year" if "year" in wanted and plain else None
