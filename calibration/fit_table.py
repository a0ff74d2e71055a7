"""Each target beside what the posterior predicts for it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from ..targets.target import Target
from .emulation.emulator import Emulator
from .emulation.surface import fit_surface
from .space import Array
from .stage_fit import StageFit
from .stages import Stage

COLUMNS = ["target", "observed", "sd", "median", "lower", "upper", "held_out", "stage", "basis"]
COLUMNS += ["predicted_lower", "predicted_upper"]
#: An unfinished check counts once it has this many runs.
LEAST_RUNS = 10
DRAWS = 500


def fit_table(stage: Stage, fit: StageFit | None) -> pd.DataFrame:
    """Return a row for each of a stage's targets. `fit` is None if it has no posterior yet."""
    runs: dict[str, Array] = {}
    means: dict[str, Array] = {}
    basis = "fresh"
    if fit is not None and fit.estimate is not None:
        emulated, rng = fit.estimate.shown_emulated, fit.rng("table")
        emulator = emulated.emulator if emulated else None
        scores = fit.estimate.particles.draw(DRAWS, rng)
        if len(fit.predictive) >= (1 if fit.finished else LEAST_RUNS):
            fresh = pd.DataFrame(fit.predictive, columns=[each.name for each in stage.targets])
            runs = {str(name): column.to_numpy(float) for name, column in fresh.items()}
        elif emulator is not None and not emulator.dead_ends.piles:
            centres, basis = emulator.mean(scores), "emulator"
            sds = np.sqrt(emulator.law.run_variances(emulator.inputs(scores), centres))
            runs = dict(zip(fit.problem.names, rng.normal(centres, sds).T, strict=True))
        if emulator is not None and emulator.problem.noise_share == 0:
            means = dict(zip(fit.problem.names, emulator.mean(scores).T, strict=True))
            if basis == "fresh" and runs:
                means |= _held_out_means(fit, emulator, scores, rng)

    rows = []
    for target in stage.targets:
        values = runs.get(target.name, np.empty(0))
        values, summary, predicted = values[np.isfinite(values)], [np.nan] * 3, [np.nan] * 2
        if len(values):
            summary = np.quantile(values, [0.5, 0.025, 0.975]).tolist()
            predicted = _predicted(target, values, means.get(target.name))
        where = (target.held_out, stage.name, basis if len(values) else "none")
        rows.append((target.name, target.value, target.sd, *summary, *where, *predicted))
    return pd.DataFrame(rows, columns=COLUMNS)


def _held_out_means(
    fit: StageFit, emulator: Emulator, scores: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """Return the expected values of held-out targets, from a surface fitted to them alone."""
    targets: Sequence[Target] = [each for each in fit.stage.targets if each.held_out]
    values = np.array(fit.held_out, dtype=float)
    usual = np.isfinite(values).sum(axis=0) >= 0.9 * fit.bank.succeeded.sum()
    targets, values = [t for t, kept in zip(targets, usual, strict=True) if kept], values[:, usual]
    rows = np.isfinite(values).all(axis=1)
    if not targets or (emulator.remoteness[rows] <= 1).sum() < LEAST_RUNS:
        return {}
    inputs, sd = emulator.inputs(fit.bank.scores[rows]), np.array([each.sd for each in targets])
    surface = fit_surface(inputs, values[rows], emulator.remoteness[rows], sd, rng)
    means = surface(emulator.inputs(scores))[0].T
    return {target.name: column for target, column in zip(targets, means, strict=True)}


def _predicted(target: Target, runs: Array, means: Array | None) -> list[float]:
    """Return the 95% interval of what the target's source would report.

    If it reports an expected value, the emulator's `means` give only the spread. The centre comes
    from the runs, with its standard error, so that a wrong emulator cannot vouch for itself.
    """
    values, sd = runs, target.sd
    if means is not None:
        values = means - means.mean() + runs.mean()
        sd = np.hypot(sd, runs.std() / np.sqrt(max(len(runs) - 1, 1)))

    def end(level: float) -> float:
        low, high = np.quantile(values, [level / 2, (1 + level) / 2], method="inverted_cdf")
        reach = 3 * sd + 1e-12 * max(abs(low), abs(high))
        return brentq(
            lambda x: ndtr((x - values) / sd).mean() - level,
            low - reach,
            high + reach,
            xtol=1e-6 * sd,
            disp=False,
        )

    return [end(0.025), end(0.975)]
