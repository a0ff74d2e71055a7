"""Warnings about a series of counts whose rows may not mean what they are read as."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ...diagnostic import Diagnostic, warning
from ...messages import listed
from ..target import COUNT_FAMILIES, Target

#: Below this, a count's sampling error is over the default error of a measurement.
SMALL_COUNT = 100
#: Fewer whole numbers than this may well be rounded measurements.
LEAST_VALUES = 3


def count_doubts(targets: Sequence[Target]) -> Iterator[Diagnostic]:
    """Name the series in which a small count seems to be given the wrong likelihood."""
    series = defaultdict(list)
    for target in targets:
        series[target.series].append(target)
    if names := [name for name, rows in series.items() if _are_bare_counts(rows)]:
        yield warning(
            f"these look like counts, but are read as measurements with a small error: "
            f"{listed(names, 8)}. If they are counts, the posterior will be too narrow, so give "
            "them the likelihood poisson. If they are not, give them an sd."
        )
    if names := [name for name, rows in series.items() if _has_zeros_and_hidden_cells(rows)]:
        yield warning(
            f"these series show their zeros and also have hidden cells: {listed(names, 8)}. A cell "
            "such as <5 is read as 0 to 4. If the source never hides a zero, write `1 to 4` in its "
            "place, or the estimates will be too low. Otherwise write `0 to 4`."
        )
    if names := [name for name, rows in series.items() if _has_range_among_counts(rows)]:
        yield warning(
            f"these series of counts have a row with the likelihood range: {listed(names, 8)}. A "
            "range limits the model's expected count, and allows nothing for chance. For a hidden "
            "cell, write its value as `1 to 4`, with the likelihood of the other rows."
        )


def _are_bare_counts(rows: list[Target]) -> bool:
    is_bare = all(
        each.kind == "real" and not each.counted and each.error_from in ("default", "series")
        for each in rows
    )
    values = [each.value for each in rows]
    are_whole = all(value >= 0 and value % 1 == 0 for value in values)
    return is_bare and are_whole and len(rows) >= LEAST_VALUES and min(values) < SMALL_COUNT


def _has_zeros_and_hidden_cells(rows: list[Target]) -> bool:
    counts = [each for each in rows if each.likelihood in COUNT_FAMILIES]
    has_zero = any(each.value == 0 and not each.censored for each in counts)
    return has_zero and any(each.censoring == "<" and each.upper for each in counts)


def _has_range_among_counts(rows: list[Target]) -> bool:
    families = {each.likelihood for each in rows}
    return "range" in families and not families.isdisjoint(COUNT_FAMILIES)
