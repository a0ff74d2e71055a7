"""Turns what a user's simulator returns, by name or as a table, into statistics by name.

Tables are read through their own methods, so that a worker imports no library for them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

TIMES = ("year", "years", "yr", "time", "t")
MEASURES = ("measure", "statistic", "variable", "indicator", "outcome", "metric", "name")
STRATA = ("sex", "gender", "race", "age", "site")
EVERYONE = ("", "all", "both", "total", "overall", "none", "nan", "na", "<na>")
#: An index without a name is taken for years only if it lies between these.
CALENDAR = (1800, 2200)

Row = dict[str, Any]
#: A statistic's name and value, and the row that it stands in.
Cell = tuple[str, Any, Row]


class Unreadable(ValueError):
    """What was returned does not give one value for a target. The message follows "returned"."""

    is_explained = True

    def __str__(self) -> str:
        return f"The simulator returned {self.args[0]}"


def statistics_of(returned: Any, targets: Collection[str]) -> Any:
    """Return the numbers in a simulator's result, and whatever else it gives for a target.

    Anything that is neither a table nor named comes back as it is, for the caller to refuse.
    """
    rows = _rows(returned)
    if rows is None and not hasattr(returned, "items"):
        return returned
    spelling = {_canonical(name): name for name in targets}
    in_tables = {_with_small_strata(dated): name for dated, name in spelling.items()} | spelling
    found: dict[str, list[tuple[Any, Row]]] = defaultdict(list)
    for name, value, row in _named(returned) if rows is None else _cells(rows):
        dated = _canonical(name)
        found[(in_tables if row else spelling).get(dated, dated)].append((value, row))
    dated_targets = [name for name in targets if "@" in name]
    if rows and len(rows) > 1 and dated_targets and not any("@" in name for name in found):
        raise Unreadable(
            f"a table of {len(rows)} rows with no years, and a target is '{dated_targets[0]}'. "
            "Give it a column or an index named `year` or `time`."
        )
    statistics = {}
    for name, ((value, _), *others) in found.items():
        if others and name in targets:
            raise Unreadable(_repeated(name, [row for _, row in found[name]]))
        if not others and ((number := as_number(value)) is not None or name in targets):
            statistics[name] = value if number is None else number
    return statistics


def as_number(value: Any) -> float | None:
    """Return a number, also from a list or an array of one, since R writes one as [0.25]."""
    try:
        if isinstance(value, list | tuple):
            (value,) = value
        return float(value.item() if getattr(value, "size", 0) == 1 else value)
    except (TypeError, ValueError, OverflowError):
        return None


def _canonical(name: str) -> str:
    """Write a name's time in one way, so that 2005, 2005.0 and 2004.9999999999 are the same."""
    stem, at, when = name.rpartition("@")
    time = as_number(when) if at else None
    return name if time is None else f"{stem}@{round(time, 6) + 0.0:.15g}"


def _with_small_strata(name: str) -> str:
    """Write a name's strata in small letters, as those of a table are."""
    measure, dot, strata = name.partition(".")
    return measure + dot + strata.lower()


def _named(returned: Any) -> Iterator[Cell]:
    """Yield the entries of a dict, and the dated values of any table or series among them."""
    entries = {str(name): value for name, value in returned.items()}
    time = _column(entries, TIMES)
    length = len(entries[time]) if time and _is_list(entries[time]) else 0
    columns = {k: list(v) for k, v in entries.items() if _is_list(v) and len(v) == length > 0}
    if columns:
        yield from _cells([{k: v[row] for k, v in columns.items()} for row in range(length)])
    for name, value in entries.items():
        if name in columns:
            continue
        yield name, value, {}
        if rows := _rows(value, name):
            yield from (cell for cell in _cells(rows) if "@" in cell[0])
        elif isinstance(value, Mapping):
            for key, each, row in _named(value):
                if "@" in key or as_number(key) is not None:
                    yield key if "@" in key else f"{name}@{key}", each, row


def _rows(table: Any, name: str = "") -> list[Row] | None:
    """Return the rows of a data frame, of a series by time, or of a list of records."""
    if hasattr(table, "reset_index"):  # pandas
        index, is_series = table.index, not hasattr(table, "columns")
        if index.names == [None] and len(index):
            if all(isinstance(x, Real) and CALENDAR[0] <= float(x) <= CALENDAR[1] for x in index):
                table = table.rename_axis("year")
            elif not is_series and len(index) > 1 and isinstance(index[0], str):
                table = table.rename_axis("measure")
        if is_series:
            if not _column(map(str, table.index.names), TIMES):
                return None
            table = table.to_frame(name or table.name or "value")
        levels = [x for x in table.index.names if x is not None and x not in table.columns]
        table = (table.reset_index(levels) if levels else table).to_dict("records")
    elif method := getattr(table, "to_dicts", None) or getattr(table, "to_pylist", None):
        table = method()  # Polars and Arrow
    elif names := getattr(getattr(table, "dtype", None), "names", None):
        table = [dict(zip(names, row, strict=True)) for row in table.reshape(-1).tolist()]
    if isinstance(table, list | tuple) and table and all(isinstance(x, Mapping) for x in table):
        return [{str(key): value for key, value in row.items()} for row in table]
    return None


def _cells(rows: list[Row]) -> Iterator[Cell]:
    """Yield each value of a wide or a long table under its name, such as ``cases.black@2005``."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    texts = [key for key in headings if all(as_number(row.get(key)) is None for row in rows)]
    time, measure = _column(headings, TIMES), _column(texts, MEASURES)
    strata = [key for each in STRATA if (key := _column(texts, [each]))]
    values = [key for key in headings if key not in (time, measure, *strata)]
    numbers = [key for key in values if key not in texts]
    single = measure and (_column(values, ["value"]) or (len(numbers) == 1 and numbers[0]))
    named = set()
    for row in rows:
        levels = (str(row.get(key)).strip().lower() for key in strata)
        suffix = "".join(f".{level}" for level in levels if level not in EVERYONE)
        for key in (key for key in values if key in row):
            stem, when = key, row.get(time) if time else None
            if measure and not time and as_number(key) is not None:  # A column for each year.
                stem, when = str(row.get(measure)), key
            elif measure and key == single:
                stem = str(row.get(measure))
            name = f"{stem}{suffix}" + ("" if as_number(when) is None else f"@{when}")
            named.add(name)
            yield name, row[key], row
    if len(rows) == 1:  # Its columns are plain names too.
        yield from ((key, value, {}) for key, value in rows[0].items() if key not in named)


def _column(headings: Iterable[Any], words: Sequence[str]) -> str | None:
    """Return the heading that is the earliest of these words, in any case."""
    known = {str(heading).strip().lower(): heading for heading in headings}
    return next((known[word] for word in words if word in known), None)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _repeated(name: str, rows: list[Row]) -> str:
    first, second = rows[:2]
    differing = [key for key in first if str(first[key]) != str(second.get(key))]
    where = f", in rows that differ in {', '.join(differing[:6])}" if differing else ""
    return (
        f"'{name}' {len(rows)} times{where}. Return it once: choose the rows that the target "
        "describes, or sum or average them."
    )
