"""The emulator: a posterior density whose likelihood is learned from the simulations."""

import numpy as np
from scipy import stats

from ..priors.space import log_prior
from ..problem import Dataset, Problem
from ..samplers.proposal import Proposal
from ..weights import Array
from .counts import SmallCount
from .density_network import DensityNetwork, fit_density_networks
from .density_ratio import CONTRASTS, DensityRatio, contrastive_score
from .feasibility import DegenerateRuns, FeasibilityClassifier
from .gaussian import GaussianApproximation
from .network import MEMBERS, folds
from .surface import fit_surface
from .variance_correction import VarianceCorrection

#: The Gaussian is corrected if the residuals are over this share of some target's variance ...
NOISE_MATTERS = 0.15
#: ... and there are this many runs up to this `mahalanobis` distance.
LEAST_RUNS, LEARNING_REACH = 120, 3.0
#: Each run is learned from with up to this many draws of the observation error.
VERSIONS = 16
#: Two density estimators are blended, unless one has a contrastive score this much higher, in nats.
BLEND_UNLESS = 0.03


class Emulator:
    """The log posterior density of a stage's own coordinates, up to a constant.

    Its core is the synthetic likelihood ``N(y; mean(theta), C + noise(theta))`` (Wood 2010), where
    C is the covariance of the targets' errors.
    It learns from every simulation, wherever that was proposed, and is most exact in `region`.

    Attributes
    ----------
    surface, gaussian
        The statistics' means, and the Gaussian of the targets about them.
    counts, is_normal
        The distributions of small counts, by column; and which columns are not such counts.
    networks
        Density estimators that correct the Gaussian. The likelihood takes their geometric mean.
    feasibility, density_ratio, variance_correction
        Further factors of the likelihood, each None where it is not needed.
    mahalanobis
        For each simulation: 1 in the region, and its relative squared distance outside.
    residuals
        Those of the runs in the region, with observation error, whitened as the Gaussian has it.
    """

    def __init__(
        self, problem: Problem, data: Dataset, region: Proposal, rng: np.random.Generator
    ) -> None:
        self.problem, observes_runs = problem, problem.noise_share == 1
        z, values = data.z, data.statistics
        self.degenerate = DegenerateRuns.find(problem, data)
        feasible = self.degenerate.feasible(values)
        acts = ~np.isin(problem.space.names, problem.inert)
        if not acts.all():
            region = region.marginal(acts[problem.given :])
        self.mahalanobis = mahalanobis = _mahalanobis(z[:, acts], feasible, region)
        raw, near = problem.space.inputs(z)[0], feasible & (mahalanobis <= 1)
        self._centre, spread = raw[near].mean(axis=0), raw[near].std(axis=0)
        self._own_spread = np.where(spread > 0, spread, raw.std(axis=0) + 1e-9)
        self._spread = np.where(acts, self._own_spread, np.inf)
        inputs = self.inputs(z)
        self.feasibility = (
            None if feasible.all() else FeasibilityClassifier.fit(inputs, feasible, mahalanobis)
        )

        inputs, values, mahalanobis, near = (
            x[feasible] for x in (inputs, values, mahalanobis, near)
        )
        self.surface = fit_surface(inputs, values, mahalanobis, problem.sd, rng)
        self.gaussian = GaussianApproximation(
            problem, self.surface, inputs, values, mahalanobis, data.pairs(feasible)
        )
        # A count's own distribution can replace the normal only if it stands alone.
        alone = np.abs(self.gaussian.correlation - np.eye(len(problem.sd))).max(axis=0) < 0.2
        alone &= problem.likelihood.alone
        self.counts = {
            i: count
            for i, target in enumerate(problem.targets)
            if alone[i] and observes_runs
            if (count := SmallCount.find(values[near, i], self.surface.left_out[near, i], target))
        }
        self.is_normal = np.array([i not in self.counts for i in range(len(problem.sd))])
        self._whitener = self.gaussian.whitener(self.is_normal)

        self.variance_correction = None
        if not observes_runs:  # Beside the noise of a run, the error of the means is nothing.
            whitener = self._whitener / np.sqrt(self.gaussian.covariance.diagonal())[:, None]
            self.variance_correction = VarianceCorrection.fit(
                self.surface, inputs[near][-1500:], whitener
            )
        self.networks: list[DensityNetwork] = []
        self.density_ratio: DensityRatio | None = None
        self.residuals = np.empty((0, self.is_normal.sum()))
        matters = 1 - problem.sd**2 / self.gaussian.scatter > NOISE_MATTERS
        if observes_runs and (matters & self.is_normal).any():
            rows = mahalanobis <= LEARNING_REACH
            self._correct(inputs[rows], values[rows], self.surface.left_out[rows], near[rows], rng)

    def _correct(
        self, inputs: Array, values: Array, means: Array, near: Array, rng: np.random.Generator
    ) -> None:
        """Learn what the Gaussian lacks: first the noise's shape, and then a density ratio."""
        problem = self.problem
        shape = (max(1, min(VERSIONS, 500 // len(problem.sd))), *values.shape)
        seen = values + problem.likelihood.draw(shape[:-1], rng)
        sds = np.broadcast_to(np.sqrt(self.gaussian.variances(inputs, means)[0]), values.shape)
        residuals = (seen - means) / sds @ self._whitener
        self.residuals = residuals[0, near]
        if len(values) < LEAST_RUNS:
            return
        held = folds(len(values), rng)
        gaps = (seen - problem.observed)[:, :, self.is_normal]
        gaps = np.arcsinh(gaps / np.ptp(np.quantile(gaps[0], [0.1, 0.9], axis=0), axis=0))
        networks = fit_density_networks(inputs, gaps, residuals, held, rng)

        def crossed(member: int, rows: Array) -> list[Array]:
            """Return each run's log likelihood at every set in its block, and the changes."""
            white = (seen[0, rows, None] - means[rows]) / sds[rows] @ self._whitener
            changes = [
                network.crossed(member, inputs[rows], gaps[0, rows], white) for network in networks
            ]
            return [-0.5 * (white**2).sum(axis=2) - np.log(sds[rows]) @ self.is_normal, *changes]

        # A block's runs are judged by the networks that were trained without them.
        count = -(-held.shape[1] // CONTRASTS)
        blocks = held[:, : held.shape[1] // count * count].reshape(MEMBERS * count, -1)
        offsets, *changes = np.stack([crossed(i // count, x) for i, x in enumerate(blocks)], axis=1)
        if networks:
            options = [list(range(len(networks))), *([i] for i in range(len(networks)))]
            totals = [offsets + np.mean([changes[i] for i in each], axis=0) for each in options]
            skills = np.array([contrastive_score(total) for total in totals])
            best = int(np.argmax(skills >= skills.max() - BLEND_UNLESS))
            self.networks, offsets = [networks[i] for i in options[best]], totals[best]
        caution = 1.0 if networks else 2.0  # Noise that looks normal probably needs no correction.
        self.density_ratio = DensityRatio.fit(
            inputs[blocks], offsets, gaps[0, blocks], caution, rng
        )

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
        return prior + self.log_likelihood(inputs, self.surface(inputs)[0])[0]

    def with_gradient(self, z: Array) -> tuple[Array, Array]:
        """Return the log density, and its gradient in the own coordinates."""
        raw, stretch = self.problem.space.inputs(z)
        inputs, given = (raw - self._centre) / self._spread, self.problem.given
        means, backward = self.surface(inputs)
        total, by_input, by_mean = self.log_likelihood(inputs, means)
        gradient = (by_input + backward(by_mean)) * stretch / self._spread - z
        return total + log_prior(z[:, given:]), gradient[:, given:]

    def log_likelihood(self, inputs: Array, means: Array) -> tuple[Array, Array, Array]:
        """Return the log likelihood of the targets, and its gradients in both arguments."""
        variances, backward = self.gaussian.variances(inputs, means)
        sds = np.sqrt(variances)
        standard = (self.problem.observed - means) / sds
        white = standard @ self._whitener
        total, by_white = -0.5 * (white**2).sum(axis=1) - np.log(sds) @ self.is_normal, -white
        by_input = np.zeros_like(inputs)
        for network in self.networks:
            gain, direct, change = (part / len(self.networks) for part in network(inputs, white))
            total, by_input, by_white = total + gain, by_input + direct, by_white + change
        by_standard = by_white @ self._whitener.T
        by_mean = -by_standard / sds
        if backward is not None:
            direct, through_mean = backward(
                -0.5 * (by_standard * standard + self.is_normal) / variances
            )
            by_input, by_mean = by_input + direct, by_mean + through_mean
        for i, count in self.counts.items():
            factor_value, by_mean[:, i] = count.with_slope(means[:, i])
            total = total + factor_value
        for factor in (self.feasibility, self.density_ratio, self.variance_correction):
            if factor is not None:
                factor_value, direct = factor(inputs)
                total, by_input = total + factor_value, by_input + direct
        return total, by_input, by_mean


def _mahalanobis(z: Array, feasible: Array, region: Proposal) -> Array:
    """Return 1 in the region, widened until it holds enough runs, and then the squared distance."""
    distances = region.squared_distances(z).min(axis=0)
    enough = min(feasible.sum(), max(8 * (z.shape[1] + 1), 50))
    edge = max(stats.chi2.ppf(0.9, region.means.shape[1]), np.sort(distances[feasible])[enough - 1])
    return np.clip(distances / edge, 1, 1e6)
