"""Runs: calibrating a study into a folder, and reading that folder."""

from .calibrating import calibrate
from .exporting import export
from .reading import Run, Status, open_run, status

__all__ = ["Run", "Status", "calibrate", "export", "open_run", "status"]
