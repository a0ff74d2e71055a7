"""Name whatever a row says that its target does not take up, so that nothing goes unnoticed."""

import re
from collections import defaultdict
from collections.abc import Iterator

from ...messages import listed, quoted
from ...notation import is_missing, is_number, is_observed
from ...text import slug, unmarked, words
from ..cells.headings import ERROR_ROLES, REMARKS, VALUE_ROLES, Column
from ..cells.people import whose
from ..cells.strata import STRATA, classify, is_all_adults
from ..layouts.table import Table
from ..target import COUNT_FAMILIES, Target
from .values import Observed

NUMBER_ROLES = (*VALUE_ROLES, *ERROR_ROLES, "population")
PLAIN_TOTAL = re.compile(r"|na|n a|all|total|overall|everyone|(all|both|any) (?!men|msm|adults).*")


def note_unused(table: Table, found: list[tuple[Target, Observed]]) -> None:
    """Note the cells that are left out of their targets, or are read only in part.

    Each sentence has a ``{}`` for the list of the columns or the cells of which it is true.
    """
    said: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for target, seen in found:
        for sentence, subject in _remarks(table, target, seen):
            said[sentence].append((subject, seen.record.row))
    for sentence, items in said.items():
        subjects = listed([subject for subject, _ in items], 12)
        table.notes.add(sentence.replace("{}", subjects, 1), *(row for _, row in items))


def _remarks(table: Table, target: Target, seen: Observed) -> Iterator[tuple[str, str]]:
    used = _numbers_used(table, target, seen)
    if seen.column.role == "cases" and seen.kind != "real":  # Its value is the cases over n.
        used |= {"n"}
    for column, cell in zip(seen.record.columns, seen.record.cells, strict=True):
        if not words(cell) or column is seen.column:
            continue
        if column.role in NUMBER_ROLES:
            is_used = column.role in used and column.of in ("", seen.column.role)
            if is_observed(cell) if is_missing(cell) else not is_used:  # An sd of <0.01 is unused.
                yield (
                    f"{_basis(target, seen, used)}, so these are not used: {{}}.",
                    quoted(column.heading),
                )
        elif column.role == "note":
            if words(column.heading) not in REMARKS and "note" not in table.options.columns:
                yield "these columns are not used: {}.", quoted(column.heading)
        elif words(cell) not in table.strata and (sentence := _about(table, target, column, cell)):
            yield sentence, f"{column.heading} {quoted(str(cell))}"


def _numbers_used(table: Table, target: Target, seen: Observed) -> set[str]:
    """Return the roles of the columns that gave a target its error."""
    record, ends = seen.record, {"lower", "upper"}
    joint = record.find("interval", seen.column.role) or record.find("interval")
    if seen.reading.lower is not None:
        ends = set()
    elif joint and not is_missing(joint[1]):
        ends = {"interval"}
    if target.likelihood == "range" or target.error_from == "interval":
        return ends
    if target.n:
        return {"n", "cases", "population"} if _is_from_population(target, seen) else {"n", "cases"}
    if target.likelihood in COUNT_FAMILIES or target.error_from == "default" or table.options.sd:
        return set()
    if any(is_number(record.text(role)) for role in ("source_sd", "relative_sd", "log_sd")):
        return set()
    if target.likelihood != "log_normal" and (target.source_sd or target.relative_sd):
        return set()  # The error is the study's.
    sd = record.find("sd", seen.column.role) or record.find("sd")
    if sd and is_number(sd[1]):
        return {"sd"}
    return (
        ends
        if any(is_number(record.text(role)) for role in ends) or "interval" in ends
        else {"n", "cases"}
    )


def _is_from_population(target: Target, seen: Observed) -> bool:
    return re.sub(r"\D", "", seen.record.text("population").removesuffix(".0")) == f"{target.n:.0f}"


def _basis(target: Target, seen: Observed, used: set[str]) -> str:
    value = f"the value is read from {quoted(seen.column.heading)}"
    if target.likelihood in COUNT_FAMILIES and target.error_from != "interval":
        return f"{value} and its likelihood is {target.likelihood}"
    basis = "sd" if "sd" in used else "interval" if target.error_from == "interval" else ""
    return value + f" and its error from the {basis}" * bool(basis)


def _about(table: Table, target: Target, column: Column, cell: str) -> str | None:
    """Return what there is to say of a cell that tells when, where or whom a row counted."""
    role, plain = column.role, words(cell)
    if role == "year":
        is_plain = target.year is None or (is_number(cell) and unmarked(cell) == cell)
        return None if is_plain else "only the year is read from {}."
    if role == "kind" and plain != target.kind:
        return "a built-in measure has a kind of its own, so {} is not used."
    if role == "place" and role not in table.selected_by:
        return "the place is not part of a target's name: {}."
    if role not in (*STRATA, "stratum", "sex", "transmission") or PLAIN_TOTAL.fullmatch(plain):
        return None
    if role in ("sex", "transmission") and table.keeps_strata:
        return (
            "read as part of the statistic's name: {}. If your simulator's names lack it, map it "
            'to "" beside `file` in the study, as in strata = { male = "" }.'
        )
    if role in ("sex", "transmission") and table.measures.any_name:
        return (
            "not part of the statistic's name: {}. To make it one, name its column beside `file` "
            'in the study, as in columns = { stratum = "Sex" }.'
        )
    everyone = "read as all whom the model has: {}."
    if role in ("sex", "transmission"):
        return None if whose(target) else everyone
    if found := classify(cell):
        if is_all_adults(found[1]) and target.age != found[1]:
            return "read as all ages: {}."
        is_renamed = table.measures.any_name and plain != words(found[1])
        return f"read as {found[1]}: {{}}." if is_renamed else None
    return None if f".{cell}" in target.series or f".{slug(cell)}" in target.series else everyone
