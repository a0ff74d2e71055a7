"""Calibration from start to end: the stages in turn, each given the ones before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..diagnostic import Diagnostic
from ..errors import CascadefitError
from .diagnostics.reach import targets_out_of_scale
from .driver import Driver
from .execution import Executor
from .methods.protocol import LEAST_SIMULATIONS
from .methods.state import StageState
from .problem import Problem
from .result import Progress, Result
from .settings import Settings
from .simulations.table import Reused
from .stages import Stage, share_budget, space_of
from .summary import summarise


def calibrate(
    stages: Sequence[Stage],
    settings: Settings,
    executor: Executor,
    *,
    seed: int,
    reused: Mapping[str, Reused] | None = None,
    history_dir: Path | None = None,
    progress: Callable[[Progress], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
) -> Result:
    """Fit the stages in turn, within the budget. The result depends on no worker or fault.

    Parameters
    ----------
    stages
        Blocks of parameters, each fitted conditional on draws of the ones before it.
    settings
        The method and the budget.
    executor
        Runs the simulations. If its time runs out, the best posterior so far is returned.
    seed
        Seeds the proposals and the sampling of the emulator.
    reused
        By stage, simulations of its simulator that other runs have made.
    history_dir
        Where pyABC's `History` of each stage is kept, as ``STAGE.db``.
    progress
        Called after each parameter set.
    checkpoint
        Called with the best result so far after each generation and round.

    Raises
    ------
    InputError
        If the budget is too small for any posterior.
    OutOfTime
        If time ran out before there was any posterior.
    """
    budgets = share_budget(stages, settings)
    states: list[StageState] = []
    urgent: tuple[Diagnostic, ...] = ()
    latest: list[Progress] = []

    def report(now: Progress) -> None:
        latest[:] = [now]
        if progress is not None:
            progress(replace(now, diagnostics=urgent))

    def save(state: StageState) -> None:
        nonlocal urgent
        urgent = tuple(found for each in (*states, state) for found in targets_out_of_scale(each))
        if urgent:
            report(replace(latest[0], fitting=False))
        if checkpoint is not None:
            checkpoint(summarise(stages, [*states, state], driver.runner))

    driver = Driver(executor, settings, seed, history_dir, report, save)
    earlier = None
    # More threads would take cores from the workers, and round sums differently on each machine.
    with threadpool_limits(limits=1):
        for stage, budget in zip(stages, budgets, strict=True):
            space = space_of(stages[: len(states) + 1])
            noise_share = float(settings.match == "run")
            problem = Problem(space, stage.fitted, noise_share, earlier, stage.inert)
            state = driver.fit(stage, problem, budget, (reused or {}).get(stage.name))
            states.append(state)
            if driver.runner.out_of_time:
                if states[0].estimate is None:
                    raise driver.runner.out_of_time
                break
            if state.estimate is None:
                raise CascadefitError(
                    f"Stage '{stage.name}' has no posterior: fewer than {LEAST_SIMULATIONS} of its "
                    f"simulations succeeded. The first error was: {driver.runner.first_error}"
                )
            earlier = state.estimate.particles
        return summarise(stages, states, driver.runner)
