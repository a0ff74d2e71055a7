"""Simulation-based calibration (Talts et al. 2018): fit data whose true parameters are known."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from ..errors import CascadefitError
from ..targets.target import Target
from .driver import Driver
from .execution import Executor
from .execution.batches import BatchRunner
from .methods.estimate import Estimate
from .methods.protocol import LEAST_SIMULATIONS, Request
from .methods.synthetic_likelihood import posterior_from
from .priors.space import Space
from .problem import Dataset, Problem
from .samplers.particles import Particles
from .samplers.proposal import Proposal
from .settings import Settings
from .simulations.table import SimulationTable
from .stages import Stage, share_budget, space_of
from .weights import Array, generator, weighted_quantile

#: A truth's expected value is not known. It is replaced by the mean of this many runs, and the fit
#: allows for the noise that is left in that mean, which keeps the test exact.
RUNS_FOR_EXPECTED = 5
LEVELS = (50, 90, 95)
RANK_COLUMNS = ["truth", "parameter", "value", "rank", "median", "lower", "upper", "sd", "method"]


def rank_truths(
    stages: Sequence[Stage],
    settings: Settings,
    executor: Executor,
    *,
    seed: int,
    truths: int,
    reuse: bool = True,
    progress: Callable[[str], None] = lambda message: None,
) -> pd.DataFrame:
    """Draw truths from the prior, fit their simulated observations, and rank each in its posterior.

    With `reuse` and the emulator, all truths share one sample of the prior, as large as the budget.
    That is valid because it is drawn independently of them all. Otherwise each truth gets a whole
    calibration: ABC-SMC's proposals depend on the observations, so they cannot be shared.

    Returns
    -------
    A row per truth and parameter. `rank` is the posterior's share below the true `value`; `lower`
    and `upper` bound its 90% interval; `sd` is its sd as a share of the prior's, in standard normal
    coordinates. A truth whose own simulation failed is left out.
    """
    budgets = share_budget(stages, settings)
    emulating = settings.method == "emulator"
    runs = RUNS_FOR_EXPECTED if emulating and settings.match == "expected" else 1
    true = space_of(stages).draw(truths, generator(seed, "truths"))
    observer = BatchRunner(executor, settings.replicates * runs)
    driver = Driver(executor, settings, seed, progress=lambda _: tick())

    def tick() -> None:
        progress(f"{driver.runner.simulations + observer.simulations:,} simulations")

    def too_few() -> CascadefitError:
        return CascadefitError(f"Too few simulations succeeded: {driver.runner.first_error}")

    problems, observations, tables = [], [], []
    for position, stage in enumerate(stages):
        space = space_of(stages[: position + 1])
        problem = Problem(space, stage.fitted, 1 / runs, inert=stage.inert)
        batch = observer.run(f"{stage.name}/truths", stage, space, true[:, : problem.own], tick)
        simulated, rng = batch.means(problem.names), generator(seed, f"{stage.name}/errors")
        problems.append(problem)
        errors = problem.errors(true[:, : problem.own])
        observations.append(problem.likelihood.sample(problem.clipped(simulated), rng, errors))
        if reuse and emulating:
            size, own = budgets[position] // settings.replicates, len(stage.priors)
            prior = Proposal.prior(0, problem.own)
            request = Request.draw(f"{stage.name}/prior", problem, prior, size, seed, repeats=True)
            batch = driver.simulate(stage, request, tick)
            design = replace(request.design, proposal=Proposal.prior(problem.own - own, own))
            tables.append(SimulationTable([replace(batch, design=design)]))
            if Dataset(problem, tables[-1]).succeeded.sum() < LEAST_SIMULATIONS:
                raise too_few()

    def fit(truth: int, position: int, earlier: Particles | None) -> Estimate | None:
        stage, label = stages[position], f"{stages[position].name}/truth-{truth}"
        targets = _as_reported(
            stage.fitted, observations[position][truth], generator(seed, f"{label}/range")
        )
        problem = replace(problems[position], targets=targets, earlier=earlier)
        if tables:
            return posterior_from(Dataset(problem, tables[position]), generator(seed, label))
        stage = replace(stage, name=label, targets=targets, check_simulator=None)
        return driver.fit(stage, problem, budgets[position]).estimate

    rows = []
    with threadpool_limits(limits=1):
        for truth in np.flatnonzero(~np.isnan(np.hstack(observations)).any(axis=1)).tolist():
            progress(f"fitting truth {truth + 1} of {truths}")
            earlier = None
            for position, problem in enumerate(problems):
                if (estimate := fit(truth, position, earlier)) is None:
                    raise too_few()
                first = len(problem.space.names) - len(stages[position].priors)
                rows += _ranks(truth, true[truth], problem.space, first, estimate)
                earlier = estimate.particles
    if not rows:
        raise CascadefitError(f"Every truth's simulation failed: {observer.first_error}")
    return pd.DataFrame(rows, columns=RANK_COLUMNS)


def coverage(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return, for each parameter and "overall", how often central intervals hold the truth.

    `uniform_p` is the Kolmogorov-Smirnov p-value for uniform ranks; overall it is the least, times
    the number of parameters. `sd_ratio` is the mean posterior sd as a share of the prior's: a
    posterior that ignored the data would cover perfectly, with a ratio of 1.
    """

    def row(name: object, part: pd.DataFrame, p_value: float) -> dict[str, object]:
        off_centre = (part["rank"] - 0.5).abs()
        return {
            "parameter": name,
            "truths": part["truth"].nunique(),
            **{f"coverage_{level}": (off_centre <= level / 200).mean() for level in LEVELS},
            "uniform_p": p_value,
            "sd_ratio": part["sd"].mean(),
        }

    parts = list(ranks.groupby("parameter", sort=False))
    p_values = [float(stats.kstest(part["rank"], "uniform").pvalue) for _, part in parts]
    rows = [row(name, part, p) for (name, part), p in zip(parts, p_values, strict=True)]
    return pd.DataFrame([*rows, row("overall", ranks, min(1.0, min(p_values) * len(parts)))])


def _as_reported(
    targets: Sequence[Target], reports: Array, rng: np.random.Generator
) -> list[Target]:
    """Return the targets as they would be had their sources found the values in `reports`.

    A censored value stays censored if the report falls under its rule. A range keeps its width,
    and is placed at random about the report.
    """
    found = []
    for target, value in zip(targets, reports.tolist(), strict=True):
        lower = -np.inf if target.lower is None else target.lower
        upper = np.inf if target.upper is None else target.upper
        if target.likelihood == "range":
            start = value - rng.random() * (width := upper - lower)
            found.append(replace(target, value=start + width / 2, lower=start, upper=start + width))
        elif target.censored and lower <= value <= upper:
            found.append(target)
        else:
            found.append(replace(target, value=value, lower=None, upper=None))
    return found


def _ranks(truth: int, true: Array, space: Space, first: int, estimate: Estimate) -> list[tuple]:
    particles = estimate.particles
    values = space.values(particles.z)
    true = true[None, : len(space.names)]
    true_values, true = space.values(true)[0], space.marginal_z(true)[0]
    particles = replace(particles, z=space.marginal_z(particles.z))
    return [
        (
            truth + 1,
            space.names[i],
            true_values[i],
            min(1.0, particles.weights @ (particles.z[:, i] < true[i])),
            *weighted_quantile(values[:, i], particles.weights, [0.5, 0.05, 0.95]),
            particles.sd[i],
            estimate.method,
        )
        for i in range(first, len(space.names))
    ]
