"""Prior distributions, and the map from parameters' values to standard normal coordinates."""

from .constraints import Constraint, parse_constraint
from .joint import JOINT_DISTRIBUTIONS, is_joint, parse_joint, stored_priors
from .space import Space
from .univariate import DISTRIBUTIONS, Prior, parse_prior

__all__ = [
    "DISTRIBUTIONS",
    "JOINT_DISTRIBUTIONS",
    "Constraint",
    "Prior",
    "Space",
    "is_joint",
    "parse_constraint",
    "parse_joint",
    "parse_prior",
    "stored_priors",
]
