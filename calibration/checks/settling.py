"""Whether more simulations would probably change an emulator's posterior."""

from collections.abc import Sequence

import numpy as np

from ..emulation.doubt import Doubt
from ..space import Particles

MAX_R_HAT = 1.05
#: The limits on each part of `Doubt`.
MAX_SHIFT, MAX_STRETCH, MAX_WIDENING, MAX_BENDING, MAX_DISCORD = 0.5, 0.25, 1.5, 1.0, 0.3


def why_unsettled(
    names: list[str],
    particles: Particles,
    doubt: Doubt,
    simulations: int,
    path: Sequence[tuple[int, Particles]],
    within: float = MAX_SHIFT,
) -> str:
    """Say why a posterior has not settled, if it has not.

    `path` has the posteriors before it, each with its number of simulations. The emulator's error
    may move a mean by `within` sd, and the limits on its other effects shrink in proportion.
    """
    earlier = [step for size, step in path if size <= 0.8 * simulations]
    if not earlier:
        return "there were too few rounds to tell"
    if reason := _doubtful(names, doubt, within / MAX_SHIFT):
        return reason
    name = most_changed(names, particles, earlier[-1], within + 1.5 * doubt.shift.max(), 1.5)
    return name and f"the posterior of {name} was still changing"


def least_within(
    names: list[str],
    particles: Particles,
    doubt: Doubt,
    simulations: int,
    path: Sequence[tuple[int, Particles]],
) -> float:
    """Return the least `within`, in hundredths, at which a posterior has settled, or infinity."""
    for within in np.arange(1, round(100 * MAX_SHIFT) + 1) / 100:
        if not why_unsettled(names, particles, doubt, simulations, path, within):
            return float(within)
    return np.inf


def most_changed(
    names: list[str], one: Particles, other: Particles, shift: float, ratio: float
) -> str:
    """Name the parameter that differs most, if by over `shift` sd and chance, or `ratio` in sd."""
    shift += 2 / np.sqrt(min(one.ess, other.ess))
    change = np.maximum(
        np.abs(one.mean - other.mean) / np.maximum(one.sd, other.sd) / shift,
        np.abs(np.log(one.sd / other.sd)) / np.log(ratio),
    )[-len(names) :]
    return names[int(change.argmax())] if change.max() > 1 else ""


def _doubtful(names: list[str], doubt: Doubt, share: float) -> str:
    for sizes, most, effect in (
        (doubt.shift, share * MAX_SHIFT, "could move {} by {:.1f} sd"),
        (doubt.stretch, share * MAX_STRETCH, "could change the width of {} by {:.0%}"),
        (doubt.widening, MAX_WIDENING**share, "made {} {:.1f} times as wide as it need be"),
    ):
        if sizes.max() > most:
            return "the emulator's error " + effect.format(names[int(sizes.argmax())], sizes.max())
    if doubt.bending > share * MAX_BENDING:
        return (
            "the emulator's error could still bend the posterior, and so move its intervals' ends"
        )
    if doubt.discord > share * MAX_DISCORD:
        return "the noise is far from normal, and its law was not yet learned well enough"
    return ""
