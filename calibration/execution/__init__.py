"""Seeded, journalled, ordered simulation, in this process or on Dask."""

from ..simulations.evaluation import Evaluation, OutOfTime, TooManyFailures, derive_seed
from .executor import Executor, InlineExecutor, open_executor
from .settings import ClusterSettings

__all__ = [
    "ClusterSettings",
    "Evaluation",
    "Executor",
    "InlineExecutor",
    "OutOfTime",
    "TooManyFailures",
    "derive_seed",
    "open_executor",
]
