"""Prior distributions, and the map from parameters' values to standard normal coordinates."""

from .space import Space
from .univariate import DISTRIBUTIONS, Prior, medians_of, parse_prior

__all__ = ["DISTRIBUTIONS", "Prior", "Space", "medians_of", "parse_prior"]
