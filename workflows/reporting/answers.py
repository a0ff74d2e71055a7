"""What the scenarios show, in plain sentences."""

import math
from collections.abc import Iterator

from ...diagnostic import Diagnostic, note, warning
from ..runs import Run
from ..scenario.descriptions import NOT_FINAL, OutcomeInfo, ScenarioInfo
from ..wording import (
    as_probability,
    counted,
    in_sentence,
    listed,
    number,
    rounded,
    significant,
    with_labels,
    years,
)
from . import economics
from .place_tables import year_in_words
from .projections import ABSENT, BASE, PLACE_INFECTIONS, Projections

#: With fewer draws than this, less than one lies beyond each end of a 95% interval.
FEW_DRAWS = 40
#: Up to this many scenarios each have a sentence. Of more, only the best and the worst do.
MAX_SAID = 6
_BEST, _MAX_GOALS, _MAX_GROUPS = 3, 4, 3
#: A goal is likely to be met from this probability on.
_LIKELY = 0.5
#: An effect whose interval includes zero is called probable from this probability of its sign.
_PROBABLE = 0.9


def caution(projections: Projections, run: Run) -> Diagnostic | None:
    """Return what must be read before any answer, if there is a reason not to act on them."""
    if not run.stored.trustworthy:
        why = (
            "They rest on a calibration that is not known to be trustworthy, and their intervals "
            "do not allow for that."
        )
    elif projections.info.more_draws.why:
        why = (
            f"They rest on only {projections.on_draws}. Simulation noise therefore widens their "
            "intervals, and can make a sure effect look doubtful."
        )
    elif run.stored.quick:
        why = "They rest on a coarse run (--quick)."
    else:
        return None
    return warning(why, "Do not decide on these figures yet.", "untrusted")


def answers(projections: Projections) -> Iterator[Diagnostic]:
    """Yield which scenarios help, by how much and how surely, and then the goals and costs."""
    if (outcome := projections.benefit) is not None:
        ranked = projections.ranked
        if len(ranked) > MAX_SAID:
            effects = [projections.estimate(each, outcome) for each in ranked]
            helping, harming = sum(x.lower > 0 for x in effects), sum(x.upper < 0 for x in effects)
            unclear = len(ranked) - helping - harming
            yield note(
                f"Of {len(ranked)} scenarios, {helping} clearly {_verb('avert', helping)} "
                f"{_noun(outcome)}, {harming} clearly {_verb('add', harming)} to them, and the "
                f"effect of {unclear} is unclear. Here are the best {_BEST} and the worst.",
                code="effects",
            )
            ranked = [*ranked[:_BEST], ranked[-1]]
        yield from (_answer(projections, each, outcome) for each in ranked)
    yield from list(_goals(projections))[:_MAX_GOALS]
    yield from economics.answers(projections)


def without_change(projections: Projections) -> Iterator[Diagnostic]:
    """Yield the base's HIV infections in its first and last years, if they are real numbers."""
    years = dict.fromkeys(projections.years[:1] + projections.years[-1:])
    for base in projections.base if projections.is_real and not projections.is_own else ():
        found = {year: projections.in_year(base, "hiv_infections", year) for year in years}
        said = [
            f"{rounded(*count)} in {year_in_words(projections, year)}"
            for year, count in found.items()
            if not math.isnan(count[0])
        ]
        if said:
            text = f"The expected number of new HIV infections is {', and '.join(said)}."
            yield note(text, f"Incidence in the base scenario, “{base.label}”.", "incidence")


def first_answers(projections: Projections) -> list[Diagnostic]:
    """Return the answers. If no outcome is a share averted, the headline outcomes come first."""
    ranges = list(other_outcomes(projections)) if projections.benefit is None else []
    return [*ranges, *answers(projections)]


def context(projections: Projections, parameters: int) -> str:
    """Say what was projected, and what the intervals include."""
    outcomes = projections.headline[:3]
    base = "".join(f" (“{each.label}”)" for each in projections.base if each.label != "Base")
    start = f" from {projections.start_year}" if projections.start_year else ""
    horizon = f"for {years(projections.info.horizon)}{start}, " * bool(projections.info.horizon)
    has_harm = any(
        projections.estimate(scenario, outcome).median < 0
        for outcome in outcomes
        if outcome.name.partition(".")[0].endswith("_averted")
        for scenario in projections.alternatives
    )
    return (
        f"{counted(len(projections.alternatives), 'scenario')} and the base{base} were projected "
        f"{horizon}on {projections.on_draws}. {_uncertainty_included(projections, parameters)}"
        + " A negative share averted means more infections than in the base." * has_harm
        + " For expected effects, run the scenarios command again." * (not projections.expected)
    )


def other_outcomes(projections: Projections) -> Iterator[Diagnostic]:
    """Yield the range over the scenarios of each headline outcome that is not their `benefit`."""
    for outcome in projections.headline[:3]:
        if outcome != projections.benefit and (text := _range(projections, outcome)):
            yield note(text, f"{outcome.quantity.name}.", "effects")


