"""Simulation-based calibration (Talts et al. 2018): fit data whose true parameters are known."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from ...errors import CascadefitError
from ...targets.target import Target
from ..bank import Bank, Batch, Problem, Runner, generator
from ..estimate import Estimate, by_adjustment, by_emulation, region_of
from ..execution import Executor
from ..observation import Errors
from ..sampling.proposal import Proposal
from ..settings import Settings
from ..space import Array, Particles, Space, weighted_quantile
from ..stage_fit import LEAST_SIMULATIONS, REPEAT_EVERY, StageFit
from ..stages import Stage, share_budget

#: A truth's expected value is not known. It is replaced by the mean of this many runs, and the fit
#: allows for the chance that is left in that mean, which keeps the test exact.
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
    and `upper` bound its 90% interval; `sd` is its sd as a share of the prior's, on the unbounded
    scale. A truth whose own simulation failed is left out.
    """
    budgets = [budget // settings.replicates for budget in share_budget(stages, settings)]
    emulating = settings.method == "emulator"
    runs = RUNS_FOR_EXPECTED if emulating and settings.match == "expected" else 1
    priors = {name: prior for stage in stages for name, prior in stage.priors.items()}
    true = generator(seed, "truths").standard_normal((truths, len(priors)))
    runner = Runner(executor, settings.replicates)
    observer = Runner(executor, settings.replicates * runs)

    def tick(_: object = None) -> None:
        progress(f"{runner.simulations + observer.simulations:,} simulations")

    problems, observations, banks = [], [], []
    for position, stage in enumerate(stages):
        space = Space({name: priors[name] for s in stages[: position + 1] for name in s.priors})
        problem = Problem(space, stage.fitted, 1 / runs, inert=stage.inert)
        scores = true[:, : len(space.names)]
        simulated = observer.run(f"{stage.name}/truths", stage.simulator, problem, scores, tick)
        problems.append(problem)
        observations.append(_observed(problem, simulated, generator(seed, f"{stage.name}/errors")))
        if reuse and emulating:
            banks.append(_shared_bank(stage, problem, budgets[position], runner, seed, tick))

    def fit(truth: int, position: int, earlier: Particles | None) -> Estimate | None:
        stage, label = stages[position], f"{stages[position].name}/truth-{truth}"
        targets = _with_values(stage.fitted, observations[position][truth])
        problem = replace(problems[position], targets=targets, earlier=earlier)
        if banks:
            (shared,) = banks[position].batches
            batch = Batch.of(problem, shared.proposal, shared.scores, shared.raw, shared.repeats)
            return _from_bank(problem, Bank([batch]), generator(seed, label))
        stage = replace(stage, name=label, targets=targets, check_simulator=None)
        whole = StageFit(stage, problem, settings, runner, budgets[position], seed)
        whole.run(None)
        return whole.estimate

    rows = []
    with threadpool_limits(limits=1):
        for truth in np.flatnonzero(~np.isnan(np.hstack(observations)).any(axis=1)).tolist():
            progress(f"fitting truth {truth + 1} of {truths}")
            earlier = None
            for position, problem in enumerate(problems):
                if (estimate := fit(truth, position, earlier)) is None:
                    raise CascadefitError(f"Too few simulations succeeded: {runner.first_error}")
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


def _observed(problem: Problem, simulated: Array, rng: np.random.Generator) -> Array:
    """Return what the sources would report of each row of statistics: biased, and with error."""
    normal, values = rng.standard_normal(simulated.shape), problem.errors.levelled(simulated)
    for bias in problem.errors.biases:
        if not bias.trend_only:
            drawn, part = rng.standard_normal((len(values), 1)) * bias.sds, values[:, bias.rows]
            values[:, bias.rows] = part * np.exp(drawn) if bias.factor else part + drawn
    for row, draws in zip(values, normal, strict=True):
        if not np.isnan(row).any():
            row += Errors(_with_values(problem.targets, row)).of_reports(draws)
    return values


def _with_values(targets: Sequence[Target], values: Array) -> list[Target]:
    """Return the targets with other values. The error of a series follows its value."""
    return [
        replace(each, value=value, sd=each.sd_at(value) or each.sd)
        if each.error_from == "series"
        else replace(each, value=value, error_from="sd")
        for each, value in zip(targets, values.tolist(), strict=True)
    ]


def _shared_bank(
    stage: Stage, problem: Problem, size: int, runner: Runner, seed: int, tick: Callable[..., None]
) -> Bank:
    label, count, own = f"{stage.name}/prior", len(problem.space.names), len(stage.priors)
    scores = generator(seed, label).standard_normal((size, count))
    repeats = np.arange(size) % REPEAT_EVERY == REPEAT_EVERY - 1
    scores[repeats] = scores[np.flatnonzero(repeats) - 1]
    statistics = runner.run(label, stage.simulator, problem, scores, tick)
    bank = Bank([Batch.of(problem, Proposal.prior(count - own, own), scores, statistics, repeats)])
    if bank.succeeded.sum() < LEAST_SIMULATIONS:
        raise CascadefitError(f"Too few simulations succeeded: {runner.first_error}")
    return bank


def _from_bank(problem: Problem, bank: Bank, rng: np.random.Generator) -> Estimate:
    """Fit as a calibration does, refitting the emulator until it is centred on its posterior."""
    estimate = by_adjustment(problem, bank, rng)
    for _ in range(3):
        before = estimate.particles
        region = region_of(problem, estimate, 2.0, rng)
        estimate = by_emulation(problem, bank, region, rng, final=False)
        after = estimate.particles
        if (np.abs(after.mean - before.mean) < 1.5 * before.sd).all() and (
            after.sd > before.sd / 2
        ).all():
            break
    return estimate


def _ranks(truth: int, true: Array, space: Space, first: int, estimate: Estimate) -> list[tuple]:
    particles = estimate.particles
    values = space.values(particles.scores)
    true_values = space.values(true[None, : len(space.names)])[0]
    return [
        (
            truth + 1,
            space.names[i],
            true_values[i],
            min(1.0, particles.weights @ (particles.scores[:, i] < true[i])),
            *weighted_quantile(values[:, i], particles.weights, [0.5, 0.05, 0.95]),
            particles.sd[i],
            estimate.method,
        )
        for i in range(first, len(space.names))
    ]
