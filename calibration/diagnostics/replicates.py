"""For each posterior draw, a replicate of the data and the log likelihood of each target.

Both need the statistics at the draw itself, which was never simulated. So an emulator is fitted to
the stored simulations, around the posterior. One run's likelihood would not do in its place: the
posterior is of the parameters alone, with the simulator's noise averaged out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ...targets.target import Target
from ..emulator.emulator import Emulator
from ..emulator.feasibility import BLOWN_UP
from ..emulator.surface import fit_surface
from ..observation.likelihood import Likelihood
from ..observation.prediction import Reports
from ..problem import Dataset
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import Array

#: The emulator is most exact within this multiple of the posterior's variance.
WIDENING = 3.0
#: A draw's run takes its noise from one of this many simulations, the nearest to the draw.
NEIGHBOURS = 40
#: A held-out target is predicted if this share of the simulations have it.
LEAST_KNOWN = 0.9


class Replicator:
    """A stage's simulations, as they bear on draws `z` of its `posterior`."""

    def __init__(self, data: Dataset, posterior: Particles, rng: np.random.Generator) -> None:
        self._data, self._rng = data, rng
        self._is_noisy = data.problem.noise_share == 1 and not data.is_deterministic
        problem = replace(data.problem, noise_share=1.0) if data.is_deterministic else data.problem
        region = Proposal.fit(posterior.z, posterior.weights, problem.given, rng)
        self._emulator = Emulator(problem, data, region.widened(WIDENING), rng)

    @property
    def is_normal(self) -> bool:
        """Whether `log_likelihood` is right to take the simulator's noise as normal."""
        return not self._emulator.networks and self._emulator.density_ratio is None

    def log_likelihood(self, z: Array) -> Array:
        """Return each fitted target's synthetic log likelihood, given the stage's other targets."""
        emulator, problem = self._emulator, self._data.problem
        means, gaussian = emulator.mean(z), emulator.gaussian
        variances = gaussian.variances(emulator.inputs(z), means)[0]
        terms = problem.likelihood.conditionals(
            means, problem.errors(z), gaussian.covariance, variances
        )
        for i, count in emulator.counts.items():  # Its likelihood is relative to the best count's.
            best = np.array([[count.end + count.step * count.matches.argmax()]])
            largest = Likelihood([problem.targets[i]]).pointwise(best)[0, 0]
            terms[:, i] = count.log_likelihood(means[:, i]) + largest
        return terms

    def replicates(self, z: Array, targets: Sequence[Target]) -> Array:
        """Return what the sources would report of the stage's `targets`, held-out ones included.

        A report inside a range or a censored interval has the target's value, as the real one has.
        A held-out target that too few simulations have is NaN.
        """
        problem, statistics = self._data.problem, self._statistics(z, targets)
        errors, names = problem.errors(z), problem.likelihood.error_names
        unknown = {} if errors is None else dict(zip(names, errors.T, strict=True))
        reports = Reports(targets, statistics, unknown).sample(statistics, self._rng)
        for column, target in zip(reports.T, targets, strict=True):
            if target.censored:
                lower = -np.inf if target.lower is None else target.lower
                upper = np.inf if target.upper is None else target.upper
                column[(lower <= column) & (column <= upper)] = target.value
        return reports

    def _statistics(self, z: Array, targets: Sequence[Target]) -> Array:
        """Return what the targets observe at each draw: the expected statistics, or one run's."""
        data, emulator = self._data, self._emulator
        runs, feasible = (
            data.means([x.name for x in targets]),
            emulator.degenerate.feasible(data.raw),
        )
        held = np.array([each.held_out for each in targets])
        runs[:, ~held] = data.raw
        known = np.isfinite(runs[feasible]).mean(axis=0) >= LEAST_KNOWN
        runs, held = runs[:, known], held[known]
        whole = data.succeeded & np.isfinite(runs).all(axis=1)
        middle = np.median(runs[whole & feasible & (emulator.mahalanobis <= 1)], axis=0)
        sd = Likelihood(targets).sd_at_level(_widened(middle, known))[known]
        gaps = np.abs(runs - middle)
        reach = BLOWN_UP * (np.quantile(gaps[whole], 0.7, axis=0) + sd)
        rows = whole & feasible & (gaps <= reach)[:, held].all(axis=1)
        acts = ~np.isin(np.arange(z.shape[1]), data.problem.error_columns)
        inputs, at = emulator.inputs(data.z) * acts, emulator.inputs(z) * acts
        surface = fit_surface(inputs[rows], runs[rows], emulator.mahalanobis[rows], sd, self._rng)
        values = surface(at)[0]
        if self._is_noisy:
            # A neighbour gives the noise. One that died out or blew up is taken as it is.
            others, means = np.flatnonzero(whole), np.full_like(runs, np.nan)
            means[rows] = surface.left_out
            picked = others[self._neighbours(at, inputs[others])]
            values = np.where(rows[picked, None], values + (runs - means)[picked], runs[picked])
            values = np.where((runs[whole] % 1 == 0).all(axis=0), values.round(), values)
            values = np.clip(values, runs[whole].min(axis=0), runs[whole].max(axis=0))
        return _widened(values, known)

    def _neighbours(self, at: Array, among: Array) -> Array:
        """Return for each row of `at` the position of one of its nearest rows `among` others."""
        ranks = self._rng.integers(min(NEIGHBOURS, len(among) // 4 + 1), size=len(at))
        pairs = zip(at, ranks, strict=True)
        return np.array([np.argpartition(cdist([x], among)[0], rank)[rank] for x, rank in pairs])


def _widened(values: Array, known: Array) -> Array:
    """Return values of the `known` targets in a table of all, in which the others are NaN."""
    table = np.full((*values.shape[:-1], len(known)), np.nan)
    table[..., known] = values
    return table