def doubts(projections: Projections) -> Iterator[Diagnostic]:
    """Yield what to distrust in the scenarios."""
    for text in projections.info.notes:
        if text != NOT_FINAL:  # The calibration's own warning gives the cause and the remedy.
            yield warning(with_labels(text, projections.labels), code="scenarios")
    if (more := projections.info.more_draws).why:
        yield warning(more.why, code="few_draws", advice="Run the scenarios on more draws.")
    elif projections.info.draws < FEW_DRAWS and not projections.expected:
        yield warning(
            f"The scenarios rest on only {projections.on_draws}, so their "
            "intervals are rough and tend to be too narrow.",
            code="few_draws",
            advice="Run the scenarios command with a larger --draws.",
        )


def _verb(verb: str, count: int) -> str:
    return verb + "s" * (count == 1)


def _noun(outcome: OutcomeInfo) -> str:
    return in_sentence(outcome.quantity.label.removesuffix(" averted"))


def _answer(projections: Projections, scenario: ScenarioInfo, outcome: OutcomeInfo) -> Diagnostic:
    effect, noun, name = projections.estimate(scenario, outcome), _noun(outcome), scenario.label
    if effect.lower == effect.upper == 0:
        return note(
            f"No run's {noun} differ from the base's.", f"“{name}” changes nothing.", "effect"
        )
    sign = -1 if effect.upper < 0 or effect.probability <= 1 - _PROBABLE else 1
    share = outcome.quantity.interval(*effect.times(sign))
    amount = f"It adds {share} to {noun}" if sign < 0 else f"It averts {share} of {noun}"
    counts = projections.expected.get((scenario.name, f"{PLACE_INFECTIONS}_difference"))
    if counts and outcome.name == "hiv_averted" and projections.is_real:
        median, lower, upper = counts.times(-sign)
        # The two intervals are estimated apart, and the share's is the more precise.
        count = rounded(median, lower, upper)
        if lower < 0 < effect.times(sign)[1]:
            count = f"roughly {number(significant(median, 2), 2)}"
        amount += f", which is {count} in {years(projections.info.horizon)}"
    verdict = "does harm" if sign < 0 else "helps"
    if effect.lower <= 0 <= effect.upper:
        is_probable = sign < 0 or effect.probability >= _PROBABLE
        verdict = f"probably {verdict}" if is_probable else "has no clear effect"
    way, probability = (
        ("does harm", 1 - effect.probability) if sign < 0 else ("helps", effect.probability)
    )
    said = [f"{amount}.", f"The probability that it {way} is {as_probability(probability)}."]
    for group in list(projections.info.groups)[:_MAX_GROUPS]:
        if within := projections.expected.get((scenario.name, f"{outcome.name}.{group}")):
            share = outcome.quantity.interval(*within.times(sign))
            said.append(f"In the group {group}, it {'adds' if sign < 0 else 'averts'} {share}.")
    return note(" ".join(said), f"“{name}” {verdict}.", "effect")


def _goals(projections: Projections) -> Iterator[Diagnostic]:
    for name, goal in projections.info.goals.items():
        found = (
            (x.label, projections.goals.get((x.name, name), ABSENT)) for x in projections.scenarios
        )
        if not (known := [(label, x) for label, x in found if not math.isnan(x.probability)]):
            continue
        sign = 1 if goal.is_floor else -1
        known.sort(key=lambda pair: (-pair[1].probability, -sign * pair[1].median))
        met = ((label, x.probability) for label, x in known if x.probability >= _LIKELY)
        if likely := [f"“{label}” (probability {as_probability(p)})" for label, p in met]:
            text = f"It is likely to be met with {listed(likely, _BEST)}."
        else:
            label, best = known[0]
            value = goal.quantity.interval(*best[:3])
            text = (
                f"No scenario is likely to meet it. “{label}” comes nearest, with a result of "
                f"{value}. The probability that it meets the goal is "
                f"{as_probability(best.probability)}."
            )
        yield note(text, f"Goal: {goal.goal.removesuffix('.')}.", "goal")


def _uncertainty_included(projections: Projections, parameters: int) -> str:
    if not projections.expected:
        return (
            "Figures are medians of single runs, whose 95% intervals include the uncertainty of "
            "the fitted parameters and simulation noise."
        )
    held = [f"the uncertainty of {counted(parameters, 'fitted parameter')}"]
    left = ["the model's structure", "values that were held fixed"]
    if projections.info.inputs:
        held.append(
            f"that of inputs drawn without fitting again ({listed([*projections.info.inputs])})"
        )
    drawn = [each for each in projections.scenarios if each.drawn]
    fixed = [each for each in projections.alternatives if not each.drawn]
    if drawn:
        where = f" in {counted(len(drawn), 'scenario')}" if fixed else ""
        held.append(f"that of the amounts that were given a distribution{where}")
    if fixed:
        left.append(f"how large {'the other' if drawn else 'the'} scenarios' changes would be")
    return (
        f"Figures are expected results, with 95% intervals. These include {', '.join(held)}, and "
        f"Monte Carlo error. They leave out uncertainty about {', '.join(left[:-1])} and "
        f"{left[-1]}, and the random variation in a real population."
    )


def _range(projections: Projections, outcome: OutcomeInfo) -> str:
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
