"""Tells whether a column that is not known was meant as one that is."""

import re
from difflib import get_close_matches

from .header import ROLES
from .strata import classify
from .text import words


def names_other_people(cell: str) -> bool:
    """Say whether a cell names a wider group than MSM."""
    return bool(re.fullmatch(r"everyone|all (males|men|people|persons|adults)", words(cell)))


def likely_role(heading: str, cells: set[str], present: set[str]) -> str | None:
    """Return the missing role that an unknown column seems to have, by its heading or its cells."""
    wanted = {
        "race",
        "age",
        "site",
        "year",
        "sd",
        "lower",
        "upper",
        "unit",
        "held_out",
        "describes",
    }
    wanted -= present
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
