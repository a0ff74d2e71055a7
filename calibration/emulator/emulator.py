"""The emulator: a posterior density whose likelihood is learned from the simulations."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from ..observation.covariance import whitener_of
from ..observation.likelihood import Likelihood
from ..priors.space import log_prior
from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import Array
from .compared_surface import ComparedSurface, without
from .counts import SmallCount
from .density_network import DensityNetwork
from .density_ratio import DensityRatio
from .feasibility import DegenerateRuns, FeasibilityClassifier
from .gaussian import GaussianApproximation
from .noise_shape import fit_corrections
from .surface import Surface, fit_surface
from .variance_correction import VarianceCorrection

#: The Gaussian is corrected if the residuals are over this share of some target's variance ...
NOISE_MATTERS = 0.15
#: ... and there are this many runs up to this `mahalanobis` distance.
LEAST_RUNS, LEARNING_REACH = 120, 3.0
#: Each run is learned from with up to this many draws of the observation error.
VERSIONS = 16
#: To guide Hamiltonian moves, the ends of a range are blurred by this share of its sd.
GUIDING_BLUR = 0.15
#: The log density of a set that breaks a constraint. It is finite, so that differences are too.
FORBIDDEN = -1e30
#: A confined posterior falls off from this far beyond the simulations, in the region's sd.
MARGIN = 0.25


class Emulator:
    """The log posterior density of a stage's own coordinates, up to a constant.

    Its core is the synthetic likelihood ``N(y; mean(theta), C + noise(theta))`` (Wood 2010), where
    C is the covariance of the targets' errors. It learns from every simulation, wherever that was
    proposed, and is most exact in `region`. If it is `confined`, the density falls off beyond the
    range that the simulations cover in any parameter, since nothing has tested it there.

    Attributes
    ----------
    surface, gaussian
        The statistics' means on the likelihood's scale, and the Gaussian of the targets about them.
    counts, is_normal
        The distributions of small counts, by column; and which columns are neither such counts nor
        censored.
    networks
        Density estimators that correct the Gaussian. The likelihood takes their geometric mean.
    feasibility, density_ratio, variance_correction
        Further factors of the likelihood, each None where it is not needed.
    mahalanobis
        For each simulation: 1 in the region, and its relative squared distance outside.
    residuals
        Those of the runs in the region, with observation error, whitened as the Gaussian has it.
    censored_residuals
        The same of each censored target whose noise matters, by column.
    is_filled
        Whether the region held enough runs as it was given.
    is_smoothed
        Whether `with_gradient` leaves out sharp edges that the density has.
    """

    def __init__(
        self,
        problem: Problem,
        data: Dataset,
        region: Proposal,
        rng: np.random.Generator,
        *,
        confined: bool = False,
    ) -> None:
        self.problem, likelihood = problem, problem.likelihood
        self.degenerate = DegenerateRuns.find(problem, data)
        feasible = self.degenerate.feasible(data.raw)
        acts = ~np.isin(problem.space.names, [*problem.inert, *problem.space.derived])
        acts[problem.error_columns] = False
        if not acts.all():
            region = region.marginal(acts[problem.given :])
        self._acts = acts.copy()
        mahalanobis, self.is_filled = _mahalanobis(data.z[:, acts], feasible, region)
        self.mahalanobis, self._design = mahalanobis, data.z[feasible & (mahalanobis <= 1)][:, acts]
        unscaled, near = problem.space.inputs(data.z)[0], feasible & (mahalanobis <= 1)
        self._centre, spread = unscaled[near].mean(axis=0), unscaled[near].std(axis=0)
        self._own_spread = np.where(spread > 0, spread, unscaled.std(axis=0) + 1e-9)
        acts[problem.error_columns] = True
        self._spread = np.where(acts, self._own_spread, np.inf)
        inputs = self.inputs(data.z)
        is_own = np.arange(len(acts)) >= problem.given
        is_own[problem.error_columns] = False
        self._range = np.where(
            is_own, [inputs.min(axis=0), inputs.max(axis=0)], [[-np.inf], [np.inf]]
        )
        self._is_confined = confined
        self.feasibility = None
        if not feasible.all():
            self.feasibility = FeasibilityClassifier.fit(inputs, feasible, mahalanobis)

        inputs, mahalanobis, near = inputs[feasible], mahalanobis[feasible], near[feasible]
        values = self._fit(data, feasible, inputs, mahalanobis, rng)
        is_count = np.isin(np.arange(len(problem.sd)), list(self.counts))
        self.is_normal = ~is_count & ~likelihood.censored
        covariance = self.gaussian.covariance
        self._whitener, scale = (
            whitener_of(covariance, self.is_normal),
            covariance.diagonal() ** 0.5,
        )
        whitener, self._censored = self._whitener / scale[:, None], None
        self._is_censored = rows = likelihood.censored & ~is_count
        if rows.any():
            self._censored = likelihood.censored_part(whitener, covariance, rows)
            self._blur = (
                GUIDING_BLUR * np.sqrt(likelihood.flat / (scale**2 - likelihood.flat))[rows]
            )
        has_edges = self._censored and (self._censored.is_correlated or self._blur.any())
        self.is_smoothed = bool(has_edges or problem.space.constraints)

        self.variance_correction = None
        if problem.noise_share < 1:  # Beside the noise of a run, the error of the means is nothing.
            self.variance_correction = VarianceCorrection.fit(
                self.surface, inputs[near][-1500:], whitener
            )
        self.networks: list[DensityNetwork] = []
        self.density_ratio: DensityRatio | None = None
        self.residuals = np.empty((0, self.is_normal.sum()))
        self.censored_residuals: dict[int, Array] = {}
        matters = 1 - problem.sd**2 / self.gaussian.scatter > NOISE_MATTERS
        if problem.noise_share == 1 and (matters & ~is_count).any():
            rows = mahalanobis <= LEARNING_REACH
            means = self.surface.left_out[rows]
            self._correct(inputs[rows], values[rows], means, near[rows], matters, rng)

    def _fit(
        self,
        data: Dataset,
        rows: Array,
        inputs: Array,
        mahalanobis: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Fit the means, the Gaussian and the small counts, and return the runs on their scale.

        The likelihood of a noisy run is averaged over runs, so each is compared before the fit.
        Otherwise the means are fitted first, as they are smoother in the simulator's own terms.
        """
        problem, likelihood, near = self.problem, self.problem.likelihood, mahalanobis <= 1
        raw, pairs, errors = data.raw[rows], data.pairs(rows), problem.error_columns
        is_noisy = problem.noise_share == 1 and not data.is_deterministic
        self.surface: Surface | ComparedSurface
        self.counts: dict[int, SmallCount] = {}
        if not likelihood.is_linear and (errors or not is_noisy):
            sd = likelihood.sd_at_level(np.median(raw[near], axis=0))
            fitted = fit_surface(without(inputs, errors), raw, mahalanobis, sd, rng)
            self.surface = ComparedSurface(fitted, likelihood, inputs, errors, self._errors)
            values = self.surface.linearised(inputs, fitted.left_out, raw)
            self.gaussian = GaussianApproximation(
                problem, self.surface, inputs, values, mahalanobis, pairs
            )
            return values

        def fit(as_counts: Array) -> Array:
            values = np.where(as_counts, raw, data.statistics[rows])
            self.surface = fit_surface(inputs, values, mahalanobis, problem.sd, rng)
            self.gaussian = GaussianApproximation(
                problem, self.surface, inputs, values, mahalanobis, pairs
            )
            return values

        grids = {
            i: grid
            for i in np.flatnonzero(likelihood.alone & is_noisy).tolist()
            if (grid := SmallCount.on_grid(raw[near, i], Likelihood([problem.targets[i]])))
        }
        columns = np.arange(len(problem.sd))
        values = fit(np.isin(columns, list(grids)))
        # A count's own distribution can replace the normal only if it stands alone.
        alone = np.abs(self.gaussian.correlation - np.eye(len(columns))).max(axis=0) < 0.2
        for i, grid in grids.items():
            if alone[i] and (count := grid.fitted(raw[near, i], self.surface.left_out[near, i])):
                self.counts[i] = count
        if any(i not in self.counts and not likelihood.is_plain[i] for i in grids):
            values = fit(np.isin(columns, list(self.counts)))
        return values

    def _correct(
        self,
        inputs: Array,
        values: Array,
        means: Array,
        near: Array,
        matters: Array,
        rng: np.random.Generator,
    ) -> None:
        """Keep the residuals for the checks, and learn what the Gaussian lacks."""
        problem, normal = self.problem, self.is_normal
        shape = (max(1, min(VERSIONS, 500 // len(problem.sd))), *values.shape)
        seen = values + problem.likelihood.draw(shape[:-1], rng)
        sds = np.broadcast_to(np.sqrt(self.gaussian.variances(inputs, means)[0]), values.shape)
        standard = ((seen[0] - means) / sds)[near]
        self.residuals = standard @ self._whitener
        censored = np.flatnonzero(matters & self._is_censored).tolist()
        self.censored_residuals = {i: standard[:, i] for i in censored}
        if len(values) >= LEAST_RUNS and (matters & normal).any():
            gaps, centres = ((each - problem.observed)[..., normal] for each in (seen, means))
            self.networks, self.density_ratio = fit_corrections(
                inputs, gaps, centres, sds[:, normal], self._whitener[normal], rng
            )

    def _errors(self, inputs: Array) -> Array | None:
        """Return the values of the unknown errors among some inputs."""
        if not (columns := self.problem.error_columns):
            return None
        unscaled = inputs[:, columns] * self._spread[columns] + self._centre[columns]
        is_log = [self.problem.space.priors[i].logarithmic for i in columns]
        return np.where(is_log, np.exp(np.minimum(unscaled, 700)), np.maximum(unscaled, 1e-12))

    def on_its_scale(self, z: Array, raw: Array) -> Array:
        """Return the statistics of runs at `z`, on the scale of `mean`."""
        if isinstance(self.surface, ComparedSurface):
            inputs = self.inputs(z)
            return self.surface.linearised(inputs, self.surface.raw_means(inputs), raw)
        is_count = np.isin(np.arange(raw.shape[1]), list(self.counts))
        return np.where(is_count, raw, self.problem.likelihood.compared(raw))

    def inputs(self, z: Array) -> Array:
        """Return the parameters on the scale of the fit, where the region has unit spread.

        An inert one is always 0.
        """
        return (self.problem.space.inputs(z)[0] - self._centre) / self._spread

    def all_inputs(self, z: Array) -> Array:
        """Return `inputs` with the inert parameters, which can move held-out targets."""
        return (self.problem.space.inputs(z)[0] - self._centre) / self._own_spread

    def mean(self, z: Array) -> Array:
        """Return each statistic's mean, among feasible runs."""
        return self.surface(self.inputs(z))[0]

    def is_centred(self, posterior: Particles) -> bool:
        """Whether the simulations in the region lie on all sides of a posterior."""
        design, size = self._design, self._acts.sum()
        gaps, sds = posterior.mean[self._acts] - design.mean(axis=0), design.std(axis=0)
        covariance = np.atleast_2d(np.cov(design.T)) + 1e-12 * np.eye(size)
        is_central = (np.abs(gaps) < sds).all() and gaps @ np.linalg.solve(
            covariance, gaps
        ) < 1 + size / 4
        return bool(is_central and (sds > 0.75 * posterior.sd[self._acts]).all())

    def beyond_simulations(self, z: Array) -> Array:
        """Return, for each parameter, the share of draws outside the range that was simulated."""
        inputs = self.inputs(z)
        return (inputs != np.clip(inputs, *self._range)).mean(axis=0)

    def _confinement(self, inputs: Array) -> tuple[Array, Array]:
        excess = inputs - np.clip(inputs, self._range[0] - MARGIN, self._range[1] + MARGIN)
        return -0.5 * ((excess / MARGIN) ** 2).sum(axis=1), -excess / MARGIN**2

    def feasible_probability(self, z: Array) -> Array:
        """Return the probability that a run neither fails nor is degenerate."""
        return np.exp(self.feasibility(self.inputs(z))[0]) if self.feasibility else np.ones(len(z))

    def raw_mean(self, z: Array) -> Array:
        """Return the means in the simulator's own terms, where targets observe expected values."""
        if isinstance(self.surface, ComparedSurface):
            return self.surface.raw_means(self.inputs(z))
        return self.mean(z)

    def slopes(self, z: Array) -> Array:
        """Return the means' gradients in the own coordinates, by set, statistic and parameter."""
        stretch = self.problem.space.inputs(z)[1] / self._spread
        slopes = self.surface.slopes(self.inputs(z)) * stretch[:, None]
        return slopes[..., self.problem.given :]

    def by_member(self, inputs: Array, means: Array) -> Array:
        """Return what the log likelihood would gain if each estimator had only one network."""
        standard = (self.problem.observed - means) / np.sqrt(
            self.gaussian.variances(inputs, means)[0]
        )
        networks = np.array(
            [network.by_member(inputs, standard @ self._whitener) for network in self.networks]
        )
        return (networks - np.logaddexp.reduce(networks, axis=1, keepdims=True)).mean(axis=0)

    def __call__(self, z: Array) -> Array:
        inputs = self.inputs(z)
        prior = log_prior(z[:, self.problem.given :])
        total = prior + self.log_likelihood(inputs, self.surface(inputs)[0], exact=True)[0]
        return np.where(self.problem.space.allows(z), total, FORBIDDEN)

    def with_gradient(self, z: Array) -> tuple[Array, Array]:
        """Return the log density, and its gradient in the own coordinates."""
        raw, stretch = self.problem.space.inputs(z)
        inputs, given = (raw - self._centre) / self._spread, self.problem.given
        means, backward = self.surface(inputs)
        total, by_input, by_mean = self.log_likelihood(inputs, means)
        gradient = (by_input + backward(by_mean)) * stretch / self._spread - z
        return total + log_prior(z[:, given:]), gradient[:, given:]

    def log_likelihood(
        self, inputs: Array, means: Array, *, exact: bool = False
    ) -> tuple[Array, Array, Array]:
        """Return the log likelihood of the targets, and its gradients in both arguments.

        If `exact`, the censored targets are not smoothed, and the gradients leave them out.
        """
        variances, backward = self.gaussian.variances(inputs, means)
        sds = np.sqrt(variances)
        standard = (self.problem.observed - means) / sds
        white = standard @ self._whitener
        total, by_white = -0.5 * (white**2).sum(axis=1) - np.log(sds) @ self.is_normal, -white
        by_input, by_mean, by_variance = np.zeros_like(inputs), *np.zeros((2, *means.shape))
        for network in self.networks:
            gain, direct, change = (part / len(self.networks) for part in network(inputs, white))
            total, by_input, by_white = total + gain, by_input + direct, by_white + change
        if self._censored is not None:
            likelihood, rows = self.problem.likelihood, self._is_censored
            sd = np.sqrt(variances - likelihood.flat)[..., rows]
            lower, upper = ((x - means)[:, rows] / sd for x in (likelihood.lower, likelihood.upper))
            if exact:
                total = total + self._censored.log_prob(white, lower, upper)
            else:
                gain, by_lower, by_upper = self._censored.smoothed(white, lower, upper, self._blur)
                total, by_end = total + gain, by_lower + by_upper
                by_white = by_white - by_end @ self._censored.cross.T
                by_mean[:, rows] = -by_end / sd
                by_variance[:, rows] = -0.5 * (by_lower * lower + by_upper * upper) / sd**2
        by_standard = by_white @ self._whitener.T
        by_mean -= by_standard / sds
        if backward is not None:
            by_variance -= 0.5 * (by_standard * standard + self.is_normal) / variances
            direct, through_mean = backward(by_variance)
            by_input, by_mean = by_input + direct, by_mean + through_mean
        for i, count in self.counts.items():
            gain, by_mean[:, i] = count.with_slope(means[:, i])
            total = total + gain
        factors: list[Callable[[Array], tuple[Array, Array]] | None]
        factors = [self.feasibility, self.density_ratio, self.variance_correction]
        if self._is_confined:
            factors.append(self._confinement)
        if isinstance(self.surface, ComparedSurface) and self.problem.error_columns:
            factors.append(self.surface.log_normaliser)
        for factor in filter(None, factors):
            gain, direct = factor(inputs)
            total, by_input = total + gain, by_input + direct
        return total, by_input, by_mean


def _mahalanobis(z: Array, feasible: Array, region: Proposal) -> tuple[Array, bool]:
    """Return 1 in the region and the relative squared distance outside, and if it is filled.

    A region that holds too few runs is widened until it has enough.
    """
    distances = region.squared_distances(z).min(axis=0)
    enough = min(feasible.sum(), max(8 * (z.shape[1] + 1), 50))
    edge, needed = (
        stats.chi2.ppf(0.9, region.means.shape[1]),
        np.sort(distances[feasible])[enough - 1],
    )
    return np.clip(distances / max(edge, needed), 1, 1e6), needed <= edge
