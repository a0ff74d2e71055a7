"""The values that a model's trends give at each step, and what makes a trend unsound."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from ..errors import suggestion
from .schema.model import Model
from .schema.needs import ERROR, WARNING
from .schema.parameters import Parameter
from .schema.paths import paths_matching
from .schema.trends import Trend

#: After each of these steps, the values that differ from those written.
Timeline = list[tuple[int, dict[str, Any]]]
Numbers = Mapping[str, Parameter]

_SHARES = "attributes."
_NEVER_TRENDED = ("time.*", "population.*", "trends.*")


def trend_timeline(
    model: Model, numbers: Numbers, end: int, capped: set[str] | None = None
) -> Timeline:
    """Return the timeline of a model's trends up to the step `end`.

    A value stops at the end of its range, and its path is then added to `capped`.
    """
    stairs = [
        (trend, trended_paths(trend, numbers), dict(_stairs(trend, model, end)))
        for trend in model.trends.values()
    ]
    events: Timeline = []
    heights: list[float | None] = [None] * len(stairs)
    for step in sorted({step for *_, each in stairs for step in each if step < max(end, 1)}):
        values: dict[str, float] = {}
        for index, (trend, paths, each) in enumerate(stairs):
            heights[index] = height = each.get(step, heights[index])
            if height is not None and trend.set:
                values |= dict.fromkeys(paths, float(height))
            elif height is not None:
                _multiply(values, paths, height, numbers)
        changed = {}
        for path, value in values.items():
            number = numbers[path]
            within = min(max(value, number.lower), number.upper)
            if capped is not None and within != value:
                capped.add(path)
            within = float(round(within)) if number.whole else within
            if within != number.value:
                changed[path] = within
        if changed != (events[-1][1] if events else {}):
            events.append((step, changed))
    return events


def trended_paths(trend: Trend, numbers: Numbers) -> tuple[str, ...]:
    """Return the numbers on which a trend acts.

    A table or a pattern leaves out its dates, unless it names nothing else.
    """
    paths, found = tuple(numbers), list[str]()
    for pattern in (*trend.multiply, *trend.set):
        named = _matching(pattern, paths)
        found += [path for path in named if not numbers[path].is_date] or named
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=256)
def _matching(pattern: str, paths: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(path for path in paths_matching(pattern, paths) if not path.startswith("trends."))


def _stairs(trend: Trend, model: Model, end: int) -> Iterator[tuple[int, float | None]]:
    """Yield each step after which the trend has another value, or none."""
    year = model.steps_per_year
    if trend.begins is None:
        every = int(trend.every)
        steps = range(0, max(end, 1), every * year)
        years = (model.first_year + step // year + every // 2 for step in steps)
        yield from zip(steps, trend.in_years(years, model.data_until), strict=True)
    else:
        first = round((trend.begins - model.first_year) * year)
        yield first, trend.amount
        if trend.lasts:
            yield first + round(trend.lasts), None


def _multiply(
    values: dict[str, float], paths: tuple[str, ...], factor: float, numbers: Numbers
) -> None:
    """Multiply values in place. An attribute's shares are then scaled to sum to 1 again."""
    totals: dict[str, float] = {}
    for path in paths:
        earlier = values.get(path, numbers[path].value)
        values[path] = earlier * factor
        if path.startswith(_SHARES):
            row = path.rpartition(".")[0]
            totals[row] = totals.get(row, 1.0) + values[path] - earlier
    for row, total in totals.items():
        for path in _matching(row, tuple(numbers)):
            values[path] = values.get(path, numbers[path].value) / (total or 1.0)


def check_trends(model: Model, numbers: Numbers) -> Iterator[tuple[str, str]]:
    """Yield what is wrong with the trends, each as ERROR or WARNING and the message."""
    first, last = model.first_year, model.final_year
    fixed = [f"{name}.{key}" for name, process in model.classes.items() for key in process.fixed]
    if model.trends and model.time.final_year is None:
        yield ERROR, "time.final_year: trends follow the calendar. Give the run's last year."
        return
    if not first <= model.data_until <= last:
        yield ERROR, f"time.data_until: give a year of the run, from {first} to {last}."
    for name, trend in model.trends.items():
        place = f"trends.{name}"
        dates = {f"knots.{key}": year for key, year in trend.used_knots(model.data_until).items()}
        for key, date in ({"from": trend.begins} if trend.begins is not None else dates).items():
            if not first <= date < last + 1:
                yield ERROR, (
                    f"{place}.{key}: {date:g} is outside the run, which covers {first} to {last}. "
                    "Move it, or lengthen the run with time.years and time.final_year. "
                    "A change in later years belongs in a scenario."
                )  # fmt: skip
        for pattern in (*trend.multiply, *trend.set):
            if not _matching(pattern, tuple(numbers)):
                tables = dict.fromkeys(each.rpartition(".")[0] for each in numbers)
                hint = suggestion(pattern, [*numbers, *tables])
                yield ERROR, f"{place}: the model has no number '{pattern}'. {hint}"
        paths = trended_paths(trend, numbers)
        for path in paths:
            if any(fnmatchcase(path, each) for each in (*_NEVER_TRENDED, *fixed)):
                yield ERROR, f"{place}: {path} is fixed when a run starts. Take it out."
            elif trend.multiply and numbers[path].value == 0 and len(paths) == 1:
                yield WARNING, f"{place}: it multiplies {path}, which is 0. Use set, or raise that."
        if trend.set and len({numbers[path].unit for path in paths}) > 1:
            yield ERROR, f"{place}: it sets values that have different units. Write them in one."
