"""Adds up the stages' posteriors, fit tables and diagnostics to one result."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from .diagnostics import findings
from .diagnostics.fit_table import Simulated, fit_table
from .diagnostics.forecast import forecast_table
from .diagnostics.grouping import grouped
from .execution.batches import BatchRunner
from .methods.convergence import least_within
from .methods.state import StageState
from .priors import Space
from .result import Result
from .samplers.particles import Particles
from .stages import Stage, space_of
from .weights import generator


def summarise(stages: Sequence[Stage], fits: list[StageState], runner: BatchRunner) -> Result:
    """Return the result so far, given the states of the stages that have begun."""
    space = space_of(stages)
    seed = fits[0].seed
    fits = [fit for fit in fits if fit.estimate is not None]
    estimates = [fit.estimate for fit in fits if fit.estimate is not None]
    particles = estimates[-1].particles
    complete = len(fits) == len(stages) and fits[-1].finished
    simulated = [Simulated.of(fit) for fit in fits]
    tables = [fit_table(*pair) for pair in zip_longest(stages, simulated)]
    checked = zip(fits, simulated, tables, strict=False)
    found = [each for stage in checked for each in findings.of_stage(*stage)]
    fit = pd.concat(tables, ignore_index=True)
    found += findings.between_stages(fits)
    found += findings.of_run(runner, [stage.name for stage in stages[len(fits) :]])
    posterior = _frame(particles, space, seed)
    return Result(
        posterior=posterior,
        distance=pd.Series(_distance(fits), name="distance"),
        abc_posterior=_abc_frame(fits, space, seed),
        fit=fit.drop(columns="interval_score"),
        forecast=forecast_table([target for stage in stages for target in stage.targets], fit),
        sampling={name: each for fit in fits for name, each in _sampling(fit).items()},
        predictive=_predictive(fits),
        generations=pd.DataFrame([row for fit in fits for row in fit.generations]),
        diagnostics=grouped(found),
        method=estimates[0].method,
        simulations=runner.simulations,
        failures=runner.failures,
        ess=float(min(estimate.particles.ess for estimate in estimates)),
        complete=complete,
        converged=complete and not any(each.code == "budget_ended" for each in found),
        settled_within=_settled_within(fits) if complete else None,
        tables={fit.stage.name: fit.new for fit in fits},
    )


def _settled_within(fits: list[StageState]) -> float | None:
    sharing = [fit for fit in fits if fit.stage.max_simulations is None] or fits
    within = max(least_within(fit.estimate, len(fit.data), fit.path) for fit in sharing)
    return within if within < np.inf else None


def _sampling(fit: StageState) -> dict[str, dict[str, float | None]]:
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
    rows, known = particles.z.shape
    rest = space.draw(rows, generator(seed, "unfitted"))[:, known:]
    frame = pd.DataFrame(space.values(np.hstack([particles.z, rest])), columns=space.names)
    frame = frame.astype({space.names[i]: int for i in space.integers})
    return frame.assign(weight=particles.weights)


def _abc_frame(fits: list[StageState], space: Space, seed: int) -> pd.DataFrame:
    """Return the first stage's ABC population, beside draws from those of later stages."""
    first = fits[0].abc
    assert first is not None
    rng = generator(seed, "abc")
    later = [f.abc.draw(len(first.z), rng)[:, f.problem.given :] for f in fits[1:] if f.abc]
    z = np.hstack([first.z, *later])
    return _frame(Particles(z, first.weights, first.distance, first.ess), space, seed)


def _distance(fits: list[StageState]) -> np.ndarray:
    """Return each posterior row's distance over the targets of all stages."""
    assert fits[-1].estimate is not None
    rows = fits[-1].estimate.particles.z
    total = np.zeros(len(rows))
    for fit in fits:
        assert fit.estimate is not None
        own = fit.estimate.particles
        distance = own.distance
        if fit is not fits[-1]:  # A later stage's rows begin with copies of this stage's.
            known = {row.tobytes(): each for row, each in zip(own.z, distance, strict=True)}
            distance = np.array([known[row[: own.z.shape[1]].tobytes()] for row in rows])
        total += distance**2 * len(fit.problem.targets)
    return np.sqrt(total / sum(len(fit.problem.targets) for fit in fits))


def _predictive(fits: list[StageState]) -> pd.DataFrame:
    """Put the stages' fresh simulations side by side. A target's column comes from its stage."""
    columns: dict[str, pd.Series] = {}
    for fit in fits:
        own = {target.name for target in fit.stage.targets}
        for name, column in fit.predictive.items():
            if name not in columns or name in own:
                columns[str(name)] = column
    return pd.DataFrame(columns)
