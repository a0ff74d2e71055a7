"""Counts. A surveillance table's are of a whole place, and the model's only if it is scaled."""

import re

from ...errors import InputError
from ...messages import quoted
from ...text import words
from ..cells.units import IN_THE_MODEL, is_count
from ..layouts.table import Table
from ..target import Target
from .values import Observed

#: No count of men, or of their events in a year, is taken to pass this many for each man.
MOST_PER_MAN = 3
_MULTIPLE = re.compile(r"hundred|thousand|million|(?<!\d)1?000|\b[km]\b", re.I)
_OF_SURVEILLANCE = ("hiv_diagnoses", "living_diagnosed", "deaths_diagnosed", "prep_prescribed")


def is_fit_count(table: Table, target: Target, seen: Observed) -> bool:
    """Say whether to keep a target. One that may be a count of other men is noted or refused."""
    measures, notes, record = table.measures, table.notes, seen.record
    if measures.any_name or not measures.counts(target.series):
        return True
    name, value, unit = record.text("measure"), seen.value, seen.unit
    mapped = words(name) in table.namer.indicators
    is_rate = unit and (unit.base or 0) > 1
    if unit and not unit.base and _MULTIPLE.search(unit.text):
        raise InputError(
            f"{target.measure} is given in {quoted(unit.text)}. Write it and its error in full."
        )
    if target.measure == "deaths" and measures.is_real and not mapped:
        notes.warn(
            f"{quoted(name)} is read as the deaths of all MSM. If they are of men with an "
            "HIV diagnosis, as in most surveillance, name them deaths_diagnosed.",
            record.row,
        )
    if measures.is_real and (is_rate or unit is IN_THE_MODEL):
        raise InputError(f"{target.measure} is a count in the whole place. Give that number.")
    # With no model at hand, nothing tells whether a count of the whole place will be scaled.
    if measures.is_real or unit is IN_THE_MODEL or (is_count(unit) and not measures.men):
        return True
    men = f"the model's {measures.men:,} men" if measures.men else "the model's men"
    fix = (
        "Give the model the place's number of MSM as population.real_size, or scale the figure "
        f"yourself and write '({IN_THE_MODEL.text})' after its name"
    )
    if target.measure in _OF_SURVEILLANCE:
        raise InputError(f"{target.measure} is a count, with no population to scale it. {fix}.")
    if is_rate:
        raise InputError(f"{target.measure} is a count among {men}, and this is a rate. {fix}.")
    exact = name in (target.measure, target.series)
    meaning = f"{target.measure} is a count among {men}, not in a whole city or state. {fix}"
    if record.columns[0].role == "measure" and record.heading and not mapped and not exact:
        notes.warn(
            f"skipped the column {quoted(record.heading)}: {meaning}, or map the column "
            f'with --indicator "{name}={target.measure}" (`indicators` in a study).'
        )
        return False
    if measures.men and value > MOST_PER_MAN * measures.men:
        raise InputError(f"{value:,.0f} is too many: {meaning}.")
    if not mapped or (measures.men and value > measures.men):
        notes.warn(f"{meaning}.", record.row)
    return True
