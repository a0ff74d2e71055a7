"""Learns what a Gaussian lacks of a run's noise: first its shape, and then a density ratio."""

import numpy as np

from ..weights import Array
from .density_network import DensityNetwork, fit_density_networks
from .density_ratio import CONTRASTS, DensityRatio, contrastive_score
from .network import MEMBERS, folds

#: Two density estimators are blended, unless one has a contrastive score this much higher, in nats.
BLEND_UNLESS = 0.03
#: Among more targets than this, no run comes near enough to them to show what is lacking there.
MAX_TARGETS = 100


def fit_corrections(
    inputs: Array,
    gaps: Array,
    means: Array,
    sds: Array,
    whitener: Array,
    rng: np.random.Generator,
) -> tuple[list[DensityNetwork], DensityRatio | None]:
    """Return the density estimators that are worth keeping, and the ratio that corrects the rest.

    Parameters
    ----------
    gaps
        The runs less the targets, in several versions with other observation errors.
    means, sds, whitener
        The Gaussian's mean of each run's gaps, their sds, and what makes them independent.
    """
    if gaps.shape[2] > MAX_TARGETS:
        return [], None
    held, residuals = folds(len(inputs), rng), (gaps - means) / sds @ whitener
    scaled = np.arcsinh(gaps / np.ptp(np.quantile(gaps[0], [0.1, 0.9], axis=0), axis=0))
    networks = fit_density_networks(inputs, scaled, residuals, held, rng)

    def crossed(member: int, rows: Array) -> list[Array]:
        """Return each run's log likelihood at every set in its block, and the changes."""
        white = (gaps[0, rows, None] - means[rows]) / sds[rows] @ whitener
        changes = [each.crossed(member, inputs[rows], scaled[0, rows], white) for each in networks]
        return [-0.5 * (white**2).sum(axis=2) - np.log(sds[rows]).sum(axis=1), *changes]

    # A block's runs are judged by the networks that were trained without them.
    count = -(-held.shape[1] // CONTRASTS)
    blocks = held[:, : held.shape[1] // count * count].reshape(MEMBERS * count, -1)
    offsets, *changes = np.stack([crossed(i // count, x) for i, x in enumerate(blocks)], axis=1)
    caution = 1.0 if networks else 2.0  # Noise that looks normal probably needs no correction.
    if networks:
        options = [list(range(len(networks))), *([i] for i in range(len(networks)))]
        totals = [offsets + np.mean([changes[i] for i in each], axis=0) for each in options]
        skills = np.array([contrastive_score(total) for total in totals])
        best = int(np.argmax(skills >= skills.max() - BLEND_UNLESS))
        networks, offsets = [networks[i] for i in options[best]], totals[best]
    return networks, DensityRatio.fit(inputs[blocks], offsets, scaled[0, blocks], caution, rng)
