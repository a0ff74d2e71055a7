"""The emulator: a posterior density whose likelihood is learned from the simulations."""

import numpy as np
from scipy import stats

from ..bank import Bank, Problem
from ..sampling.proposal import Proposal
from ..space import Array, log_prior
from .counts import SmallCount, step_sizes
from .learned import LearnedNoise, learn_laws
from .leeway import Leeway
from .network import MEMBERS, folds
from .normal import NormalLaw
from .surface import fit_surface
from .survival import DeadEnds, Survival
from .tilt import RIVALS, Tilt, telling_apart

#: The normal law is corrected if the residuals are over this share of some target's variance ...
NOISE_MATTERS = 0.15
#: ... and there are this many runs up to this remoteness.
LEAST_RUNS, LEARNING_REACH = 120, 3.0
#: Each run is learned from with up to this many draws of the observation error.
VERSIONS = 16
#: Two learned laws are blended, unless one alone tells runs apart better by this much, in nats.
BLEND_UNLESS = 0.03


class Emulator:
    """The log posterior density of a stage's own scores, up to a constant.

    It learns from every simulation, wherever that was proposed, and is most exact in `region`.

    Attributes
    ----------
    surface, law
        The statistics' means, and the normal law of the targets about them.
    counts, normal
        The laws of small counts, by column; and which columns are not such counts.
    learned
        Laws that correct the normal one. The likelihood takes their geometric mean.
    survival, tilt, leeway
        Further factors of the likelihood, each None where it is not needed.
    remoteness
        For each simulation: 1 in the region, and its relative squared distance outside.
    residuals
        Those of the runs in the region, with observation error, whitened as the normal law has it.
    """

    def __init__(
        self, problem: Problem, bank: Bank, region: Proposal, rng: np.random.Generator
    ) -> None:
        self.problem, observes_runs = problem, problem.noise_share == 1
        scores, values = bank.scores, bank.statistics
        self.dead_ends = DeadEnds.find(problem, bank)
        alive = self.dead_ends.survivors(values)
        acts = ~np.isin(problem.space.names, problem.inert)
        if not acts.all():
            region = region.marginal(acts[problem.given :])
        self.remoteness = remoteness = _remoteness(scores[:, acts], alive, region)
        raw, near = problem.space.inputs(scores)[0], alive & (remoteness <= 1)
        self._centre, spread = raw[near].mean(axis=0), raw[near].std(axis=0)
        self._own_spread = np.where(spread > 0, spread, raw.std(axis=0) + 1e-9)
        self._spread = np.where(acts, self._own_spread, np.inf)
        inputs = self.inputs(scores)
        self.survival = None if alive.all() else Survival.fit(inputs, alive, remoteness, rng)

        inputs, values, remoteness, near = (x[alive] for x in (inputs, values, remoteness, near))
        self.surface = fit_surface(inputs, values, remoteness, problem.sd, rng)
        self.law = NormalLaw(problem, self.surface, inputs, values, remoteness, bank.pairs(alive))
        # A count's own law can replace the normal only if it stands alone.
        alone = np.abs(self.law.correlation - np.eye(len(problem.sd))).max(axis=0) < 0.2
        alone &= problem.errors.alone
        self.counts = {
            i: count
            for i, target in enumerate(problem.targets)
            if alone[i] and observes_runs
            if (count := SmallCount.find(values[near, i], self.surface.left_out[near, i], target))
        }
        self.normal = np.array([i not in self.counts for i in range(len(problem.sd))])
        self._whitener = self.law.whitener(self.normal)

        self.leeway = None
        if not observes_runs:  # Beside the noise of a run, the error of the means is nothing.
            whitener = self._whitener / np.sqrt(self.law.covariance.diagonal())[:, None]
            self.leeway = Leeway.fit(self.surface, inputs[near][-1500:], whitener)
        self.learned: list[LearnedNoise] = []
        self.tilt: Tilt | None = None
        self.residuals = np.empty((0, self.normal.sum()))
        matters = 1 - problem.sd**2 / self.law.scatter > NOISE_MATTERS
        if observes_runs and (matters & self.normal).any():
            rows = remoteness <= LEARNING_REACH
            self._correct(inputs[rows], values[rows], self.surface.left_out[rows], near[rows], rng)

    def _correct(
        self, inputs: Array, values: Array, means: Array, near: Array, rng: np.random.Generator
    ) -> None:
        """Learn what the normal law misses: first the noise's shape, and then a tilt."""
        problem = self.problem
        shape = (max(1, min(VERSIONS, 500 // len(problem.sd))), *values.shape)
        seen = values + problem.errors.draw(shape[:-1], rng)
        # A value that comes in steps stands for the whole width of its step.
        seen += step_sizes(values, problem.sd) * rng.uniform(-0.5, 0.5, shape)
        sds = np.broadcast_to(np.sqrt(self.law.variances(inputs, means)[0]), values.shape)
        residuals = (seen - means) / sds @ self._whitener
        self.residuals = residuals[0, near]
        if len(values) < LEAST_RUNS:
            return
        held = folds(len(values), rng)
        misses = (seen - problem.observed)[:, :, self.normal]
        misses = np.arcsinh(misses / np.ptp(np.quantile(misses[0], [0.1, 0.9], axis=0), axis=0))
        laws = learn_laws(inputs, misses, residuals, held, rng)

        def crossed(member: int, rows: Array) -> list[Array]:
            """Return each run's log likelihood at its rivals' parameters, and the laws' changes."""
            white = (seen[0, rows, None] - means[rows]) / sds[rows] @ self._whitener
            changes = [law.crossed(member, inputs[rows], misses[0, rows], white) for law in laws]
            return [-0.5 * (white**2).sum(axis=2) - np.log(sds[rows]) @ self.normal, *changes]

        # A block's runs are judged by the networks that were trained without them.
        count = -(-held.shape[1] // RIVALS)
        blocks = held[:, : held.shape[1] // count * count].reshape(MEMBERS * count, -1)
        offsets, *changes = np.stack([crossed(i // count, x) for i, x in enumerate(blocks)], axis=1)
        if laws:
            options = [list(range(len(laws))), *([i] for i in range(len(laws)))]
            totals = [offsets + np.mean([changes[i] for i in each], axis=0) for each in options]
            skills = np.array([telling_apart(total) for total in totals])
            best = int(np.argmax(skills >= skills.max() - BLEND_UNLESS))
            self.learned, offsets = [laws[i] for i in options[best]], totals[best]
        caution = 1.0 if laws else 2.0  # Noise that looks normal probably needs no tilt.
        self.tilt = Tilt.fit(inputs[blocks], offsets, misses[0, blocks], caution, rng)

    def inputs(self, scores: Array) -> Array:
        """Return the parameters on the scale of the fit, where the region has unit spread.

        An inert one is always 0.
        """
        return (self.problem.space.inputs(scores)[0] - self._centre) / self._spread

    def all_inputs(self, scores: Array) -> Array:
        """Return `inputs` with the inert parameters, which can move held-out targets."""
        return (self.problem.space.inputs(scores)[0] - self._centre) / self._own_spread

    def mean(self, scores: Array) -> Array:
        """Return each statistic's mean, among runs that survive."""
        return self.surface(self.inputs(scores))[0]

    def slopes(self, scores: Array) -> Array:
        """Return the means' gradients in the own scores, by set, statistic and parameter."""
        stretch = self.problem.space.inputs(scores)[1] / self._spread
        slopes = self.surface.slopes(self.inputs(scores)) * stretch[:, None]
        return slopes[..., self.problem.given :]

    def by_member(self, inputs: Array, means: Array) -> Array:
        """Return what the log likelihood would gain if each law had but one of its networks."""
        misses = (self.problem.observed - means) / np.sqrt(self.law.variances(inputs, means)[0])
        laws = np.array([law.by_member(inputs, misses @ self._whitener) for law in self.learned])
        return (laws - np.logaddexp.reduce(laws, axis=1, keepdims=True)).mean(axis=0)

    def __call__(self, scores: Array) -> Array:
        inputs = self.inputs(scores)
        prior = log_prior(scores[:, self.problem.given :])
        return prior + self.log_likelihood(inputs, self.surface(inputs)[0])[0]

    def with_gradient(self, scores: Array) -> tuple[Array, Array]:
        """Return the log density, and its gradient in the own scores."""
        raw, stretch = self.problem.space.inputs(scores)
        inputs, given = (raw - self._centre) / self._spread, self.problem.given
        means, backward = self.surface(inputs)
        total, by_input, by_mean = self.log_likelihood(inputs, means)
        gradient = (by_input + backward(by_mean)) * stretch / self._spread - scores
        return total + log_prior(scores[:, given:]), gradient[:, given:]

    def log_likelihood(self, inputs: Array, means: Array) -> tuple[Array, Array, Array]:
        """Return the log likelihood of the targets, and its gradients in both arguments."""
        variances, backward = self.law.variances(inputs, means)
        sds = np.sqrt(variances)
        misses = (self.problem.observed - means) / sds
        white = misses @ self._whitener
        total, by_white = -0.5 * (white**2).sum(axis=1) - np.log(sds) @ self.normal, -white
        by_input = np.zeros_like(inputs)
        for law in self.learned:
            gain, direct, change = (part / len(self.learned) for part in law(inputs, white))
            total, by_input, by_white = total + gain, by_input + direct, by_white + change
        by_miss = by_white @ self._whitener.T
        by_mean = -by_miss / sds
        if backward is not None:
            direct, through_mean = backward(-0.5 * (by_miss * misses + self.normal) / variances)
            by_input, by_mean = by_input + direct, by_mean + through_mean
        for i, count in self.counts.items():
            chance, by_mean[:, i] = count.with_slope(means[:, i])
            total = total + chance
        for factor in (self.survival, self.tilt, self.leeway):
            if factor is not None:
                chance, direct = factor(inputs)
                total, by_input = total + chance, by_input + direct
        return total, by_input, by_mean


def _remoteness(scores: Array, alive: Array, region: Proposal) -> Array:
    """Return 1 in the region, widened until it holds enough runs, and then the squared distance."""
    distances = region.squared_distances(scores).min(axis=0)
    enough = min(alive.sum(), max(8 * (scores.shape[1] + 1), 50))
    edge = max(stats.chi2.ppf(0.9, region.means.shape[1]), np.sort(distances[alive])[enough - 1])
    return np.clip(distances / edge, 1, 1e6)
