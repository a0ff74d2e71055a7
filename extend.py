"""What a user's own process is written with. docs/own-process.md has an example.

The flags select men, as in ``self.men(HIV | DIAGNOSED, without=ON_ART)``. The other attributes are
the types in which a `Section` declares its keys. Read a table's values with `Process.value`.

Attributes
----------
HIV
    He has HIV.
ACUTE
    His infection is in the acute stage.
AIDS
    He has AIDS, or is in the late stage.
DIAGNOSED
    His HIV has been diagnosed.
ON_ART
    He takes antiretroviral therapy now.
ON_PREP
    He takes PrEP now.
PREP_INDICATED
    He is undiagnosed and has an indication for PrEP.
Real
    Any finite number.
Probability
    A number from 0 to 1.
Multiplier
    A number that is not negative.
Rate
    Written like ``"0.1 / year"``, and at most once a step. It arrives as the chance in one step.
Duration
    Written like ``"45 days"``. It arrives in steps, and may be a fraction of one.
ProbabilityTable
    A `Probability`, or one for each level of up to three attributes.
MultiplierTable
    A `Multiplier`, or one for each level of up to three attributes.
RateTable
    A `Rate`, or one for each level of up to three attributes.
"""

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
from .model.sti.custom_sti import CustomSti

__all__ = [
    "ACUTE",
    "AIDS",
    "DIAGNOSED",
    "HIV",
    "ON_ART",
    "ON_PREP",
    "PREP_INDICATED",
    "CustomSti",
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
