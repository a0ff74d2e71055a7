"""The cost-effectiveness frontier, net monetary benefit and the acceptability curve.

Each function takes samples of every scenario's expected effect and cost against base, by scenario
and sample. Decisions rest on their means, and a ratio is always one of means.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from .summaries import Values

ON_FRONTIER, DOMINATED, EXTENDED, TIED = "frontier", "dominated", "extendedly dominated", "tied"
_CURVE_STEPS = 40


def frontier_table(names: Sequence[str], effects: Values, costs: Values) -> pd.DataFrame:
    """Return each scenario's place on or off the frontier, the cheapest first.

    `compared_with` is the scenario before it on the frontier, the one that dominates or equals it,
    or the two whose mixture dominates it.
    """
    effect, cost = effects.mean(axis=1), costs.mean(axis=1)
    order = np.lexsort((-effect, cost)).tolist()
    frontier = _lower_hull(order, effect, cost)
    before = {later: earlier for earlier, later in pairwise(frontier)}
    rows = []
    for each in order:
        if each in frontier:
            status, others = ON_FRONTIER, [before[each]] if each in before else []
        else:
            status, others = _why_off(each, frontier, order, effect, cost)
        gained = added = math.nan
        if each in before:
            gained, added = effect[each] - effect[before[each]], cost[each] - cost[before[each]]
        is_trade = effect[each] * cost[each] > 0  # A negative ratio ranks nothing.
        rows.append(
            {"scenario": names[each]}
            | _summary("cost", costs[each])
            | _summary("effect", effects[each])
            | {
                "ratio_to_base": cost[each] / effect[each] if is_trade else math.nan,
                "status": status,
                "compared_with": " and ".join(names[other] for other in others),
                "incremental_cost": added,
                "incremental_effect": gained,
                "icer": added / gained,
            }
        )
    return pd.DataFrame(rows)


def _lower_hull(order: list[int], effect: Values, cost: Values) -> list[int]:
    """Return the scenarios along which both the effect and the cost of each further unit rise."""

    def icer(earlier: int, later: int) -> float:
        return float((cost[later] - cost[earlier]) / (effect[later] - effect[earlier]))

    hull: list[int] = []
    for each in order:
        if hull and effect[each] <= effect[hull[-1]]:
            continue
        while len(hull) > 1 and icer(*hull[-2:]) > icer(hull[-1], each) * (1 + 1e-9):
            hull.pop()
        hull.append(each)
    return hull


def _why_off(
    each: int, frontier: list[int], order: list[int], effect: Values, cost: Values
) -> tuple[str, list[int]]:
    """Return a scenario's status, and the scenarios that keep it off the frontier."""
    for other in (*reversed(frontier), *order):
        gained, saved = effect[other] - effect[each], cost[each] - cost[other]
        if gained == saved == 0 and other in frontier:
            return TIED, [other]
        if min(gained, saved) >= 0 and max(gained, saved) > 0:
            return DOMINATED, [other]
    return EXTENDED, next([a, b] for a, b in pairwise(frontier) if effect[b] > effect[each])


def net_benefit_table(
    names: Sequence[str], effects: Values, costs: Values, thresholds: Sequence[float]
) -> pd.DataFrame:
    """Return each scenario's net monetary benefit over base, at each willingness to pay.

    The benefit is ``threshold * effect - cost``. `probability_best` is the share of samples in
    which it is the highest of all, with a tie going to the scenario that is listed first.
    """
    rows = []
    for threshold in thresholds:
        benefits = threshold * effects - costs
        wins = np.bincount(benefits.argmax(axis=0), minlength=len(names)) / benefits.shape[1]
        best = benefits.mean(axis=1).argmax()
        rows += [
            {"willingness_to_pay": threshold, "scenario": name}
            | _summary("net_benefit", benefits[each])
            | {
                "probability_positive": (benefits[each] > 0).mean(),
                "probability_best": wins[each],
                "is_optimal": each == best,
            }
            for each, name in enumerate(names)
        ]
    return pd.DataFrame(rows)


def curve_thresholds(given: Sequence[float], frontier: pd.DataFrame) -> list[float]:
    """Return the given thresholds among even steps from 0 to a round number beyond them.

    If none is given, the steps reach beyond the ratios of the frontier, or else those to base.
    """
    options = (given, frontier["icer"].dropna(), frontier["ratio_to_base"].dropna())
    reach = 2 * next((max(each) for each in options if any(each)), 0.5)
    unit = 10.0 ** math.floor(math.log10(reach))
    steps = np.linspace(0, math.ceil(reach / unit) * unit, _CURVE_STEPS + 1)
    return sorted({*(float(f"{each:.6g}") for each in steps), *given})


def _summary(name: str, samples: Values) -> dict[str, float]:
    lower, upper = np.quantile(samples, [0.025, 0.975]) + 0.0
    return {f"{name}_mean": samples.mean() + 0.0, f"{name}_lower": lower, f"{name}_upper": upper}
