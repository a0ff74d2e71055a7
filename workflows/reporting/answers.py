"""What the scenarios show, in the plain sentences that open the report."""

import math
from collections.abc import Iterator

from ...shell import command_line
from ..runs import Run
from .projections import BASE, PLACE_INFECTIONS, Outcome, Projections, Scenario
from .wording import Point, chance, counted, listed, rounded, years

#: With fewer draws than this, less than one lies beyond each end of a 95% interval.
FEW_DRAWS = 40
#: Up to this many scenarios each have a sentence. Of more, only the best and the worst do.
MAX_SAID = 6
_BEST, _MAX_GOALS = 3, 4
#: A goal is likely to be met from this probability on.
_LIKELY = 0.5


def warning(run: Run, projections: Projections | None) -> Point | None:
    """Return what must be read before any answer, if the calibration is not trustworthy."""
    if projections is None or run.info.get("trustworthy") is True:
        return None
    return Point(
        "They rest on a calibration that is not known to be trustworthy, and their intervals do "
        "not allow for that.",
        lead="Do not decide on these figures yet.",
    )


def answers(projections: Projections) -> Iterator[Point]:
    """Yield which scenarios help, by how much and how surely, and then the goals and costs."""
    if (outcome := projections.benefit) is not None:
        ranked = projections.ranked
        if len(ranked) > MAX_SAID:
            effects = [projections.estimate(each, outcome) for each in ranked]
            helping, harming = sum(x.lower > 0 for x in effects), sum(x.upper < 0 for x in effects)
            yield Point(
                f"Of {len(ranked)} scenarios, {helping} clearly avert {_noun(outcome)}, {harming} "
                f"clearly add to them, and {len(ranked) - helping - harming} cannot be told from "
                f"the base. Here are the best {_BEST} and the worst."
            )
            ranked = [*ranked[:_BEST], ranked[-1]]
        yield from (_answer(projections, each, outcome) for each in ranked)
    yield from list(_goals(projections))[:_MAX_GOALS]
    yield from _costs(projections)


def context(projections: Projections, parameters: int) -> Iterator[Point]:
    """Yield what was projected and what the intervals hold, then the other headline outcomes."""
    outcomes = projections.headline[:3]
    base = "".join(f" (“{each.label}”)" for each in projections.base if each.label != "Base")
    start = f" from {projections.start_year}" if projections.start_year else ""
    has_harm = any(
        projections.estimate(scenario, outcome).median < 0
        for outcome in outcomes
        if outcome.name.partition(".")[0].endswith("_averted")
        for scenario in projections.alternatives
    )
    yield Point(
        f"{counted(len(projections.alternatives), 'scenario')} and the base{base} were projected "
        f"for {years(projections.horizon)}{start}, on "
        f"{counted(projections.draws, 'posterior draw')}. {_doubts_held(projections, parameters)}"
        + " A negative share averted means more infections than in the base."
        * has_harm,
        "" if projections.expected else "For expected effects, run the scenarios command again.",
    )
    for outcome in outcomes:
        if outcome != projections.benefit and (text := _range(projections, outcome)):
            yield Point(text, lead=f"{outcome.quantity.name}.")


def doubts(projections: Projections) -> Iterator[Point]:
    """Yield what to distrust in the scenarios."""
    for note in projections.notes:
        yield Point(note, lead="Scenarios:")
    if projections.too_few:
        command = command_line(["cascadefit", "scenarios", "RUN", *projections.more_draws])
        yield Point(projections.too_few, f"For more draws: {command}", "Scenarios:")
    elif projections.draws < FEW_DRAWS and not projections.expected:
        yield Point(
            f"The scenarios rest on only {counted(projections.draws, 'posterior draw')}, so their "
            "intervals are rough and tend to be too narrow.",
            "Run the scenarios command with a larger --draws.",
        )


def _noun(outcome: Outcome) -> str:
    noun = outcome.quantity.label.removesuffix(" averted")
    return noun[0].lower() + noun[1:] if noun[1:2].islower() else noun


