"""The error that a row itself gives: an sd, an interval or a denominator."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

from ...diagnostic import Diagnostic, note
from ...errors import InputError
from ...messages import listed, quoted
from ...notation import is_code, is_missing
from ..cells.headings import Column
from ..cells.units import PERCENT, scale, scaled
from ..files.workbook import Formatted
from ..interpretation.values import Observed, Observer
from ..target import Target, binomial_sd, default_sd, poisson_sd

DEFAULT_LEVEL = 95
# The sample sizes that the sd of a share may imply, when its unit has to be worked out.
PLAUSIBLE_SAMPLE = (5, 500_000)
ERROR_SOURCES = {
    "default": "no error is given, so the default sd is used (0.01 or a tenth of the value if "
    "that is less for a share, a tenth of the value otherwise)",
    "n": "the sd comes from the denominator",
}


def with_stated_error(
    target: Target, observer: Observer, row: Observed, sd: float | None
) -> Target:
    """Give a target its row's value and error. An `sd` from the study replaces the row's."""
    sd, error_from, n = (sd, "sd", None) if sd else _error(observer, row)
    if not sd > 0 or (row.kind == "share" and sd > 0.5):
        bound = "above 0 and at most 0.5 for a share" if row.kind == "share" else "above 0"
        raise InputError(f"the sd comes to {sd:g}, and must be {bound}. Check it and its unit.")
    target = replace(target, value=row.value, kind=row.kind, counted=row.counted)
    return replace(target, sd=sd, error_from=error_from, n=n)


def assumed_errors(targets: Sequence[Target], subject: str = "") -> Iterator[Diagnostic]:
    """Name the targets whose error is not stated, with the denominator or default that gave it."""
    for source, said in ERROR_SOURCES.items():
        names = [
            f"{each.name} ({f'n = {each.n:,.0f}' if each.n else f'sd {each.sd:.3g}'})"
            for each in targets
            if each.error_from == source
        ]
        if names:
            yield note(f"{said}: {listed(names, 8)}.", subject, "assumed_error")


def _error(observer: Observer, row: Observed) -> tuple[float, str, float | None]:
    found = _error_cell(row, "sd")
    if found and (sd := _read_error(observer, row, *found)) and not is_code(sd[0]):
        return scaled(sd[0], sd[1] or _sd_factor(observer, row, sd[0])), "sd", None
    if interval := _interval(observer, row):
        lower, upper, level = interval
        if not lower <= row.value <= upper or lower == upper:
            raise InputError(
                f"the interval {lower:g} to {upper:g} must have a width and hold the value "
                f"{row.value:g}. Check the order of its ends, and its unit."
            )
        return (upper - lower) / (2 * NormalDist().inv_cdf(0.5 + level / 200)), "interval", None
    if n := _denominator(observer, row):
        if row.kind == "share":
            return binomial_sd(row.value, n), "n", n
        if row.kind == "rate" and not observer.own_units:
            return poisson_sd(row.value, n), "n", n
        raise InputError("n gives the error of a share or an incidence only. Give an sd.")
    if not (assumed := default_sd(row.value, row.kind, row.counted)):
        raise InputError("a value of 0 has no default error. Give it an sd.")
    return assumed, "default", None


def _error_cell(row: Observed, role: str) -> tuple[Column, str] | None:
    return row.record.find(role, row.column.role) or row.record.find(role)


def _read_error(
    observer: Observer, row: Observed, column: Column, cell: str
) -> tuple[float, float] | None:
    """Return an error's number and its factor to our unit, which is 0 if it is in doubt."""
    try:
        # The end of a large count's interval is a count too: 55,000 is not 55.
        whole = row.whole and row.value >= 100 and "," in cell and not observer.notation.marks
        whole = whole and column.role != "sd"
        reading = observer.notation.read(cell, whole=whole, small=row.small)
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
    if column.unit and column.unit.base and not observer.own_units:
        return reading.value, scale(column.unit, row.kind)
    return reading.value, 0 if row.bare_percent else row.factor


def _sd_factor(observer: Observer, row: Observed, sd: float) -> float:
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
    observer.notes.add(f"the sd has no percent sign, and is read as {meaning}.", row.record.row)
    return fitting[0]


def _interval(observer: Observer, row: Observed) -> tuple[float, float, int] | None:
    reading = row.reading
    if reading.lower is not None and reading.upper is not None:
        level = reading.level or row.column.level or DEFAULT_LEVEL
        return scaled(reading.lower, row.factor), scaled(reading.upper, row.factor), level
    cells = [_error_cell(row, "lower"), _error_cell(row, "upper")]
    stated = None
    if (joint := _error_cell(row, "interval")) and not is_missing(joint[1]):
        *texts, stated = observer.notation.split_interval(joint[1])
        cells = [(joint[0], str(text)) for text in texts]
    ends = [_read_error(observer, row, *found) if found else None for found in cells]
    if row.kind != "real":
        ends = [None if end and is_code(end[0]) else end for end in ends]
    lower, upper = ends
    if lower is None and upper is None:
        return None
    if lower is None or upper is None:
        raise InputError("the interval has only one end. Give both lower and upper, or neither.")
    bare = 1 if lower[0] <= row.value <= upper[0] <= 1 else 0.01
    level = stated or next((c[0].level for c in cells if c and c[0].level), DEFAULT_LEVEL)
    return scaled(lower[0], lower[1] or bare), scaled(upper[0], upper[1] or bare), level


def _denominator(observer: Observer, row: Observed) -> float | None:
    """Return the people, or the person-years, behind a value."""
    n = observer.count(row.record, "n")
    # Beside a total, n may be the numerator.
    cases = n or observer.count(row.record, "cases")
    if cases is None or row.kind == "real" or (observer.own_units and row.kind == "rate"):
        return n
    per_person = row.value / (100 if row.kind == "rate" else 1)
    # "Population" is the denominator only where it gives back the value, within rounding.
    rounding = 0.06 * row.factor / (100 if row.kind == "rate" else 1)
    population = observer.count(row.record, "population")
    tolerance = min(rounding, 0.006, per_person / 10)
    if population and math.isclose(cases / population, per_person, rel_tol=0.01, abs_tol=tolerance):
        return population
    if n or cases <= 0 or per_person <= 0:
        return n
    observer.notes.add("the denominator is worked out as cases / value.", row.record.row)
    return round(cases / per_person) or None
