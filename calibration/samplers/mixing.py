"""How well chains have mixed: rank-normalised split R-hat and ESS (Vehtari et al. 2021)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..weights import Array


def mixing(chains: Array) -> tuple[Array, Array]:
    """Return each parameter's effective sample size and R-hat, from draws by step and chain.

    The ESS is the least of those for the bulk and for the 5% and 95% quantiles.
    """
    half = len(chains) // 2
    split = np.concatenate([chains[:half], chains[-half:]], axis=1)
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    tails = [(split <= end) * 1.0 for end in np.quantile(split, [0.05, 0.95], axis=(0, 1))]
    ess = np.min([_effective_size(each) for each in (bulk, *tails)], axis=0)
    return ess, np.maximum(_r_hat(bulk), _r_hat(folded))


def _normal_scores(chains: Array) -> Array:
    flat = chains.reshape(-1, chains.shape[2])
    return ndtri((rankdata(flat, axis=0) - 3 / 8) / (len(flat) + 1 / 4)).reshape(chains.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate of the whole variance."""
    within = chains.var(axis=0, ddof=1).mean(axis=0) + 1e-12
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)


def _r_hat(chains: Array) -> Array:
    within, whole = _variances(chains)
    return np.sqrt(whole / within)


def _effective_size(chains: Array) -> Array:
    steps, count = chains.shape[:2]
    within, whole = _variances(chains)
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=0), 2 * steps, axis=0)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1), axis=0)[: steps // 2 * 2] / steps
    correlations = 1 - (within - covariances) / whole
    correlations[0] = 1
    # Geyer's (1992) initial monotone sequence.
    pairs = np.minimum.accumulate(np.maximum(correlations[::2] + correlations[1::2], 0))
    return steps * count / np.maximum(2 * pairs.sum(axis=0) - 1, 1)
