"""Notes on what only the simulations can show: a scenario that did less, or more, than it says."""

from collections.abc import Iterator

import numpy as np

from ...messages import listed
from ...model.config import ModelConfig
from ...model.interventions.programme_totals import EMPTY_SELECTIONS, MEN_LACKING, MEN_REACHED
from .outcomes import Reading, Readings
from .own_model import OwnModel
from .plan import Plan
from .running import Simulated
from .schema import BASE
from .window import Window


def notes_on_results(plan: Plan, simulated: Simulated) -> Iterator[str]:
    """Yield every such note."""
    yield from _of_idle(plan, simulated)
    if isinstance(plan.model, OwnModel):
        yield from _of_undefined(simulated)
        yield from _of_changed_past(plan.window, simulated)
    else:
        yield from _of_empty_groups(plan.model, plan.window, simulated)
        for name, readings in simulated.readings.items():
            yield from _of_reach(name, readings, plan.window)


def _differing(simulated: Simulated, readings: list[Reading]) -> list[str]:
    """Return the scenarios in which any of these readings differs from base's."""
    read = {name: [found[x] for x in readings] for name, found in simulated.readings.items()}
    return [name for name in read if not np.array_equal(read[name], read[BASE], equal_nan=True)]


def _of_idle(plan: Plan, simulated: Simulated) -> Iterator[str]:
    """Name the scenarios that had no effect, though they may have reached men."""
    of_reach = (MEN_REACHED, MEN_LACKING, EMPTY_SELECTIONS)
    effects = [x for x in plan.outcomes.readings if x[0].partition(".")[0] not in of_reach]
    active = [BASE, *_differing(simulated, effects)]
    if idle := [name for name in simulated.readings if name not in active]:
        yield f"No outcome differs from base, in any draw, for {listed(idle)}."


def _of_undefined(simulated: Simulated) -> Iterator[str]:
    lacking = [
        f"{statistic} in {name}"
        for name, readings in simulated.runs.items()
        for (statistic, _), values in readings.items()
        if np.isnan(values).any()
    ]
    if lacking:
        yield (
            f"In some runs the simulator returned no number for {listed(lacking)}. Those runs are "
            "left out of that outcome, which may bias it."
        )


def _of_changed_past(window: Window, simulated: Simulated) -> Iterator[str]:
    before = [x for x in simulated.readings[BASE] if x[1] == (window.start - 1, window.start)]
    if changed := _differing(simulated, before):
        yield (
            f"The results of {listed(changed)} already differ from base in {window.start - 1}, "
            "before the scenarios start. A changed value holds for the simulator's whole run, so "
            "these show what would happen if it had always been so. For a policy that begins in "
            f"{window.start}, give the simulator a value that acts only from then."
        )


def _of_empty_groups(model: ModelConfig, window: Window, simulated: Simulated) -> Iterator[str]:
    for group, text in model.subgroups.items():
        size = (f"population.{group}", window.whole())
        if all(size in each and not each[size].any() for each in simulated.readings.values()):
            yield (
                f'Nobody is in the group {group}, "{text}", so its outcomes mean nothing. Note '
                "that `and` selects the men who meet both conditions, and `or` either."
            )


def _of_reach(scenario: str, readings: Readings, window: Window) -> Iterator[str]:
    """Say where a scenario found nobody, or fewer men than it was to reach."""
    if (key := (EMPTY_SELECTIONS, window.whole())) not in readings:
        return
    is_empty = readings[key] > 0
    if empty := int(is_empty.sum()):
        yield (
            f"In {scenario}, a selection found nobody in {empty} of {len(readings[key])} draws, so "
            "what depends on it did nothing. Check that there are such men, and that its action "
            "can apply to them."
        )
    lacking, reached = (readings[name, window.whole()] for name in (MEN_LACKING, MEN_REACHED))
    if short := int(((lacking > 0) & ((reached > 0) | ~is_empty)).sum()):
        yield (
            f"In {scenario}, an action ran out of men to whom it could apply in {short} of "
            f"{len(lacking)} draws, and so reached fewer than its share, number or coverage. "
            f"place_{MEN_REACHED} gives the number that it did reach."
        )
