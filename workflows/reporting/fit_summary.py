"""How well the model fits its targets, in sentences."""

from collections.abc import Iterator, Sequence

from ..wording import counted, listed
from .results import Results
from .summaries import TargetFit


def is_checked(fit: TargetFit) -> bool:
    """Whether simulations of the posterior have been compared with a target."""
    return fit.fresh and fit.outcome != "unchecked"


def coverage(fits: Sequence[TargetFit]) -> str:
    """Say in one sentence how many targets lie in their predictive intervals."""
    fitted = [fit for fit in fits if not fit.held_out]
    if not all(map(is_checked, fitted)):
        return "The fit has not been checked yet."
    said = f"{_inside(fitted)} of {counted(len(fitted), 'fitted target')}"
    if held := [fit for fit in fits if fit.held_out and is_checked(fit)]:
        said += f", and {_inside(held)} of {len(held):,} held out of the fit"
    return f"The model's 95% predictive intervals contain {said}."


def fit_in_words(results: Results) -> Iterator[str]:
    """Yield which targets are missed, and which fits worst."""
    fitted = [fit for fit in results.fits if not fit.held_out]
    if checked := [fit for fit in fitted if is_checked(fit)]:
        if missed := [fit.quantity.label for fit in checked if fit.outcome == "missed"]:
            count = f"{len(missed):,} of {counted(len(checked), 'fitted target')}"
            yield f"The model misses {count} by more than chance explains: {listed(missed, 3)}."
        elif near := [fit.quantity.label for fit in checked if fit.outcome == "near"]:
            yield (
                "Even if the model is right, one target in twenty lies outside its interval. "
                f"These do: {listed(near, 3)}."
            )
        worst = min(checked, key=lambda fit: (fit.p_value, -abs(fit.gap(fit.centre))))
        quantity = worst.quantity
        unit = f" {quantity.unit}" if quantity.unit not in ("", "%") else ""
        yield (
            f"The target that fits worst is “{quantity.label}”: the model gives "
            f"{quantity.show(worst.centre)}, and the target is {worst.shown}{unit}."
        )
        yield from _latest_years(results)
    if waiting := len(fitted) - len(checked):
        yield (
            f"Simulations of the posterior have not yet checked {counted(waiting, 'target')}. Any "
            "interval shown for those comes from the calibration itself, and is no evidence of fit."
        )


def _latest_years(results: Results) -> Iterator[str]:
    """Name the series whose last fitted year is not met, since projections start from there."""
    fitted = ([fit for fit in each.fits if not fit.held_out] for each in results.series)
    latest = [fits[-1] for fits in fitted if fits and is_checked(fits[-1])]
    if outside := [fit.quantity.label for fit in latest if fit.outcome != "inside"]:
        yield (
            f"In some series, the latest fitted year is outside its interval: {listed(outside, 3)}."
            " If that is a real change, the model has not followed it, and nor will a projection."
        )


def _inside(fits: Sequence[TargetFit]) -> str:
    return f"{sum(fit.outcome == 'inside' for fit in fits):,}"
