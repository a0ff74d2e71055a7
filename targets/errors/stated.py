"""The errors that a row itself states: an sd, an interval, a denominator and other numbers."""

import math

from ...errors import InputError
from ...messages import quoted
from ...notation import is_code, is_missing
from ..cells.headings import PARAMETER_ROLES, Column
from ..cells.units import PERCENT, scale, scaled
from ..files.workbook import Formatted
from ..interpretation.values import Observed, Observer
from ..layouts.record import Skipped
from .intervals import Interval

DEFAULT_LEVEL = 95
# The sample sizes that the sd of a share may imply, when its unit has to be worked out.
PLAUSIBLE_SAMPLE = (5, 500_000)


def stated_sd(observer: Observer, row: Observed, role: str = "sd") -> float | None:
    """Return the sd in one of a row's columns, in our unit."""
    found = _error_cell(row, role)
    if not found or not (sd := _read_error(observer, row, *found)) or is_code(sd[0]):
        return None
    return scaled(sd[0], sd[1] or _sd_factor(observer, row, sd[0]))


def stated_parameters(observer: Observer, row: Observed) -> dict[str, float]:
    """Return the numbers that a row gives for its likelihood, such as `dispersion`."""
    numbers = {}
    for role in PARAMETER_ROLES:
        if not (found := row.record.find(role)) or is_missing(cell := found[1]):
            continue
        reading = observer.notation.read(cell, small=True)
        assert reading
        number = scaled(reading.value, 0.01 if reading.percent or found[0].unit is PERCENT else 1)
        if role == "source_sd":
            number = stated_sd(observer, row, role) or 0
        if role == "correlation" and not 0 <= number <= 0.999:
            raise InputError(f"correlation must be from 0 to 0.999, not {cell}.")
        if role != "correlation" and number <= 0:
            raise InputError(f"{role} must be above 0, not {cell}. Correct it, or empty the cell.")
        if role == "relative_sd" and number > 1:
            doubt = f"the relative_sd is read as {100 * number:g}% of the value."
            observer.notes.warn(doubt, row.record.row)
        numbers[role] = number
    return numbers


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


def stated_interval(observer: Observer, row: Observed) -> Interval | None:
    """Return a row's interval, in our unit."""
    reading = row.reading
    if reading.lower is not None and reading.upper is not None:
        level = reading.level or row.column.level or DEFAULT_LEVEL
        return Interval(scaled(reading.lower, row.factor), scaled(reading.upper, row.factor), level)
    cells = [_error_cell(row, "lower"), _error_cell(row, "upper")]
    stated = None
    if (joint := _error_cell(row, "interval")) and not is_missing(joint[1]):
        try:
            *texts, stated = observer.notation.split_interval(joint[1])
        except InputError as error:
            fix = f"If the column {quoted(joint[0].heading)} holds none, head it 'note'."
            raise InputError(f"{error} {fix}") from None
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
    return Interval(scaled(lower[0], lower[1] or bare), scaled(upper[0], upper[1] or bare), level)


def denominator(observer: Observer, row: Observed) -> float | None:
    """Return the people, or the person-years, behind a value.

    A user's rate stays in its own unit, so its person-years are scaled as if it were per 100.
    """
    n, cases = (observer.count(row.record, role) for role in ("n", "cases"))
    if row.kind != "real" and not n and observer.count(row.record, "population") == 0:
        raise Skipped("its population is 0, and 0 of 0 is no observation.")
    if n and row.kind == "rate" and row.column.role == "cases" and observer.own_units:
        return 100 * n / ((row.unit and row.unit.base) or 1)
    if row.kind == "real" or row.counted or row.column.role == "cases" or n is cases is None:
        return n
    if row.kind == "share" and n and cases and cases > n:
        raise InputError(
            f"{cases:g} cases do not fit in a denominator of {n:g}. Correct one of them."
        )
    if observer.own_units and row.kind == "rate":
        return _own_person_years(observer, row, n, cases)
    if n and cases is not None and not row.sign:
        _check_cases(observer, row, (100 if row.kind == "rate" else 1) * cases / n)
    # Beside a total, n may be the numerator.
    cases = n or cases or 0
    per_person = row.value / (100 if row.kind == "rate" else 1)
    # "Population" is the denominator only where it gives back the value, within rounding.
    rounding = 0.06 * row.factor / (100 if row.kind == "rate" else 1)
    population = observer.count(row.record, "population")
    tolerance = min(rounding, 0.006, per_person / 10)
    if population and math.isclose(cases / population, per_person, rel_tol=0.01, abs_tol=tolerance):
        return population
    if not n and cases == 0:
        raise Skipped("it has 0 cases, and no `n` or population says out of how many.")
    if n or per_person <= 0:
        return n
    observer.notes.add("the denominator is worked out as cases / value.", row.record.row)
    return round(cases / per_person) or None


def _check_cases(observer: Observer, row: Observed, implied: float) -> None:
    """Warn if the cases and n do not give the value, to within its last digit."""
    digits = len(f"{row.reading.value:g}".partition(".")[2])
    if not math.isclose(implied, row.value, rel_tol=0.01, abs_tol=0.5 * 10**-digits * row.factor):
        doubt = "the cases and n do not give the value, so the cases are not used. Check all three."
        observer.notes.warn(doubt, row.record.row)


def _own_person_years(
    observer: Observer, row: Observed, n: float | None, cases: float | None
) -> float | None:
    base = row.unit and row.unit.base
    if n and base:
        if cases is not None and not row.sign:
            _check_cases(observer, row, base * cases / n)
        return 100 * n / base
    if cases and row.value > 0:
        return 100 * cases / row.value
    if base and (population := observer.count(row.record, "population")):
        return 100 * population / base
    if n:
        doubt = "the rate has no unit, so its count is worked out as if it were per 100 of n."
        observer.notes.warn(
            f"{doubt} If it is not, give its `unit` or its `cases`.", row.record.row
        )
    return n
