"""Seeded, journalled, ordered simulation, in this process or on Dask."""

from .farm import Farm, InlineFarm, open_farm
from .outcome import Outcome, OutOfTime, TooManyFailures, derive_seed
from .settings import ClusterSettings

__all__ = [
    "ClusterSettings",
    "Farm",
    "InlineFarm",
    "OutOfTime",
    "Outcome",
    "TooManyFailures",
    "derive_seed",
    "open_farm",
]
