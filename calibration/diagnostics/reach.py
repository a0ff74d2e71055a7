"""Targets that the simulations do not reach, or seem to give in another unit."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ...diagnostic import Diagnostic
from ...messages import figure
from ...targets.target import Target
from ..methods.state import StageState
from ..problem import Dataset
from ..weights import Array
from .predictive import FALSE_ALARMS

#: Beyond any fraction, even one with noise added.
PAST_A_FRACTION = 2
#: So many draws of the priors show a statistic's range.
ENOUGH_DRAWS = 20


def targets_out_of_scale(fit: StageState) -> list[Diagnostic]:
    """Return one finding for each such target. The first generation is enough to tell."""
    return [] if fit.estimate is None else out_of_scale(fit.data)


def out_of_scale(data: Dataset) -> list[Diagnostic]:
    """Return those findings for any simulations that include a sample of the prior."""
    found = {each.subject: each for each in _unreachable(data, data.raw[data.succeeded])}
    for target, values in zip(data.problem.targets, data.raw[data.from_prior].T, strict=True):
        # A share above 1 is a sure fault. Otherwise, narrow priors are as likely a cause.
        may_say = target.kind == "share" or target.name not in found
        if may_say and (slip := mistaken_unit(target, values)):
            found[target.name] = slip
    return list(found.values())


def mistaken_unit(target: Target, values: Array) -> Diagnostic | None:
    """Return a finding if a target and its simulated values seem a fraction and a percentage."""
    low, high = values.min(), values.max()
    said = f"{figure(low)}" if low == high else f"{figure(low)} to {figure(high)}"
    if target.kind == "share" and np.mean((values > PAST_A_FRACTION) & (values <= 100)) >= 0.05:
        message = (
            f"{target.name} is a share, read as {figure(target.value)}, but is simulated as {said}."
        )
        advice = (
            "Have the simulator return a fraction. Or write the target and its error as the "
            "simulator gives them, with no percent and no n."
        )
    elif _may_be_percent(target) and _are_fractions(values, target.value):
        message = f"{target.name} is {figure(target.value)}, but is simulated as {said}."
        advice = f"If the target is a percentage, give its unit: {target.value:g}%."
    else:
        return None
    return Diagnostic("mistaken_unit", "warning", target.name, message, advice)


def _may_be_percent(target: Target) -> bool:
    in_range = max(PAST_A_FRACTION, 1 + target.sd) <= target.value <= 100
    return target.kind == "real" and in_range and not (target.biased or target.censoring)


def _are_fractions(values: Array, value: float) -> bool:
    """Whether all lie within 0 and 1, not as counts, and so surely that `value` stands out."""
    is_sure = len(values) >= ENOUGH_DRAWS or value >= 10 * values.max()
    return is_sure and values.min() >= 0 and values.max() <= 1 and bool((values % 1).any())


def _unreachable(data: Dataset, statistics: Array) -> Iterator[Diagnostic]:
    """Yield targets that lie well outside everything simulated so far."""
    lowest, highest = statistics.min(axis=0), statistics.max(axis=0)
    # A small sample of the prior stops short of its tails: allow for how long they seem.
    sample = data.raw[data.from_prior]
    least, low, high, most = np.quantile(sample, [0, 0.1, 0.9, 1], axis=0)
    allowance, count = max(0.5, 50 / len(sample)), len(data.problem.targets)
    if data.problem.noise_share:  # Among many noisy targets, some lie far out in a run's noise.
        allowance *= (1 + np.log10(count)) ** 1.5
    ends = np.array(
        [
            np.minimum(lowest, least - allowance * (low - least)),
            np.maximum(highest, most + allowance * (most - high)),
        ]
    )
    limit = max(3, -ndtri(FALSE_ALARMS / 2 / count))
    for i in np.flatnonzero(data.problem.likelihood.least_residuals(ends, limit) > limit).tolist():
        target = data.problem.targets[i]
        lever = _lever(data, i, target.value > highest[i])
        harm = " A target that is out of reach distorts the fit to the others; it can be held out."
        yield Diagnostic(
            "unreachable_target",
            "warning",
            target.name,
            f"The priors do not seem able to reach {target.name} = {figure(target.value)}: "
            f"{len(statistics):,} simulations gave {figure(lowest[i])} to {figure(highest[i])}.",
            f"Check the target's value and unit.{harm * (not target.held_out)} To reach "
            f"{target.name}, {lever or 'give a prior to a parameter that acts on it'}.",
        )


def _lever(data: Dataset, column: int, upwards: bool) -> str:
    """Name the prior that moves a statistic most, and the way to widen it."""
    good, given = data.from_prior, data.problem.given
    values = data.raw[good, column]
    z = data.z[good, given:]
    if np.ptp(values) == 0:
        return ""
    correlations = np.corrcoef(values, z.T)[0, 1:]
    best = int(np.argmax(np.abs(correlations)))
    if abs(correlations[best]) < 3 / np.sqrt(len(values)):
        return ""
    side = "higher" if (correlations[best] > 0) == upwards else "lower"
    return f"widen the prior of {data.problem.space.names[given + best]} to {side} values"
