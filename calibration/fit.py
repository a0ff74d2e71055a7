"""Calibration from start to end: the stages in turn, and the result that they add up to."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..diagnostic import Diagnostic
from ..errors import CascadefitError
from .bank import Problem, Runner, generator
from .checks import diagnostics
from .checks.reach import targets_out_of_scale
from .execution import Executor
from .fit_table import Simulated, fit_table
from .forecast import forecast_table
from .priors import Prior
from .result import Progress, Result
from .settings import Settings
from .space import Particles, Space
from .stage_fit import LEAST_SIMULATIONS, StageFit
from .stages import Stage, share_budget


def calibrate(
    stages: Sequence[Stage],
    settings: Settings,
    executor: Executor,
    *,
    seed: int,
    history_dir: Path | None = None,
    progress: Callable[[Progress], None] | None = None,
    checkpoint: Callable[[Result], None] | None = None,
) -> Result:
    """Fit the stages in turn, within the budget. The result depends on the seeds alone.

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
    runner = Runner(executor, settings.replicates)
    everything = Space({name: prior for stage in stages for name, prior in stage.priors.items()})
    fits: list[StageFit] = []
    urgent: tuple[Diagnostic, ...] = ()

    def on_simulation(fitting: bool = False) -> None:
        if progress is not None:
            fit = fits[-1]
            known = [each.estimate.particles.ess for each in fits if each.estimate is not None]
            place = (fit.stage.name, fit.phase, len(fit.rows) + 1)
            used = (runner.simulations, settings.max_simulations)
            ess = known[-1] if known else None
            progress(Progress(*place, *used, fit.acceptance, ess, urgent, fitting))

    def on_estimate() -> None:
        nonlocal urgent
        urgent = tuple(found for fit in fits for found in targets_out_of_scale(fit))
        if urgent:
            on_simulation()
        if checkpoint is not None:
            checkpoint(_result(stages, fits, everything, runner, seed))

    priors: dict[str, Prior] = {}
    earlier = None
    # More threads would take cores from the workers, and round sums differently on each machine.
    with threadpool_limits(limits=1):
        for stage, budget in zip(stages, budgets, strict=True):
            priors.update(stage.priors)
            noise_share = float(settings.match == "run")
            problem = Problem(Space(priors), stage.fitted, noise_share, earlier, stage.inert)
            sets = budget // settings.replicates
            fit = StageFit(stage, problem, settings, runner, sets, seed, on_simulation, on_estimate)
            fit.on_fitting = lambda: on_simulation(fitting=True)
            fits.append(fit)
            fit.run(history_dir)
            if runner.out_of_time:
                if fits[0].estimate is None:
                    raise runner.out_of_time
                break
            if fit.estimate is None:
                raise CascadefitError(
                    f"Stage '{stage.name}' has no posterior: fewer than {LEAST_SIMULATIONS} of its "
                    f"simulations succeeded. The first error was: {runner.first_error}"
                )
            earlier = fit.estimate.particles
        return _result(stages, fits, everything, runner, seed)


def _result(
    stages: Sequence[Stage], fits: list[StageFit], space: Space, runner: Runner, seed: int
) -> Result:
    fits = [fit for fit in fits if fit.estimate is not None]
    estimates = [fit.estimate for fit in fits if fit.estimate is not None]
    particles = estimates[-1].particles
    complete = len(fits) == len(stages) and fits[-1].finished
    simulated = [Simulated.of(fit) for fit in fits]
    tables = [fit_table(*pair) for pair in zip_longest(stages, simulated)]
    checked = zip(fits, simulated, tables, strict=False)
    found = [each for stage in checked for each in diagnostics.of_stage(*stage)]
    fit = pd.concat(tables, ignore_index=True)
    found += diagnostics.between_stages(fits)
    found += diagnostics.of_run(runner, [stage.name for stage in stages[len(fits) :]])
    found.sort(key=lambda each: each.severity != "warning")
    posterior = _frame(particles, space, seed)
    return Result(
        posterior=posterior,
        distance=pd.Series(_distance(fits), name="distance"),
        abc_posterior=_abc_frame(fits, space, seed),
        fit=fit,
        forecast=forecast_table([target for stage in stages for target in stage.targets], fit),
        sampling={name: each for fit in fits for name, each in _sampling(fit).items()},
        predictive=_predictive(fits),
        generations=pd.DataFrame([row for fit in fits for row in fit.rows]),
        diagnostics=found,
        method=estimates[0].method,
        simulations=runner.simulations,
        failures=runner.failures,
        ess=float(min(estimate.particles.ess for estimate in estimates)),
        complete=complete,
        converged=complete and not any(each.code == "budget_ended" for each in found),
        settled_within=_settled_within(fits) if complete else None,
    )


