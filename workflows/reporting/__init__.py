"""The HTML report of a run, and its plots."""

from .page import report, tornado

__all__ = ["report", "tornado"]
