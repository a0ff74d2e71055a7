"""Each target beside what the posterior predicts for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...targets.errors.series import described_limits
from ...targets.target import Target
from ..emulator.emulator import Emulator
from ..emulator.feasibility import BLOWN_UP
from ..emulator.surface import fit_surface
from ..methods.state import StageState
from ..observation import prediction
from ..observation.likelihood import Likelihood
from ..observation.prediction import LEVELS, Reports, sized
from ..stages import Stage
from ..weights import Array, generator

COLUMNS = ["target", "observed", "sd", "median", "lower", "upper", "held_out", "stage", "basis"]
COLUMNS += ["predicted_lower", "predicted_upper", "predicted_median", "p_value", "interval_score"]
COLUMNS += ["limits"]
#: An unfinished check counts once it has this many runs.
LEAST_RUNS = 10
DRAWS = 500


@dataclass(frozen=True)
class Simulated:
    """A posterior's statistics, with a column for each of the stage's targets; NaN if unknown.

    Attributes
    ----------
    basis
        Where the `runs` are from: "fresh" simulations, or the "emulator".
    means
        Draws of the expected values, `levelled`, if those are what the targets observe.
    """

    basis: str
    runs: Array
    means: Array | None
    reports: Reports

    @classmethod
    def of(cls, fit: StageState) -> "Simulated | None":
        """Return those of a stage, or None if there is nothing yet to base them on."""
        if fit.estimate is None:
            return None
        emulated, rng, targets = fit.estimate.shown_emulated, fit.rng("table"), fit.stage.targets
        emulator = emulated.emulator if emulated else None
        z = fit.estimate.particles.draw(DRAWS, rng)
        fitted = np.array([not each.held_out for each in targets])

        def widened(statistics: Array) -> Array:
            table = np.full((len(statistics), len(targets)), np.nan)
            table[:, fitted] = statistics
            return table

        if len(fit.predictive) >= (1 if fit.finished else LEAST_RUNS):
            fresh = fit.predictive.reindex(columns=[each.name for each in targets])
            runs, basis = fresh.to_numpy(float), "fresh"
            runs = np.where(np.isfinite(runs), runs, np.nan)
        elif emulator is not None and not emulator.degenerate.piles:
            centres = emulator.mean(z)
            sds = np.sqrt(emulator.gaussian.run_variances(emulator.inputs(z), centres))
            runs, basis = widened(_restored(fit, emulator, rng.normal(centres, sds))), "emulator"
        else:
            return None
        means = None
        if emulator is not None and emulator.problem.noise_share == 0:
            means = widened(fit.problem.likelihood.levelled(emulator.raw_mean(z)))
            if basis == "fresh" and not fitted.all():
                means[:, ~fitted] = _held_out_means(fit, emulator, z, rng)
        errors, names = fit.problem.errors(z), fit.problem.likelihood.error_names
        unknown = {} if errors is None else dict(zip(names, errors.T, strict=True))
        return cls(
            basis, runs, means, Reports(targets, runs, unknown, fit.problem.noise_share == 0)
        )


def _restored(fit: StageState, emulator: Emulator, drawn: Array) -> Array:
    """Return draws on the emulator's scale in the simulator's terms, by matching quantiles."""
    likelihood, data = fit.problem.likelihood, fit.data
    if likelihood.is_linear:
        return drawn
    rows = emulator.degenerate.feasible(data.raw)
    ours = np.sort(emulator.on_its_scale(data.z[rows], data.raw[rows]), axis=0)
    theirs = np.sort(likelihood.levelled(data.raw[rows]), axis=0)
    return np.column_stack([np.interp(*x) for x in zip(drawn.T, ours.T, theirs.T, strict=True)])


def fit_table(stage: Stage, simulated: Simulated | None) -> pd.DataFrame:
    """Return a row for each of a stage's targets. `simulated` is None if it has no posterior."""
    rows = [
        {"target": each.name, "observed": each.value, "sd": each.sd, "held_out": each.held_out}
        | {"stage": stage.name, "basis": "none", "limits": described_limits(each) or np.nan}
        for each in stage.targets
    ]
    if simulated is not None:
        reports = simulated.reports
        count = prediction.DRAWS if simulated.basis == "fresh" else DRAWS  # Checkpoints are quick.
        centres = reports.centres_of_runs(simulated.runs)
        means = None if simulated.means is None else reports.centres(simulated.means)
        for i, (row, target) in enumerate(zip(rows, stage.targets, strict=True)):
            runs, reported = (
                each[np.isfinite(each)] for each in (simulated.runs.T[i], centres.T[i])
            )
            if not len(runs):
                continue
            row["basis"] = simulated.basis
            # The emulator knows nothing of the model's own level in a trend.
            if simulated.basis == "fresh" or not target.trend_only:
                summary = np.quantile(runs, LEVELS).tolist()
                row |= dict(zip(("median", "lower", "upper"), summary, strict=True))
            if len(reported):
                expected = means[:, i] if means is not None and np.isfinite(means[0, i]) else None
                found = reports.predict(i, reported, expected, generator(0, target.name), count)
                row |= {f"predicted_{x}": getattr(found, x) for x in ("median", "lower", "upper")}
                row |= {"p_value": found.p_value, "interval_score": found.interval_score}
    return pd.DataFrame(rows, columns=COLUMNS)


def _held_out_means(
    fit: StageState, emulator: Emulator, z: Array, rng: np.random.Generator
) -> Array:
    """Return the expected values of held-out targets, from a surface fitted to them alone.

    They are NaN where none can be fitted. Single runs then stand in, which is wider.
    """
    held = np.array([each.held_out for each in fit.stage.targets])
    targets: Sequence[Target] = [each for each in fit.stage.targets if each.held_out]
    runs = fit.data.means([each.name for each in fit.stage.targets])
    runs[:, ~held] = fit.data.raw
    runs[~np.isfinite(runs)] = np.nan
    values = Likelihood(fit.stage.targets).levelled(runs)[:, held]
    feasible = emulator.degenerate.feasible(fit.data.raw)
    near = feasible & (emulator.mahalanobis <= 1)
    means = np.full((len(z), len(targets)), np.nan)
    known = np.isfinite(values[feasible]).mean(axis=0) >= 0.9
    rows = feasible & np.isfinite(values[:, known]).all(axis=1)
    if not (known.any() and (rows & fit.data.from_prior).any()) or (rows & near).sum() < LEAST_RUNS:
        return means
    values = values[:, known]
    middle = np.median(values[rows & near], axis=0)
    gaps = np.abs(values - middle)
    chosen = [target for target, kept in zip(targets, known, strict=True) if kept]
    sd = Likelihood([sized(t, x) for t, x in zip(chosen, middle[:, None], strict=True)]).sd
    # As for the fitted targets, the runs from the prior show how far one usually strays.
    usual = np.quantile(gaps[rows & fit.data.from_prior], 0.7, axis=0)
    rows &= (gaps <= BLOWN_UP * (usual + sd)).all(axis=1)
    if (rows & near).sum() < LEAST_RUNS:
        return means
    inputs = emulator.all_inputs(fit.data.z[rows])
    try:
        surface = fit_surface(inputs, values[rows], emulator.mahalanobis[rows], sd, rng)
    except np.linalg.LinAlgError:
        return means
    means[:, known] = surface(emulator.all_inputs(z))[0]
    return means