def _settled_within(fits: list[StageFit]) -> float | None:
    sharing = [fit for fit in fits if fit.stage.max_simulations is None] or fits
    within = max(fit.settled_within(fit.estimate) for fit in sharing)
    return within if within < np.inf else None


def _sampling(fit: StageFit) -> dict[str, dict[str, float | None]]:
    """Return the ESS and R-hat of a stage's parameters. Weighted simulations have no chains."""
    estimate, names = fit.estimate, fit.problem.own_names
    assert estimate is not None
    if (emulated := estimate.shown_emulated) is None:
        return {name: {"ess": round(estimate.particles.ess, 1), "r_hat": None} for name in names}
    drawn = emulated.sample
    figures = zip(names, drawn.ess.round(1).tolist(), drawn.r_hat.round(3).tolist(), strict=True)
    return {name: {"ess": ess, "r_hat": r_hat} for name, ess, r_hat in figures}


def _frame(particles: Particles, space: Space, seed: int) -> pd.DataFrame:
    """Return values and weights. Parameters of stages not yet reached come from their priors."""
    rows, known = particles.scores.shape
    rest = generator(seed, "unfitted").standard_normal((rows, len(space.names) - known))
    frame = pd.DataFrame(space.values(np.hstack([particles.scores, rest])), columns=space.names)
    frame = frame.astype({space.names[i]: int for i in space.whole})
    return frame.assign(weight=particles.weights)


def _abc_frame(fits: list[StageFit], space: Space, seed: int) -> pd.DataFrame:
    """Return the first stage's ABC population, beside draws from those of later stages."""
    first = fits[0].abc
    assert first is not None
    rng = generator(seed, "abc")
    later = [f.abc.draw(len(first.scores), rng)[:, f.problem.given :] for f in fits[1:] if f.abc]
    scores = np.hstack([first.scores, *later])
    return _frame(Particles(scores, first.weights, first.distance, first.ess), space, seed)


def _distance(fits: list[StageFit]) -> np.ndarray:
    """Return each posterior row's miss over the targets of all stages."""
    assert fits[-1].estimate is not None
    rows = fits[-1].estimate.particles.scores
    total = np.zeros(len(rows))
    for fit in fits:
        assert fit.estimate is not None
        own = fit.estimate.particles
        distance = own.distance
        if fit is not fits[-1]:  # A later stage's rows begin with copies of this stage's.
            known = {row.tobytes(): miss for row, miss in zip(own.scores, distance, strict=True)}
            distance = np.array([known[row[: own.scores.shape[1]].tobytes()] for row in rows])
        total += distance**2 * len(fit.problem.targets)
    return np.sqrt(total / sum(len(fit.problem.targets) for fit in fits))


def _predictive(fits: list[StageFit]) -> pd.DataFrame:
    """Put the stages' fresh simulations side by side. A target's column comes from its stage."""
    columns: dict[str, pd.Series] = {}
    for fit in fits:
        own = {target.name for target in fit.stage.targets}
        for name, column in pd.DataFrame(fit.predictive).items():
            if name not in columns or name in own:
                columns[str(name)] = column
    return pd.DataFrame(columns)
