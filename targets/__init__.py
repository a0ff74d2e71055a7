"""Surveillance targets: reading, units and uncertainty."""

from .cells.measures import Measures
from .read import read_targets
from .table import TargetTable
from .target import Target

__all__ = ["Measures", "Target", "TargetTable", "read_targets"]
