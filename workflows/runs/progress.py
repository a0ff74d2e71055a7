"""Turns a calibration's progress into a line for the user and a file for `status`."""

import time
from pathlib import Path

from ...calibration.diagnostics.grouping import grouped
from ...calibration.execution import Executor
from ...calibration.result import Progress
from ...diagnostic import LEVELS, log
from ..console import console, describe_diagnostic, duration
from . import folder
from .recording import now

FILE_SECONDS = 2.0
PHASES = {"abc": "generation {}", "emulator": "round {} (emulator)", "check": "checking"}


class Tracker:
    """Receives every `Progress` of one calibration."""

    def __init__(self, path: Path, executor: Executor, *, staged: bool, is_fixed: bool) -> None:
        self._path = path
        self._executor = executor
        self._staged = staged
        self._is_fixed = is_fixed
        self._said: set[tuple[str, str]] = set()
        self._step: tuple[str, str, int] | None = None
        self._latest: Progress | None = None
        self._written = 0.0
        self._pace_from: tuple[float, int] | None = None

    def __call__(self, progress: Progress) -> None:
        if self._pace_from is None and self._executor.consumed > self._executor.replayed:
            self._pace_from = time.monotonic(), self._run_afresh()
        step = progress.stage, progress.phase, progress.generation
        if step != self._step:
            self.finish_step()
            self._step, self._latest = step, None
        if not progress.fitting:
            self._latest = progress
        news = [x for x in progress.diagnostics if (x.code, x.subject) not in self._said]
        self._said.update((each.code, each.subject) for each in news)
        for diagnostic in grouped(news):
            log.log(LEVELS[diagnostic.severity], describe_diagnostic(diagnostic))
        if self._pace_from is None:
            return  # Replaying the journal.
        if console.due or progress.fitting:
            console.update(self._describe(progress), now=progress.fitting)
        if time.monotonic() - self._written > FILE_SECONDS or progress.fitting:
            self._written = time.monotonic()
            live = {"simulations": progress.simulations, "text": self._describe(progress)}
            folder.write_json(self._path / folder.PROGRESS, live | {"updated": now()})

    def finish_step(self) -> None:
        """Leave a lasting line for the generation that has just ended."""
        if self._latest is not None and self._pace_from is not None:
            log.info(self._describe(self._latest))

    def _run_afresh(self) -> int:
        return self._executor.consumed - self._executor.replayed

    def _describe(self, progress: Progress) -> str:
        step = PHASES.get(progress.phase, progress.phase).format(progress.generation)
        parts = [f"{progress.simulations:,}/{progress.budget:,} simulations"]
        if not self._is_fixed:
            about = max(progress.simulations, round(progress.expected, -1))
            parts = [f"{progress.simulations:,} of about {about:,} simulations"]
        if progress.acceptance is not None:
            parts.append(f"acceptance {progress.acceptance:.0%}")
        if progress.ess is not None:
            parts.append(f"ESS {progress.ess:,.0f}")
        if self._pace_from and (done := self._run_afresh() - self._pace_from[1]) > 0:
            pace = (time.monotonic() - self._pace_from[0]) / done
            left = duration(pace * (progress.expected - progress.simulations))
            parts.append(f"{left} left" if self._is_fixed else f"about {left} left")
        if progress.fitting:
            parts.append("fitting the emulator")
        stage = f"{progress.stage}, " if self._staged else ""
        return f"{stage}{step}: {', '.join(parts)}"
