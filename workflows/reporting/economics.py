"""Costs, the frontier and net benefit, as tables and as sentences."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...diagnostic import Diagnostic, note
from ..scenario.descriptions import CostsInfo, ScenarioInfo
from ..scenario.frontier import DOMINATED, EXTENDED, ON_FRONTIER
from ..wording import as_probability, in_sentence, listed, number, rounded
from .place_tables import count_cell
from .projections import ABSENT, BASE, Projections
from .tables import MAX_OPEN_ROWS, TextTable

_MOST_SAID = 3
_RATIO = "cost_per_infection_averted"


def answers(projections: Projections) -> Iterator[Diagnostic]:
    """Yield which scenario to choose at each willingness to pay, and which beat others."""
    if (costs := projections.costs) is None or not projections.expected:
        return
    if len(projections.frontier) > 1:
        said = " ".join([*_choices(projections, costs), costs.beyond_horizon])
        yield note(said, "Cost-effectiveness.", "costs")
    beaten = [
        f"{_quoted(projections, rival)} beats {_quoted(projections, name)}, with probability "
        f"{as_probability(probability)}"
        for name, (rival, probability) in projections.rivals.items()
        if rival
    ]
    if beaten:
        said = f"On both cost and {in_sentence(costs.cases)}, {listed(beaten, _MOST_SAID)}."
        yield note(said, "Costs.", "costs")


def _choices(projections: Projections, costs: CostsInfo) -> Iterator[str]:
    table = projections.frontier
    first, *rest = table[table["status"] == ON_FRONTIER].to_dict("records")
    cheapest, effect = _quoted(projections, first["scenario"]), in_sentence(costs.effect)
    steps = [f"{_quoted(projections, x['scenario'])} at {_money(x['icer'], costs)}" for x in rest]
    if steps:
        yield (
            f"The frontier begins with {cheapest}, which costs least. It goes on, at these costs "
            f"per further {costs.unit_of_effect}, to {listed(steps)}."
        )
    else:
        yield f"On average, no scenario costs less than {cheapest}, or has more {effect}."
    for threshold in costs.willingness_to_pay[:_MOST_SAID]:
        best = _ranked(projections, threshold)[0]
        yield (
            f"At a willingness to pay of {_money(threshold, costs)}, "
            f"{_quoted(projections, best['scenario'])} has the highest net benefit, and the "
            f"probability that it is the best is {as_probability(best['probability_best'])}."
        )


def assumptions(projections: Projections, costs: CostsInfo) -> str:
    """Return what was valued, and how. The results of an earlier release have only prices."""
    prices = (f"{name}: {price:,g} each." for name, price in costs.prices.items() if price)
    rate = f"Costs and infections are discounted by {100 * costs.discount_rate:g}% a year."
    men = [] if projections.is_real else ["Amounts are those of the simulated men."]
    return " ".join([*(costs.assumptions or [*prices, rate]), *men])


def frontier_table(projections: Projections, costs: CostsInfo) -> TextTable:
    """Return the scenarios in order of cost, each with its ICER or why it has none."""
    rows = [
        (
            projections.labels.get(row["scenario"], row["scenario"]),
            *(
                "Reference" if row["scenario"] == BASE else _mean(row, x)
                for x in ("cost", "effect")
            ),
            _against_base(row),
            _standing(projections, row),
        )
        for row in projections.frontier.to_dict("records")
    ]
    headings = (with_currency("Cost added", costs), costs.effect, "Ratio to the base", "ICER")
    return TextTable(
        "The cost-effectiveness frontier: mean (95% interval)",
        ("Scenario", *headings),
        rows,
        numbers=(1, 2, 3),
        folded=len(rows) > MAX_OPEN_ROWS,
        note="An incremental cost-effectiveness ratio (ICER) is the further cost over the further "
        "effect, against the scenario before it on the frontier. A scenario is dominated if "
        "another costs no more and achieves no less. It is extendedly dominated if a mixture of "
        "two others does. Decide by the ICER, and not by the ratio to the base.",
    )


def _against_base(row: dict[Any, Any]) -> str:
    cost, effect, ratio = row["cost_mean"], row["effect_mean"], row["ratio_to_base"]
    if row["scenario"] == BASE:
        return "Reference"
    if not math.isnan(ratio):
        return number(ratio) + " saved for each one lost" * (effect < 0)
    if cost == effect == 0:
        return "No difference"
    return "Dominates the base" if cost <= 0 <= effect else "Dominated by the base"


def _standing(projections: Projections, row: dict[Any, Any]) -> str:
    others = " and ".join(_quoted(projections, x) for x in row["compared_with"].split(" and "))
    if row["status"] == ON_FRONTIER:
        return f"{number(row['icer'])}, against {others}" if row["compared_with"] else "Costs least"
    words = {DOMINATED: "Dominated by", EXTENDED: "Extendedly dominated by"}
    return f"{words.get(row['status'], 'The same as')} {others}"


def net_benefit_tables(projections: Projections, costs: CostsInfo) -> Iterator[TextTable]:
    """Yield the scenarios in order of their net benefit, at each willingness to pay."""
    for threshold in costs.willingness_to_pay:
        rows = [
            (
                projections.labels.get(row["scenario"], row["scenario"]),
                "Reference" if row["scenario"] == BASE else _mean(row, "net_benefit"),
                as_probability(row["probability_best"]),
            )
            for row in _ranked(projections, threshold)
        ]
        benefit = with_currency("Net benefit over the base", costs)
        yield TextTable(
            f"Net monetary benefit at {_money(threshold, costs)} per "
            f"{costs.unit_of_effect}: mean (95% interval)",
            ("Scenario", benefit, "Probability of being the best"),
            rows,
            numbers=(1, 2),
            folded=len(rows) > MAX_OPEN_ROWS,
        )


def costs_table(projections: Projections, costs: CostsInfo) -> TextTable:
    """Return what each scenario costs, and which other beats it on both cost and cases."""
    rows = []
    for each in projections.scenarios:
        rival, probability = projections.rivals.get(each.name, ("", math.nan))
        cells = [count_cell(projections, each, "place_cost_difference"), _ratio(projections, each)]
        beaten = f"{_quoted(projections, rival)}, with probability {as_probability(probability)}"
        cells = ["Reference"] * 2 if each.name == BASE else cells
        rows.append((each.label, *cells, beaten if rival else "None"))
    headings = (with_currency(x, costs) for x in ("Cost added", "For each one averted"))
    return TextTable(
        f"Costs and {in_sentence(costs.cases)} against the base: median (95% interval)",
        ("Scenario", *headings, "Beaten on both by"),
        rows,
        numbers=(1, 2),
        folded=len(rows) > MAX_OPEN_ROWS or len(projections.frontier) > 1,
        note="A negative cost is a saving, and ∞ means that none is averted.",
    )


def _ratio(projections: Projections, scenario: ScenarioInfo) -> str:
    cost, ratio = (
        projections.expected.get((scenario.name, name), ABSENT).median
        for name in ("place_cost_difference", _RATIO)
    )
    is_cut = cost < 0 < ratio < math.inf
    return count_cell(projections, scenario, _RATIO) + " saved for each one caused" * is_cut


def with_currency(words: str, costs: CostsInfo) -> str:
    """Return the heading of an amount of money."""
    return f"{words} ({costs.currency})" if costs.currency else words


def _ranked(projections: Projections, threshold: float) -> list[dict[Any, Any]]:
    table: pd.DataFrame = projections.net_benefit
    gaps = (table["willingness_to_pay"] - threshold).abs()
    rows = table[gaps == gaps.min()]
    return rows.sort_values("net_benefit_mean", ascending=False, kind="stable").to_dict("records")


def _mean(row: dict[Any, Any], name: str) -> str:
    values = [row[f"{name}_{part}"] for part in ("mean", "lower", "upper")]
    if max(map(abs, values)) < 10:
        return "{} ({} to {})".format(*map(number, values))
    return rounded(*values)


def _money(amount: float, costs: CostsInfo) -> str:
    return f"{number(amount)} {costs.currency}".strip()


def _quoted(projections: Projections, name: str) -> str:
    return f"“{projections.labels.get(name, name)}”"
