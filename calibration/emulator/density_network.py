"""The density of noise that is not normal, estimated by a mixture density network (Bishop 1994).

It describes residuals that the Gaussian has already centred, scaled and whitened. Its shape may
change with the parameters, and each statistic may depend on those before it in any smooth way, as
the years of an outbreak do.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..priors.space import log_prior
from ..samplers.clusters import memberships
from ..weights import Array
from .mixture import Mixture
from .network import Networks

#: Clusters are sought in at most this many directions: those in which the noise is least normal.
MOST_DIRECTIONS = 12
#: Up to this many statistics can each depend on those before.
MAX_AUTOREGRESSIVE = 100
#: It replaces the normal if it raises the log density of held-out runs by this much each.
LEAST_GAIN = 0.03
#: The statistics' scale as inputs, where 1 is the range of most runs.
INPUT_SCALE = 2.5


@dataclass(frozen=True)
class DensityNetwork:
    """The average of several networks' densities, each trained without a share of the runs.

    Attributes
    ----------
    directions
        Those in which the density is estimated. It is normal in any others.
    gains
        By how much it beats the Gaussian on each run held out, in nats.
    """

    directions: Array
    mixture: Mixture
    networks: Networks
    gains: Array

    @classmethod
    def fit(
        cls,
        directions: Array,
        parts: Array,
        inputs: Array,
        past: Array,
        residuals: Array,
        held: Array,
        rng: np.random.Generator,
    ) -> "DensityNetwork":
        """Train from the clusters in `parts`, on the `inputs` and each run's `past` statistics."""
        points = (residuals @ directions).astype(np.float32)
        mixture = Mixture.of(points[0], parts)
        ranks = np.r_[np.zeros(inputs.shape[1]), 1 + np.arange(past.shape[2])]
        network = cls(directions, mixture, Networks.fresh(ranks, mixture.ranks, rng), np.empty(0))

        def score(outputs: Array, rows: Array, step: int) -> tuple[Array, Array]:
            return mixture(outputs, points[step % len(points), rows])[:2]

        scores = network.networks.train(network._joined(inputs, past), held, score, rng)
        return replace(network, gains=np.clip(scores - log_prior(points[0, held]), -10, 10))

    def __call__(self, inputs: Array, residuals: Array) -> tuple[Array, Array, Array]:
        """Return the targets' log density over the normal's, and its gradients in both."""
        points = residuals @ self.directions
        outputs, backward = self.networks(self._joined(inputs))
        members, by_output, by_point = self.mixture(outputs, points)
        total = np.logaddexp.reduce(members)
        shares = np.exp(members - total)[:, :, None]
        by_input = backward((by_output * shares).astype(np.float32))[0].sum(axis=0)
        by_residual = ((by_point * shares).sum(axis=0) + points) @ self.directions.T
        return total - log_prior(points), by_input[:, : inputs.shape[1]], by_residual

    def by_member(self, inputs: Array, residuals: Array) -> Array:
        """Return the targets' log density according to each network."""
        return self.mixture(self.networks(self._joined(inputs))[0], residuals @ self.directions)[0]

    def crossed(self, member: int, inputs: Array, gaps: Array, residuals: Array) -> Array:
        """Return one network's log density over the normal's, by run and by row of `inputs`."""
        points = (residuals @ self.directions).astype(np.float32)
        outputs = self.networks.member(member)(self._joined(inputs, gaps[:, None]))[0]
        return self.mixture(outputs, points)[0] - log_prior(points)

    def _joined(self, inputs: Array, gaps: Array | None = None) -> Array:
        """Return the networks' inputs. The targets themselves have no gaps."""
        count, wanted = inputs.shape[1], len(self.networks.masks[0])
        leading = () if gaps is None else gaps.shape[:-2]
        joined = np.zeros((*leading, len(inputs), wanted), np.float32)
        joined[..., :count] = inputs
        if gaps is not None:
            joined[..., count:] = INPUT_SCALE * gaps[..., : wanted - count]
        return joined


def fit_density_networks(
    inputs: Array, gaps: Array, residuals: Array, held: Array, rng: np.random.Generator
) -> list[DensityNetwork]:
    """Return those of two estimators that clearly beat the Gaussian: a mixture, and one that is
    autoregressive.

    `gaps` are the statistics less the targets, on a common scale. They and the `residuals` come
    in several versions of each run, with other observation errors.
    """
    size, whole, residuals = residuals.shape[2], np.ones((len(inputs), 1)), residuals.clip(-30, 30)
    directions = least_normal(residuals[0])[:, :MOST_DIRECTIONS]
    parts = memberships(residuals[0] @ directions, whole[:, 0], rng, most=3000, steps=25)
    parts = parts[:, parts.sum(axis=0) > directions.shape[1] + 1]
    networks = [DensityNetwork.fit(directions, parts, inputs, gaps[:, :, :0], residuals, held, rng)]
    if 1 < size <= MAX_AUTOREGRESSIVE:
        past = gaps[:, :, :-1]
        networks.append(DensityNetwork.fit(np.eye(size), whole, inputs, past, residuals, held, rng))
    return [
        network
        for network in networks
        if network.gains.mean() > LEAST_GAIN + 2 * network.gains.std() / np.sqrt(network.gains.size)
    ]


def least_normal(residuals: Array) -> Array:
    """Return orthonormal directions as columns, those with the least normal residuals first."""
    size = residuals.shape[1]
    if size <= MOST_DIRECTIONS:
        return np.eye(size)
    held = np.clip(residuals, -8, 8)
    radii = (held**2).sum(axis=1)
    candidates = np.hstack([np.eye(size), np.linalg.eigh(held.T * radii @ held)[1][:, [0, -1]]])
    order = np.argsort(-negentropy(held @ candidates), kind="stable")
    return np.linalg.qr(candidates[:, order])[0]


def negentropy(residuals: Array) -> Array:
    """Return each column's distance from the normal, in nats a run, from its skew and kurtosis."""
    scaled = (residuals - residuals.mean(axis=0)) / (residuals.std(axis=0) + 1e-300)
    squares = scaled**2
    return (squares * scaled).mean(axis=0) ** 2 / 12 + ((squares**2).mean(axis=0) - 3) ** 2 / 48
