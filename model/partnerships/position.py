"""Men's positions in a network, from its pairs."""

import numpy as np

from ..runtime.compiling import Array

_POWER_STEPS = 60


def discordant_men(pairs: Array, infected: Array) -> Array:
    """Return the uninfected men who have an infected partner."""
    first, second = pairs["first"], pairs["second"]
    exposed = (
        first[infected[second] & ~infected[first]],
        second[infected[first] & ~infected[second]],
    )
    return np.unique(np.concatenate(exposed))


def degree_centrality(pairs: Array, slots: int) -> Array:
    """Return each man's number of ties."""
    return np.bincount(np.concatenate([pairs["first"], pairs["second"]]), minlength=slots)


def eigenvector_centrality(pairs: Array, slots: int) -> Array:
    """Return the leading eigenvector of the adjacency matrix, by a fixed number of power steps.

    A sparse network is in many pieces, and the exact vector is zero on all but one. Stopping early
    ranks the other pieces too, by their own leading eigenvalues.
    """
    ends = np.concatenate([pairs["first"], pairs["second"]]).astype(np.intp)
    partners = np.roll(ends, len(pairs))
    centrality = np.ones(slots)
    for _ in range(_POWER_STEPS):
        # Keeping his own value stops the values from alternating along a chain.
        centrality += np.bincount(ends, centrality[partners], slots)
        centrality /= centrality.max()
    return centrality
