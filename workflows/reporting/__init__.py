"""The HTML report of a run, and its plots."""

from .page import report

__all__ = ["report"]
