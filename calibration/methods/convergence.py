"""Whether more simulations would probably change an emulator's posterior."""

from collections.abc import Sequence

import numpy as np

from ..emulator.uncertainty import Uncertainty
from ..samplers.particles import Particles
from .estimate import Estimate

MAX_R_HAT = 1.05
#: The limits on each part of `Uncertainty`.
MAX_MEAN_ERROR, MAX_SD_ERROR, MAX_INFLATION = 0.5, 0.25, 1.5
MAX_NONLINEAR_ERROR, MAX_DISAGREEMENT = 1.0, 0.3
#: The share of a posterior that may lie outside the simulated range of a parameter.
MAX_BEYOND = 0.1
FEW_PARAMETERS = 8


def why_not_converged(
    estimate: Estimate,
    simulations: int,
    path: Sequence[tuple[int, Particles]],
    within: float = MAX_MEAN_ERROR,
) -> str:
    """Say why an emulator's posterior has not converged, if it has not.

    `path` has the posteriors before it, each with its number of simulations. The emulator's error
    may move a mean by `within` sd, and the limits on its other effects shrink in proportion.
    """
    assert estimate.emulated is not None
    names, uncertainty = estimate.emulated.emulator.problem.own_names, estimate.emulated.uncertainty
    earlier = [step for size, step in path if size <= 0.8 * simulations]
    if not earlier:
        return "there were too few rounds to tell"
    beyond = estimate.emulated.beyond_simulations[-len(names) :]
    if beyond.max() > MAX_BEYOND:
        return (
            f"the posterior of {names[int(beyond.argmax())]} lies at the edge of what was simulated"
        )
    if reason := _too_uncertain(names, uncertainty, within / MAX_MEAN_ERROR):
        return reason
    shift = within + 1.5 * uncertainty.mean_error.max()
    name = most_changed(names, estimate.particles, earlier[-1], shift, 1.5)
    return name and f"the posterior of {name} was still changing"


def precision_of(estimate: Estimate) -> float:
    """Return the least `within` that the emulator's uncertainty allows, however large."""
    if estimate.emulated is None:
        return np.inf
    if estimate.exact:
        return MAX_MEAN_ERROR
    uncertainty = estimate.emulated.uncertainty
    return MAX_MEAN_ERROR * float(
        max(
            uncertainty.mean_error.max() / MAX_MEAN_ERROR,
            uncertainty.sd_error.max() / MAX_SD_ERROR,
            np.log(uncertainty.inflation.max()) / np.log(MAX_INFLATION),
            _nonlinear_share(uncertainty),
            uncertainty.disagreement / MAX_DISAGREEMENT,
        )
    )


def least_within(
    estimate: Estimate | None, simulations: int, path: Sequence[tuple[int, Particles]]
) -> float:
    """Return the least `within`, in hundredths, at which a posterior has converged, or infinity."""
    if estimate is None or estimate.emulated is None:
        return np.inf
    if estimate.failed_checks:  # Weighted simulations need no emulator, and pass the verdict.
        return MAX_MEAN_ERROR if estimate.exact else np.inf
    for within in np.arange(1, round(100 * MAX_MEAN_ERROR) + 1) / 100:
        if not why_not_converged(estimate, simulations, path, within):
            return float(within)
    return np.inf


def most_changed(
    names: list[str], one: Particles, other: Particles, shift: float, ratio: float
) -> str:
    """Name the parameter that differs most, if by over `shift` sd and noise, or `ratio` in sd."""
    shift += 2 / np.sqrt(min(one.ess, other.ess))
    change = np.maximum(
        np.abs(one.mean - other.mean) / np.maximum(one.sd, other.sd) / shift,
        np.abs(np.log(one.sd / other.sd)) / np.log(ratio),
    )[-len(names) :]
    return names[int(change.argmax())] if change.max() > 1 else ""


def _nonlinear_share(uncertainty: Uncertainty) -> float:
    """Return the nonlinear error as a share of its limit.

    Within that limit, an error that is spread over many parameters counts for less in each.
    """
    share = uncertainty.nonlinear_error / MAX_NONLINEAR_ERROR
    spread = np.sqrt(max(1, len(uncertainty.mean_error) / FEW_PARAMETERS))
    return share if share > 1 else share / spread


def _too_uncertain(names: list[str], uncertainty: Uncertainty, share: float) -> str:
    for sizes, most, effect in (
        (uncertainty.mean_error, share * MAX_MEAN_ERROR, "could move {} by {:.1f} sd"),
        (uncertainty.sd_error, share * MAX_SD_ERROR, "could change the width of {} by {:.0%}"),
        (uncertainty.inflation, MAX_INFLATION**share, "made {} {:.1f} times as wide as it need be"),
    ):
        if sizes.max() > most:
            return "the emulator's error " + effect.format(names[int(sizes.argmax())], sizes.max())
    if _nonlinear_share(uncertainty) > share:
        return "the emulator's error could still change the posterior's shape and its intervals"
    if uncertainty.disagreement > share * MAX_DISAGREEMENT:
        return "the noise is far from normal, and its distribution was not yet learned well enough"
    return ""
