"""The weighted interval score of a forecast (Bracher et al. 2021). Lower is better."""

import numpy as np

from ..weights import Array

#: The median, and the ends of the 11 central intervals of the US COVID-19 Forecast Hub.
SCORED_LEVELS = np.array([0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99])


def weighted_interval_score(quantiles: Array, value: float) -> float:
    """Return the score of a forecast with these quantiles at `SCORED_LEVELS`, in the value's unit.

    It equals twice the mean quantile loss. For a forecast of one number it is the absolute error.
    """
    return float(2 * np.mean(((value <= quantiles) - SCORED_LEVELS) * (quantiles - value)))
