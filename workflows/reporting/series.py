"""The series of a run, year by year, and how well its held-out years were forecast."""

from collections import defaultdict
from dataclasses import dataclass

from ...targets import Target
from ..runs import Run
from ..wording import Quantity, series_label
from .summaries import TargetFit

LEAST_YEARS = 2


@dataclass(frozen=True)
class Series:
    """One measure and stratum: its dated targets in order, and the fit to each."""

    name: str
    quantity: Quantity
    targets: list[Target]
    fits: list[TargetFit]


def series_of(run: Run, fits: list[TargetFit]) -> list[Series]:
    """Return each series that has two or more years."""
    by_name, dated = {fit.name: fit for fit in fits}, defaultdict(list)
    for target in run.study.targets:
        if target.year is not None and target.name in by_name:
            dated[target.series].append(target)
    found = []
    for name, targets in dated.items():
        if len(targets) >= LEAST_YEARS:
            targets.sort(key=lambda target: target.year or 0)
            own = [by_name[target.name] for target in targets]
            quantity = Quantity(series_label(run.study, targets[0]), own[0].quantity.unit)
            found.append(Series(name, quantity, targets, own))
    return found