def _answer(projections: Projections, scenario: Scenario, outcome: Outcome) -> Point:
    effect, noun, name = projections.estimate(scenario, outcome), _noun(outcome), scenario.label
    if effect.lower == effect.upper == 0:
        return Point(f"No run's {noun} differ from the base's.", lead=f"“{name}” changes nothing.")
    sign = -1 if effect.upper < 0 else 1
    share = outcome.quantity.interval(*effect.times(sign))
    amount = f"It adds {share} to {noun}" if sign < 0 else f"It averts {share} of {noun}"
    counts = projections.expected.get((scenario.name, f"{PLACE_INFECTIONS}_difference"))
    if counts and outcome.name == "hiv_averted" and projections.place.is_real:
        amount += f", which is {rounded(*counts.times(-sign))} in {years(projections.horizon)}"
    verdict = "helps" if effect.lower > 0 else "cannot be told from the base"
    return Point(
        f"{amount}. The probability that it helps is {chance(effect.above)}.",
        lead=f"“{name}” {'does harm' if sign < 0 else verdict}.",
    )


def _goals(projections: Projections) -> Iterator[Point]:
    for goal in projections.goals:
        known = [
            (each, goal.probabilities[each.name])
            for each in projections.base + projections.alternatives
            if not math.isnan(goal.probabilities.get(each.name, math.nan))
        ]
        if not known:
            continue
        sign = 1 if goal.is_floor else -1
        known.sort(key=lambda x: (-x[1], -sign * goal.estimates[x[0].name].median))
        if likely := [f"“{each.label}” ({chance(p)})" for each, p in known if p >= _LIKELY]:
            text = f"More likely met than not with {listed(likely, _BEST)}."
        else:
            best, probability = known[0]
            value = goal.quantity.interval(*goal.estimates[best.name][:3])
            text = (
                f"No scenario is likely to meet it. The best placed is “{best.label}”, at {value}: "
                f"its probability is {chance(probability)}."
            )
        yield Point(text, lead=f"Goal: {goal.label.removesuffix('.')}.")


def _costs(projections: Projections) -> Iterator[Point]:
    if projections.expected and (rivals := projections.place.rivals):
        labels = {each.name: f"“{each.label}”" for each in projections.scenarios}
        beaten = [
            f"{labels[rival]} beats {labels[name]}, with probability {chance(probability)}"
            for name, (rival, probability) in rivals.items()
            if {name, rival} <= labels.keys()
        ]
        said = listed(beaten, _BEST) or "no scenario beats another"
        yield Point(f"On both cost and HIV infections, {said}.", lead="Costs.")


def _doubts_held(projections: Projections, parameters: int) -> str:
    if not projections.expected:
        return (
            "Figures are medians of single runs, whose 95% intervals hold the uncertainty of the "
            "fitted parameters and the chance in a simulation."
        )
    held = [f"the uncertainty of {counted(parameters, 'fitted parameter')}"]
    left = ["the model's structure", "values that were held fixed"]
    if projections.inputs:
        held.append(f"that of inputs drawn without fitting again ({listed(projections.inputs)})")
    drawn = [each for each in projections.scenarios if each.is_drawn]
    fixed = [each for each in projections.alternatives if not each.is_drawn]
    if drawn:
        where = f" in {counted(len(drawn), 'scenario')}" if fixed else ""
        held.append(f"that of the amounts that were given a distribution{where}")
    if fixed:
        left.append(f"how large {'the other' if drawn else 'the'} scenarios' changes would be")
    return (
        f"Figures are expected results, with 95% intervals. These hold {', '.join(held)}, and the "
        f"error from a limited number of runs. They leave out doubt about {', '.join(left[:-1])} "
        f"and {left[-1]}, and the chance in a real population."
    )


def _range(projections: Projections, outcome: Outcome) -> str:
    """Describe the range of one outcome over the scenarios."""
    estimates = {each.name: projections.estimate(each, outcome) for each in projections.scenarios}
    known = [
        each for each in projections.alternatives if math.isfinite(estimates[each.name].median)
    ]
    known.sort(key=lambda each: estimates[each.name].median)
    said = [f"{projections.shown(each, outcome)} with “{each.label}”." for each in known]
    if len(said) > 1:
        said = [f"Highest: {said[-1]}", f"Lowest: {said[0]}"]
    if outcome.null is None and (BASE, outcome.name) in projections.estimates:
        said[:0] = [f"Base: {projections.shown(each, outcome)}." for each in projections.base]
    elif outcome.null is not None and known:
        intervals = [estimates[each.name] for each in known]
        clear = sum(each.lower > outcome.null or each.upper < outcome.null for each in intervals)
        among = counted(len(known), "scenario")
        said.append(f"The interval rules out “no effect” in {clear} of {among}.")
    return " ".join(said)
