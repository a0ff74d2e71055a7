"""What a user's own process is written with. See docs/architecture.md."""

from .model.measures.ratios import Measure, Stock, events, incidence, men_with, share
from .model.process import Process
from .model.schema.parameters import (
    Duration,
    Multiplier,
    MultiplierTable,
    Probability,
    ProbabilityTable,
    Rate,
    RateTable,
    Real,
    Section,
)
from .model.state.flags import ACUTE, AIDS, DIAGNOSED, HIV, ON_ART, ON_PREP, PREP_INDICATED
from .model.state.pairs import Pairs

__all__ = [
    "ACUTE",
    "AIDS",
    "DIAGNOSED",
    "HIV",
    "ON_ART",
    "ON_PREP",
    "PREP_INDICATED",
    "Duration",
    "Measure",
    "Multiplier",
    "MultiplierTable",
    "Pairs",
    "Probability",
    "ProbabilityTable",
    "Process",
    "Rate",
    "RateTable",
    "Real",
    "Section",
    "Stock",
    "events",
    "incidence",
    "men_with",
    "share",
]
